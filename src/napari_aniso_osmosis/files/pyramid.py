"""Store an image at ever coarser levels, computing each of its pixels once."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from threading import Condition
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array, is_lazy
from napari_aniso_osmosis.numerics.threads import all_cores, dask_options, each

from .stored import Stored

_LARGE, _CHUNK = 2048, 1024  # pixels along a side


def level_count(stored: Stored) -> int:
    """Return enough levels for the coarsest to be one chunk, or as many as it had."""
    side = max(map(stored.length, "YX"))
    wanted = 1 + ((side - 1) // _CHUNK).bit_length() if side > _LARGE else 1
    return max(wanted, min(stored.levels, side.bit_length()))


def halved(data: Array, axes: str, *, labels: bool = False) -> Array:
    """Return the means of 2 x 2 pixels, or for labels the first of them."""
    plane = axes.index("Y"), axes.index("X")
    halve = partial(_halved, plane=plane, labels=labels)
    if not is_lazy(data):
        return halve(data)
    chunks = [
        tuple(-(-n // 2) for n in lengths) if axis in plane else lengths
        for axis, lengths in enumerate(data.chunks)
    ]
    meta = np.empty((0,) * data.ndim, data.dtype)
    return data.map_blocks(halve, chunks=chunks, meta=meta)


def _halved(data: np.ndarray, plane: tuple[int, int], labels: bool) -> np.ndarray:
    dtype = data.dtype
    for axis in plane:
        rows = np.moveaxis(data, axis, 0)
        half = rows[::2].astype(dtype if labels else np.promote_types(dtype, "f4"))
        if not labels:
            paired = half[: len(rows) // 2]  # An odd last row stands for itself.
            paired /= 2
            with np.errstate(invalid="ignore"):
                paired += rows[1::2] / 2
        data = np.moveaxis(half, 0, axis)
    return (data if labels or dtype.kind == "f" else np.rint(data)).astype(dtype)


def level_shapes(stored: Stored, count: int) -> list[tuple[int, ...]]:
    """Return the shape of each level, from the finest."""
    pairs = list(zip(stored.axes, stored.data.shape, strict=True))
    return [
        tuple(
            -(-length // 2**level) if axis in "YX" else length for axis, length in pairs
        )
        for level in range(count)
    ]


def chunk_shape(axes: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the chunks to store a level in: squares of one plane."""
    pairs = zip(axes, shape, strict=True)
    return tuple(min(length, _CHUNK) if axis in "YXS" else 1 for axis, length in pairs)


def empty_level(path: Path, stored: Stored, shape: tuple[int, ...], **more: Any) -> Any:
    """Create a Zarr array for one level of an image."""
    import zarr

    dtype, chunks = stored.data.dtype.newbyteorder("="), chunk_shape(stored.axes, shape)
    return zarr.create_array(path, shape=shape, dtype=dtype, chunks=chunks, **more)


def fill_levels(stored: Stored, arrays: Sequence[Any], *, labels: bool = False) -> None:
    """Write an image to empty Zarr arrays of its `level_shapes`."""
    data = stored.data
    _fill(arrays[0], data)
    for finer, coarser in pairwise(arrays):
        if is_lazy(data):  # Read back what was stored: the source may be a solve.
            import dask.array as da

            pairs = zip(stored.axes, finer.chunks, strict=True)
            doubled = [2 * n if axis in "YX" else n for axis, n in pairs]
            data = da.from_array(finer, doubled, name=False)
        data = halved(data, stored.axes, labels=labels)
        _fill(coarser, data)


def _fill(array: Any, data: Array) -> None:
    gate, chunks = _Gate(array), array.chunks

    def put(index: tuple[int, ...]) -> None:
        box = tuple(
            slice(n * at, n * at + n) for n, at in zip(chunks, index, strict=True)
        )
        gate[box] = data[box]

    try:
        if is_lazy(data):
            data.rechunk(chunks).store(
                gate, lock=False, scheduler="threads", **dask_options()
            )
        else:
            with all_cores():
                each(put, [*np.ndindex(array.cdata_shape)])
    finally:
        gate.close()


class _Gate:
    """Passes writes on until it is closed.

    After an error or a signal, Dask leaves its threads running. They would make a
    draft's folders again once those are removed.
    """

    def __init__(self, array: Any) -> None:
        self._array, self._writing, self._changed = array, 0, Condition()

    def __dask_tokenize__(self) -> int:
        return id(self)

    def __setitem__(self, box: Any, values: np.ndarray) -> None:
        with self._changed:
            if (array := self._array) is None:
                return
            self._writing += 1
        try:
            array[box] = values
        finally:
            with self._changed:
                self._writing -= 1
                self._changed.notify_all()

    def close(self) -> None:
        """Wait for the writes that have begun, and drop all later ones."""
        with self._changed:
            self._array = None
            self._changed.wait_for(lambda: not self._writing)
