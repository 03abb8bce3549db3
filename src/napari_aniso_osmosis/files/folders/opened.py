"""A file, a plate or a folder as one lazy array, with the names of its axes."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.errors import OsmosisWarning
from napari_aniso_osmosis.numerics.arrays import Array, as_lazy, is_lazy

from .. import formats
from ..axes import other_names
from ..stored import Stored
from .contents import Contents, Member, understand
from .grid import LETTERS, Cell, Grid
from .headers import ImageForm, header_of, lazily
from .listing import is_folder
from .places import Place
from .wording import described, doubted
from .words import ROLES

_NAMES = {letter: role for role, letter in LETTERS.items()}
_NAMES |= {"Y": "y", "X": "x", "S": "colour"}
_SIDE = 4096  # of a frame that is read in one piece
_MOST = 3 / 4  # of the images must have one size, for the others to be left out


class InDoubt(OsmosisWarning):
    """The evidence left open what belongs together."""

    text = "{doubt}"


class DamagedFile(OsmosisWarning):
    """One of an experiment's files cannot be read."""

    text = "{cause} Its frames are left black."


@dataclass(frozen=True, eq=False, repr=False)
class OpenedExperiment:
    """The images of an experiment as one lazy array. Every correction accepts it.

    Attributes
    ----------
    data : Dask array
        A frame that was not taken is 0.
    dims : tuple of str
        The name of each axis. Those of a folder or a plate are "acquisition", "well",
        "site", "time", "channel", "depth", "y" and "x", without those of length 1.
    labels : dict
        By an axis's name, the label of each place along it, such as "B02" or "DAPI".
        A lone channel's name is here too, though it has no axis.
    scale : dict
        By an axis's name, its step: in micrometres, or in seconds for "time".
    description : str
        What was understood, in one line.
    doubt : str
        What the evidence left open, if anything.
    files : tuple of Path
        All that it is read from.
    no_data : float, optional
        It is 0 if some frames were not taken. The corrections leave those as they are.
    """

    data: Array
    dims: tuple[str, ...]
    labels: Mapping[str, tuple[str, ...]]
    scale: Mapping[str, float]
    description: str
    doubt: str = ""
    files: tuple[Path, ...] = ()
    no_data: float | None = None
    example: Stored | None = field(default=None)
    """One of its images, with all that its file says, such as the channels' colours."""
    taken: Mapping[Place, Stored | None] = field(default_factory=dict)
    """The places that have an image, and that image if one file holds them all."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.data.shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return self.data.ndim

    @property
    def dtype(self) -> np.dtype:
        """The pixels' type."""
        return self.data.dtype

    def __getitem__(self, index: Any) -> Array:
        return self.data[index]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.data, dtype)

    def __repr__(self) -> str:
        return self.description


def open_path(path: Path, pattern: str | None = None) -> OpenedExperiment:
    """Open a file, a plate or a folder. Few pixels are read, if any."""
    opened: dict[Path, list[Stored]] = {}
    if is_folder(path):
        contents = understand([path], pattern)
    else:
        opened[path] = lazily(path)
        header = header_of(path, opened[path])
        place = Place(channel=header.told.get("channel", ""))
        contents = Contents(
            [Member(path, Path(path.name), place, header)], [place.channel]
        )
    for member in contents.members:
        if member.header.error:
            warnings.warn(DamagedFile(cause=member.header.error), stacklevel=3)
    grid = Grid(contents)
    if not grid.cells:
        raise ValueError(f"{path} holds no image that can be read. Check the path.")
    form = _common_form(path, contents, grid)
    first = next(cell for cell in grid.cells.values() if _fits(cell.form, form))
    example = (opened.get(path) or lazily(first.member.path))[first.series]
    grid = Grid(contents, (*example.channel_names,))
    if opened and len(grid.cells) == 1:
        data, dims = as_lazy(example.data), _dims(example)
    else:
        data, dims = _joined(grid, form, example, opened)
    scale = {_NAMES[axis]: size for axis, size in contents.micrometres.items()}
    scale |= {_NAMES[it]: size for it in "ZYX" if (size := example.micrometres(it))}
    scale |= {"time": seconds} if (seconds := example.seconds()) else {}
    taken = sum(
        prod(it.form.shape) for it in grid.cells.values() if _fits(it.form, form)
    )
    if doubt := doubted(contents, "a pattern"):
        warnings.warn(InDoubt(doubt=doubt), stacklevel=3)
    return OpenedExperiment(
        data,
        dims,
        {
            role: tuple(own)
            for role, own in grid.labels.items()
            if role in dims or (role == "channel" and any(own))
        },
        {name: size for name, size in scale.items() if name in dims},
        described(contents, grid.labels),
        doubt,
        tuple(contents.files()),
        0 if taken < data.size else example.no_data,
        example,
        {
            place: opened[path][cell.series] if opened else None
            for place, cell in grid.cells.items()
            if _fits(cell.form, form)
        },
    )


def _dims(image: Stored) -> tuple[str, ...]:
    others = iter(other_names(image))
    return tuple(
        _NAMES.get(letter) or next(others) or f"axis {at}"
        for at, letter in enumerate(image.axes)
    )


def _fits(form: ImageForm, common: ImageForm) -> bool:
    """Whether an image has the common axes and frames. Its stack may be shorter."""
    return form.axes == common.axes and all(
        form.length(axis) == common.length(axis) for axis in "CYXS"
    )


def _common_form(path: Path, contents: Contents, grid: Grid) -> ImageForm:
    """Return the form that holds most images, and leave out the few that differ."""
    usual = grid.forms.most_common(1)[0][0]
    alike = [form for form in grid.forms if _fits(form, usual)]
    if sum(grid.forms[form] for form in alike) < _MOST * len(grid.cells):
        shapes = sorted({form.shape for form in grid.forms})
        raise ValueError(
            f"{path} holds images of the shapes {', '.join(map(str, shapes[:4]))}, "
            "which do not fit into one array. Open each set by its folder or pattern."
        )
    for cell in grid.cells.values():
        if not _fits(cell.form, usual):
            contents.left_out["odd-sized image"].append(cell.member.path)
    contents.members = [
        member
        for member in contents.members
        if member.header.error or any(_fits(it, usual) for it in member.header.images)
    ]
    shape = np.max([form.shape for form in alike], axis=0).tolist()
    dtype = np.result_type(*(form.dtype for form in alike))
    return usual._replace(shape=tuple(shape), dtype=dtype)


def _joined(
    grid: Grid, form: ImageForm, example: Stored, opened: dict[Path, list[Stored]]
) -> tuple[Array, tuple[str, ...]]:
    """Return all images as one array, and the names of its axes."""
    import dask.array as da

    outer = [role for role in ROLES if len(grid.outer[role]) > 1]
    numbers = {
        role: {it: at for at, it in enumerate(grid.outer[role])} for role in outer
    }
    cells = {
        tuple(numbers[role][getattr(place, role)] for role in outer): cell
        for place, cell in grid.cells.items()
        if _fits(cell.form, form)
    }
    source = _Images(cells, tuple(len(numbers[role]) for role in outer), form, opened)
    own = example.data.chunksize if is_lazy(example.data) else form.shape
    chunks = [1] * len(outer) + [
        (length if length <= _SIDE else chunk) if axis in "YXS" else 1
        for axis, length, chunk in zip(form.axes, form.shape, own, strict=True)
    ]
    meta = np.empty((0,) * source.ndim, form.dtype)
    data = da.from_array(source, chunks, name=False, meta=meta, fancy=False)
    # An axis that both the files and their images have becomes one.
    names = [*outer, *_dims(example)]
    last = ("y", "x", "colour")
    order = [*ROLES, *(it for it in names if it not in (*ROLES, *last)), *last]
    axes = sorted(range(len(names)), key=lambda axis: order.index(names[axis]))
    lengths: dict[str, int] = {}
    for axis in axes:
        lengths[names[axis]] = lengths.get(names[axis], 1) * source.shape[axis]
    lengths = {it: length for it, length in lengths.items() if length > 1 or it in "yx"}
    return data.transpose(axes).reshape(*lengths.values()), tuple(lengths)


@dataclass(frozen=True)
class _Images:
    """Images on a grid, as an array that Dask reads in boxes within one image."""

    cells: Mapping[tuple[int, ...], Cell]
    outer: tuple[int, ...]
    form: ImageForm
    opened: Mapping[Path, list[Stored]]

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.outer, *self.form.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.form.dtype

    def __getitem__(self, box: Any) -> np.ndarray:
        # Dask may join a later cut to this one, so any axis may have a plain index.
        box = (*np.index_exp[box], *[slice(None)] * self.ndim)[: self.ndim]
        picked = [range(n)[cut] for n, cut in zip(self.shape, box, strict=True)]
        spans = [it if isinstance(it, range) else range(it, it + 1) for it in picked]
        values = np.zeros([len(span) for span in spans], self.dtype)
        count = len(self.outer)
        inner = tuple(
            slice(it.start, None if it.stop < 0 else it.stop, it.step)
            for it in spans[count:]
        )
        for index in np.ndindex(values.shape[:count]) if values.size else ():
            place = tuple(span[at] for span, at in zip(spans, index, strict=False))
            if (cell := self.cells.get(place)) is not None:
                part = self._read(cell, inner)
                values[*index, *map(slice, part.shape)] = part
        return values.reshape([len(it) for it in picked if isinstance(it, range)])

    def _read(self, cell: Cell, box: tuple[slice, ...]) -> np.ndarray:
        path, form = cell.member.path, cell.form
        try:
            if path in self.opened:
                images = self.opened[path]
            elif len(cell.member.header.images) == 1 == form.length("TZCQ") and (
                prod(form.shape) <= 4 * _SIDE**2
            ):
                images = formats.read_all(path)
            else:
                images = _recently_opened(path, path.stat().st_mtime_ns)
            if (data := images[cell.series].data).shape != form.shape:
                raise ValueError(
                    f"{path} has the shape {data.shape}, and the others {form.shape}."
                )
            part = data[box]
            return part.compute(scheduler="synchronous") if is_lazy(part) else part
        except (ValueError, OSError, RuntimeError, IndexError) as error:
            cause = str(error) if str(path) in str(error) else f"{path}: {error}."
            warnings.warn(DamagedFile(cause=cause), stacklevel=1)
            return np.zeros((0,) * len(box), self.dtype)


@lru_cache(maxsize=8)
def _recently_opened(path: Path, changed: int) -> list[Stored]:
    return lazily(path)
