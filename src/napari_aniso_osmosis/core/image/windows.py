"""Find the boxes around the shadows, so that the rest of a plane is never touched.

The mask is reduced to tiles. Where the tiles far from it form a piece larger than
anything that it encloses, that piece lies in the reference region.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array, is_lazy
from napari_aniso_osmosis.numerics.filters import grow
from napari_aniso_osmosis.numerics.graphs import label
from napari_aniso_osmosis.numerics.threads import checkpoint, dask_options

from ..errors import InputError, coordinates
from .planes import Piece, Planes, Window

# One tile beyond the mask bridges gaps and holds its outline. A second feeds filters.
_TILE = 32
# A window costs as much to set up as this many tiles cost to solve.
_WINDOW_OVERHEAD = 100


class CoversEverything(InputError):
    """No region is left beside the band."""

    text = (
        "The boundary covers everything, so nothing is left to relight. Paint only "
        "over the shadow's edge, or outline it with a smaller {width}."
    )


def painted_pieces(
    planes: Planes,
    mask: Array,
    lit: Sequence[int] | None,
    *,
    whole: bool = False,
    fully: bool = False,
) -> list[Piece]:
    """Return the windows of all planes, or `whole` ones, where a mask has paint.

    Only with `fully` may it cover everything.
    """
    if mask is None:
        raise ValueError(
            "The boundary is missing. Mark the shadow's edge with non-zero pixels."
        )
    space, chosen = planes.layout.space, planes.settings.axes.plane
    masks = _distinct_planes(mask, len(space), chosen)
    tiles = _painted_tiles(masks, len(space))
    own_axes = tuple(range(-len(space), 0))
    if not fully and (full := tiles.all(own_axes)).any():
        even = np.asarray(masks.min(own_axes) == masks.max(own_axes))
        if (full & even).any():
            raise CoversEverything
    windows: dict[bytes, list[Window]] = {}
    pieces = []
    for plane in planes:
        own = tiles[tuple(at % n for at, n in zip(plane, tiles.shape, strict=False))]
        if not own.any():
            continue
        if (key := own.tobytes()) not in windows:
            checkpoint()
            windows[key] = (
                [Window.whole(space)] if whole else find_windows(own, space, lit)
            )
        pieces += [Piece(plane, window) for window in windows[key]]
    if not pieces:
        where = f" on plane {coordinates(chosen)}" if chosen else ""
        raise ValueError(
            f"The boundary is empty{where}. Paint over the shadow's edge, or over all "
            "of a soft one, so that those pixels are non-zero."
        )
    return pieces


def _distinct_planes(mask: Array, ndim: int, chosen: Sequence[int] | None) -> Array:
    """Return ``(*stack, *space)`` of an arranged mask, with only the planes to read."""
    mask = mask[..., 0, *[slice(None)] * ndim]
    stack = mask.shape[:-ndim]
    if chosen:
        return mask[
            tuple(
                slice(at % n, at % n + 1) for at, n in zip(chosen, stack, strict=True)
            )
        ]
    if is_lazy(mask):
        return mask
    # A broadcast axis repeats one plane.
    return mask[tuple(slice(None if step else 1) for step in mask.strides[:-ndim])]


def _painted_tiles(masks: Array, ndim: int) -> np.ndarray:
    """Return whether each tile holds a non-zero pixel, in one pass over all planes."""
    if not is_lazy(masks):
        return _any_in_tiles(masks, ndim)
    masks = masks.rechunk(
        {axis: -(-masks.chunksize[axis] // _TILE) * _TILE for axis in range(-ndim, 0)}
    )
    tiled = (tuple(-(-n // _TILE) for n in axis) for axis in masks.chunks[-ndim:])
    return masks.map_blocks(
        _any_in_tiles,
        ndim,
        chunks=(*masks.chunks[:-ndim], *tiled),
        meta=np.empty((0,) * masks.ndim, bool),
    ).compute(**dask_options())


def find_windows(
    tiles: np.ndarray, space: tuple[int, ...], lit: Sequence[int] | None
) -> list[Window]:
    """Return windows that hold all but the reference region.

    That region has the pixel `lit`, or else is the largest. Wherever a window ends
    short of the border, it ends in that region.
    """
    pieces, sizes, _ = label(~grow(tiles))
    if len(sizes) == 1:
        return [Window.whole(space)]
    outside = (
        1 + sizes[1:].argmax() if lit is None else pieces[tuple(np.array(lit) // _TILE)]
    )
    _, enclosed, extents = label(grow(pieces != outside))
    # Tiles at the far border may hold a single pixel.
    whole_tiles = pieces[tuple(slice(length // _TILE) for length in space)] == outside
    if not outside or (lit is None and whole_tiles.sum() <= enclosed[1:].max()):
        return [Window.whole(space)]
    boxes = _merged(extents[1:], tiles.shape)
    corners = _TILE * boxes[:, 0]
    shapes = np.minimum(_TILE * (boxes[:, 1] + 1), space) - corners
    return [
        Window(tuple(corner), tuple(shape), space)
        for corner, shape in zip(corners.tolist(), shapes.tolist(), strict=True)
    ]


def _any_in_tiles(masks: np.ndarray, ndim: int) -> np.ndarray:
    rows, slabs = [], np.moveaxis(masks, -ndim, 0)
    for start in range(0, len(slabs), _TILE):
        checkpoint()
        row = slabs[start : start + _TILE].any(axis=0)
        for axis in range(1 - ndim, 0):
            row = np.logical_or.reduceat(row, range(0, row.shape[axis], _TILE), axis)
        rows.append(row)
    return np.stack(rows, -ndim)


def _merged(extents: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Join boxes until none overlap, and join them all if that is cheaper."""
    while True:
        covered = np.zeros(shape, bool)
        for low, high in extents:
            covered[tuple(map(slice, low, high + 1))] = True
        joined = label(covered)[2][1:]
        if len(joined) == len(extents):
            break
        extents = joined
    hull = np.array([extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)])
    apart = covered.sum() + _WINDOW_OVERHEAD * (len(extents) - 1)
    # Windows only grow if the region that surrounds them stays known.
    if prod(hull[1] - hull[0] + 1) < min(apart, covered.size):
        return hull[None]
    return extents
