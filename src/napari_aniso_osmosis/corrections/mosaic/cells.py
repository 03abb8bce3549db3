"""Small copies of the tiles, in which the fit sees their slopes."""

from weakref import WeakKeyDictionary

import numpy as np

from .reduced import Reduced, once
from .tiles import Tiles

_CELLS, _FEWEST_PIXELS = 32, 3  # along a tile, and along a cell: detail against time
_SORTED: WeakKeyDictionary[Tiles, dict[int, "TileCells"]] = WeakKeyDictionary()


class TileCells:
    """Sorts the pixels of a reduced plane into a square of cells for each tile."""

    def __init__(
        self, tiles: Tiles, shape: tuple[int, ...], step: int, most: int
    ) -> None:
        smallest = tiles.pitch.min()
        self.side = side = int(np.clip(smallest / max(step, _FEWEST_PIXELS), 4, most))
        self.shape, self.slivers = (len(tiles), side, side), tiles.slivers
        starts = [np.arange(length) * step for length in shape]
        labels = tiles.at(*starts)
        if step > 1:  # A pixel that straddles a seam belongs to neither tile.
            labels = labels * (
                labels == tiles.at(*(start + step - 1 for start in starts))
            )
        self._index = np.full(shape, np.prod(self.shape), np.int32)
        self.points = np.zeros((2, *self.shape))
        """The middle of each cell's pixels, in the frame."""
        for tile, box in enumerate(tiles.boxes):
            cut = tuple(slice(start // step, -(-end // step)) for start, end in box)
            where = [
                tiles.within(tile, a, starts[a][cut[a]] + (step - 1) / 2)
                for a in (0, 1)
            ]
            cell = [np.clip(place * side, 0, side - 1).astype(int) for place in where]
            index = (tile * side + cell[0][:, None]) * side + cell[1]
            np.copyto(self._index[cut], index, "unsafe", labels[cut] == tile + 1)
            for axis in (0, 1):
                count = np.maximum(np.bincount(cell[axis], minlength=side), 1)
                middle = np.bincount(cell[axis], where[axis], side) / count
                self.points[axis, tile] = np.expand_dims(middle, 1 - axis)

    def mean(self, image: np.ndarray) -> np.ndarray:
        """Return (tile, side, side) means of one channel, NaN with no data."""
        valid, size = np.isfinite(image), np.prod(self.shape)
        index = np.where(valid, self._index, size).ravel()
        total, count = (
            np.bincount(index, weights, size + 1)[:size]
            for weights in (image.ravel(), None)
        )
        return (total / np.where(count, count, np.nan)).reshape(self.shape)

    def held_back(self) -> np.ndarray:
        """Return the cells for the check: one quarter of each tile, in turn."""
        tile, row, column = np.indices(self.shape)
        quarter = 2 * (2 * row // self.side) + 2 * column // self.side
        return quarter == (tile + tile // 4) % 4


def cells_of(plane: Reduced, tiles: Tiles, most: int = _CELLS) -> TileCells:
    """Return the cells, which all planes and channels with these tiles share."""
    known = _SORTED.setdefault(tiles, {})
    if most not in known:
        known[most] = TileCells(tiles, plane.image.shape, plane.step, most)
    return known[most]


@once
def cell_means(plane: Reduced, cells: TileCells) -> np.ndarray:
    """Return a plane's (tile, row, column) means in the cells."""
    return cells.mean(plane.image)
