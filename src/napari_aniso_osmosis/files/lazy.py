"""Leave a large image in its file, and read it in chunks of a good size."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy

_SIDE = 2048  # of a chunk: many small ones make a slow graph
_COPIES = 4  # of the stored bytes, for the result and the work
_LEAVING = ContextVar("leaving_pixels", default=False)
_FILE: ContextVar[Path | None] = ContextVar("file", default=None)


def fits(stored_bytes: int) -> bool:
    """Whether an image is small enough to be read at once."""
    return not _LEAVING.get() and memory.is_plentiful(_COPIES * stored_bytes)


def byte_count(array: Any) -> int:
    """Return the size of anything with a shape and a type."""
    return prod(array.shape) * array.dtype.itemsize


@contextmanager
def leaving_pixels() -> Iterator[None]:
    """Leave even a small image in its file, when only its metadata are wanted."""
    token = _LEAVING.set(True)
    try:
        yield
    finally:
        _LEAVING.reset(token)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Make the arrays that are opened within name their file if they fail later."""
    token = _FILE.set(path)
    try:
        yield
    finally:
        _FILE.reset(token)


class DamagedPixels(ValueError):
    """A file opened, and a part of its pixels cannot be read."""


class _Named:
    """A file's array, whose failures say where and why."""

    def __init__(self, array: Any, path: Path) -> None:
        self._array, self._path = array, path
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, len(array.shape)

    def __getitem__(self, box: Any) -> Any:
        try:
            return self._array[box]
        except (DamagedPixels, MemoryError):
            raise
        except Exception as error:  # Each decoder has its own errors.
            cuts = box if isinstance(box, tuple) else (box,)
            corner = ", ".join(str(getattr(cut, "start", cut) or 0) for cut in cuts)
            cause = " ".join(str(error).split()) or type(error).__name__
            raise DamagedPixels(
                f"{self._path} is damaged or gone: the part that starts at ({corner}) "
                f"cannot be read ({cause}). Copy it again from its original."
            ) from error


def in_chunks(source: Any, axes: str) -> Array:
    """Return a Dask array over whole chunks of a file's array, if one of them fits."""
    import dask.array as da

    chunks = list(source.chunks)
    memory.require(
        2 * prod(chunks) * source.dtype.itemsize,
        f"Reading a chunk of {' x '.join(map(str, chunks))} values",
        "Save the image in tiles, or in smaller chunks.",
    )
    for axis in (axes.rfind("X"), axes.rfind("Y")):
        if axis >= 0:
            room = 4 * _SIDE**2 // prod(chunks)
            side = min(_SIDE, source.shape[axis] + chunks[axis] - 1)
            chunks[axis] *= max(min(side // chunks[axis], room), 1)
    meta = np.empty((0,) * len(chunks), source.dtype)
    if path := _FILE.get():
        source = _Named(source, path)
    return da.from_array(source, chunks, name=False, meta=meta)


@dataclass(frozen=True)
class Raw:
    """An array that lies uncompressed in a file. Dask would copy a memory map.

    Without `strides`, it lies in one piece. No file stays open, so any thread may read.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    stored_as: np.dtype
    axes: str
    strides: tuple[int, ...] | None = None

    @property
    def steps(self) -> tuple[int, ...]:
        """The bytes from one value to the next, along each axis."""
        after = (prod(self.shape[axis + 1 :]) for axis in range(self.ndim))
        return self.strides or tuple(n * self.stored_as.itemsize for n in after)

    @property
    def dtype(self) -> np.dtype:
        """The type in this machine's byte order."""
        return self.stored_as.newbyteorder("=")

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        """The smallest box that is worth reading."""
        pairs = zip(self.axes, self.shape, strict=True)
        return tuple(min(n, _SIDE) if axis in "YXS" else 1 for axis, n in pairs)

    def __getitem__(self, box: Any) -> np.ndarray:
        whole = np.memmap(self.path, np.uint8, "r")
        mapped = np.ndarray(self.shape, self.stored_as, whole, self.offset, self.steps)
        return np.array(mapped[box], self.dtype, order="C")


def pointwise(
    function: Callable[[np.ndarray], np.ndarray], data: Array, whole: int | None = None
) -> Array:
    """Map each pixel, whose samples lie along the axis `whole`. It may gain an axis."""
    if not is_lazy(data):
        return function(data)
    if whole is not None:
        data = data.rechunk({whole: -1})
    shape = [n if axis == whole else 1 for axis, n in enumerate(data.shape)]
    probe = function(np.zeros(shape, data.dtype))
    return data.map_blocks(
        function,
        chunks=(*data.chunks, *probe.shape[data.ndim :]),
        new_axis=list(range(data.ndim, probe.ndim)) or None,
        meta=np.empty((0,) * probe.ndim, probe.dtype),
    )
