"""Find where tiles overlap or touch, and reduce those parts to cells."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.numerics.filters import Box

from .. import terms

_CELLS = 32  # along a tile: larger cells forgive more, and follow less of the light
_EDGE = 2  # pixels of each side that are compared, where tiles touch and no more
_WIDEST_GAP = 2  # pixels between tiles that still touch


class Side(NamedTuple):
    """One tile's part of an overlap."""

    tile: int
    box: Box

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the (channel, cell) means of a whole tile's values."""
        side = _cell_side(values.shape[1:])
        return cell_means(values[:, *self.box], side, side).reshape(len(values), -1)

    def places(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return the cells' places along both axes of the tile, from -1 to 1."""
        lengths = tuple(cut.stop - cut.start for cut in self.box)
        middles = terms.cell_middles(lengths, _cell_side(shape))
        return [
            (2 * cut.start + (middle + 1) * (cut.stop - cut.start)) / length - 1
            for middle, cut, length in zip(middles, self.box, shape, strict=True)
        ]


def overlaps(
    corners: np.ndarray, shape: tuple[int, ...]
) -> Iterator[tuple[Side, Side]]:
    """Yield both sides of each pair of tiles that overlap, or touch along an edge."""
    whole = np.rint(corners).astype(int)
    tree = KDTree(whole / np.add(shape, _WIDEST_GAP + 0.5))
    for first, second in sorted(tree.query_pairs(1, p=np.inf)):
        shift = whole[second] - whole[first]
        if (shared := shape - abs(shift)).max() > _EDGE:
            lengths = np.maximum(shared, _EDGE)
            yield (
                Side(first, _towards(shift, lengths, shape)),
                Side(second, _towards(-shift, lengths, shape)),
            )


def by_tile(sides: Sequence[Side]) -> dict[int, list[int]]:
    """Return the indices of each tile's sides."""
    indices = defaultdict(list)
    for at, side in enumerate(sides):
        indices[side.tile].append(at)
    return indices


def _towards(shift: np.ndarray, lengths: np.ndarray, shape: tuple[int, ...]) -> Box:
    """Return the box of some `lengths` that lies nearest to a shifted tile."""
    starts = np.where(shift > 0, shape - lengths, 0)
    return tuple(map(slice, starts.tolist(), (starts + lengths).tolist()))


def _cell_side(shape: tuple[int, ...]) -> int:
    return max(min(shape) // _CELLS, _EDGE)
