"""Find the haze of each plane and channel, and subtract it down to the offset."""

from collections.abc import Iterator
from functools import partial
from math import prod

import numpy as np

from napari_aniso_osmosis.core.errors import InputError, Message
from napari_aniso_osmosis.core.evidence.added import is_added
from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes, Window
from napari_aniso_osmosis.core.light import Footprint, Light
from napari_aniso_osmosis.core.relighting import Scaling, Shading
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.numerics.chunks import evaluated
from napari_aniso_osmosis.numerics.threads import all_cores, each

from .findings import FoundHaze, NoBackground
from .surface import Surface, cell_side, fit_surface

_NARROWEST = 16  # pixels, along either axis
_READ_WHOLE = 2**24  # pixels: a larger plane, or volume, is surveyed window by window
_UNEVEN = 1.6  # a bright haze over a dim one, from which it is worth proposing
_FOOTPRINT = Footprint(16, 20, 0, "Pass the image as a Dask or Zarr array.")

Surfaces = list[list[Surface | None]]
"""For each channel, that of each slice of a volume, or of the one plane."""


def estimate_haze(planes: Planes) -> Light:
    """Return the haze. That of a plane of usual size is fitted when it is read."""
    space, size = planes.layout.space, planes.settings.kind.size
    if min(space[-2:]) < _NARROWEST:
        raise InputError(
            f"A plane of {space[-2]} x {space[-1]} pixels is too narrow to tell haze "
            "in. If it has colours, set {channel_axis}."
        )
    planes.find_offsets(planes.pieces(), {})
    surveyed: dict[Plane, Surfaces] = {}
    if prod(space) <= _READ_WHOLE:
        pieces = [Piece(plane, Window.whole(space)) for plane in planes]
    else:
        pieces = planes.pieces()
        with all_cores():
            for plane in planes:
                surveyed[plane] = _fitted(_surveyed(planes, plane), space, size)
    apply = partial(_Subtraction, surveyed, size, planes.settings.camera.no_data)
    details = partial(_has_uneven_glow, planes)  # Only advice asks, so it can wait.
    return Light(pieces, apply, _FOOTPRINT, stepless=True, details=details)


class _Subtraction(Scaling):
    """Takes the haze out of a block. Unless it was surveyed, that is a whole plane."""

    def __init__(
        self,
        surveyed: dict[Plane, Surfaces],
        size: float | None,
        no_data: float | None,
        block: Block,
    ) -> None:
        plane, window = block.piece
        found = surveyed.get(plane) or _fitted(_cells(block), window.space, size)
        super().__init__(partial(_shading, found), no_data, block)
        self.report = Report([*_findings(found, [own.level for own in block.offsets])])


def _cells(block: Block) -> np.ndarray:
    side = cell_side(block.piece.window.space[-2:])
    return cell_means(block.values, side, side)


def _surveyed(planes: Planes, plane: Plane) -> np.ndarray:
    """Return the cells of a plane, which is read a few windows at a time."""
    *depth, rows, columns = planes.layout.space
    side = cell_side((rows, columns))
    shape = planes.layout.colours, *depth, -(-rows // side), -(-columns // side)
    cells, windows = np.empty(shape, np.float32), planes.windows(side)
    calls = [planes.deferred(Piece(plane, window), {}, _cells) for window in windows]
    for window, part in zip(windows, evaluated(calls), strict=True):
        box = [
            slice(cut.start // side, -(-cut.stop // side)) for cut in window.box[-2:]
        ]
        cells[:, *window.box[:-2], *box] = part
    return cells


def _fitted(cells: np.ndarray, space: tuple[int, ...], size: float | None) -> Surfaces:
    fit = partial(fit_surface, shape=space[-2:], size=size)
    found = each(fit, list(cells.reshape(-1, *cells.shape[-2:])))
    depth = prod(space[:-2])
    return [found[at : at + depth] for at in range(0, len(found), depth)]


def _shading(found: Surfaces, block: Block) -> Shading:
    *depth, rows, columns = block.piece.window.box
    dark = np.empty_like(block.measured)
    for at, surfaces in enumerate(found):
        slices = dark[at] if depth else dark[at, None]
        for out, own in zip(
            slices, surfaces[depth[0]] if depth else surfaces, strict=True
        ):
            level = block.offsets[at].level
            out[...] = own.within(rows, columns, dark.dtype.type) if own else level
    return Shading(np.ones(len(dark)), dark)


def _findings(found: Surfaces, offsets: list[float]) -> Iterator[Message]:
    for at, (surfaces, offset) in enumerate(zip(found, offsets, strict=True)):
        where = f" in channel {at}" * (len(found) > 1)
        if not (fitted := [surface for surface in surfaces if surface]):
            continue
        if not all(surface.is_sure for surface in fitted):
            yield NoBackground(where=where)
        yield FoundHaze(
            where=where,
            low=float(f"{min(surface.low for surface in fitted) - offset:.3g}"),
            high=float(f"{max(surface.high for surface in fitted) - offset:.3g}"),
            size=max(surface.size for surface in fitted),
        )


def _has_uneven_glow(planes: Planes) -> bool:
    """Whether the first plane's objects are equally bright on an uneven background."""
    surveyed = _surveyed(planes, next(iter(planes)))
    for cells, offset in zip(surveyed, planes.offsets, strict=True):
        surface = fit_surface(cells, planes.layout.space)
        if not (surface and surface.is_sure):
            continue
        step = cell_side(planes.layout.space)
        rows, columns = (slice(0, length, step) for length in planes.layout.space)
        haze = surface.within(rows, columns) - offset.level
        low, high = np.quantile(haze, [0.05, 0.95])
        if high > _UNEVEN * low and is_added(cells[None] - offset.level, haze):
            return True
    return False
