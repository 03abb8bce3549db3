"""Which tile each pixel belongs to, and where in its tile's frame it lies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.arrays import Array

_WHOLE = 0.97  # a tile that shows this much of the pitch is not cut off
# An outer tile shows its overlap too. Fields go on this far: more reaches, and guesses.
_BEYOND = 0.25
_SLIVER = 0.05  # of the pitch
_LANE = 2.5  # its length over its width: no camera's frame is that long


@dataclass(frozen=True, eq=False)
class Tiles:
    """A label image, stored once for each run of equal rows and of equal columns."""

    cuts: tuple[np.ndarray, np.ndarray]  # where the runs start, and the last one ends
    table: np.ndarray  # labels from 1 with none left out, and 0 off the tiles
    # Which end of a tile is its frame's, if the stitcher pasted over the other.
    anchor: int | None = None
    has_clear_seams: bool = False  # that the other grids on offer lack

    @classmethod
    def of_labels(cls, labels: Array) -> "Tiles":
        """Compress a label image, which may be lazy."""
        changes = (
            (labels[1:] != labels[:-1]).any(axis=1),
            (labels[:, 1:] != labels[:, :-1]).any(axis=0),
        )
        rows, columns = (
            np.flatnonzero(np.r_[True, np.asarray(changed), True])
            for changed in changes
        )
        return cls.numbered(
            (rows, columns), np.asarray(labels[rows[:-1]][:, columns[:-1]])
        )

    @classmethod
    def of_seams(cls, down: np.ndarray, along: np.ndarray) -> "Tiles":
        """Paint a grid, where tile (i, j) starts at ``down[i, j], along[j, i]``.

        Each has one more row, for the far border.
        """
        cuts = np.unique(down), np.unique(along)
        numbers = 1 + np.arange(down.shape[1] * along.shape[1]).reshape(
            along.shape[1], -1
        )
        # Where four seams do not meet in a point, the grid's own lines decide.
        usual = (
            np.searchsorted(np.median(seams, axis=1)[1:-1], starts[:-1], "right")
            for seams, starts in zip((down, along), cuts, strict=True)
        )
        table = numbers[np.ix_(*usual)]
        tops, lefts = np.searchsorted(cuts[0], down), np.searchsorted(cuts[1], along)
        for (i, j), number in np.ndenumerate(numbers):
            table[tops[i, j] : tops[i + 1, j], lefts[j, i] : lefts[j + 1, i]] = number
        return cls.numbered(cuts, table)

    @classmethod
    def numbered(
        cls, cuts: tuple[np.ndarray, np.ndarray], table: np.ndarray
    ) -> "Tiles":
        """Renumber any labels from 1, in their order."""
        present = np.unique(table[table != 0])
        numbers = (np.searchsorted(present, table) + 1) * (table != 0)
        return cls(cuts, numbers.astype(np.int32))

    def __len__(self) -> int:
        return len(self.boxes)

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the labels where these rows and columns cross."""
        i, j = (
            np.searchsorted(cuts[1:-1], along, "right")
            for cuts, along in zip(self.cuts, (rows, columns), strict=True)
        )
        return self.table[i].take(j, axis=1)

    @cached_property
    def boxes(self) -> np.ndarray:
        """(tile, axis, 2): the start and the end of what each tile shows."""
        spans = [
            [
                (cuts[cut.start], cuts[cut.stop])
                for cuts, cut in zip(self.cuts, box, strict=True)
            ]
            for box in ndimage.find_objects(self.table)
        ]
        return np.array(spans, int).reshape(-1, 2, 2)

    @cached_property
    def frames(self) -> np.ndarray:
        """Like `boxes`, for the camera's whole frame, which a border may cut off."""
        frames = self.boxes.astype(float)
        for axis in (0, 1):
            start, end = frames[:, axis].T
            slack = (1 - _WHOLE) * 4 * np.median(end - start)
            first, last = start <= start.min() + slack, end >= end.max() - slack
            inner = ~first & ~last
            pitch = (
                np.median((end - start)[inner]) if inner.any() else (end - start).max()
            )
            cut = end - start < _WHOLE * pitch
            # Beside a canvas, too, a tile may be cut off.
            before, after = (~self._has_neighbour(axis, side) for side in (0, 1))
            start[:] = np.where(before & ~after & (cut | first), end - pitch, start)
            end[:] = np.where(after & ~before & (cut | last), start + pitch, end)
            if self.anchor is not None:
                fixed = np.where(before & (not self.anchor), end - pitch, start)
                fixed = np.where(after | (not self.anchor), fixed, end - pitch)
                start[:], end[:] = fixed, fixed + pitch
        return frames

    @cached_property
    def pitch(self) -> np.ndarray:
        """A frame's usual height and width."""
        return np.median(np.diff(self.frames), axis=0)[:, 0]

    @cached_property
    def lane_axis(self) -> int | None:
        """The only axis with seams, if the tiles are a line scanner's lanes."""
        across = int(self.pitch.argmin())
        starts, ends = self.boxes[:, 1 - across].T
        is_long = self.pitch.max() > _LANE * self.pitch.min()
        return across if is_long and starts.max() < ends.min() else None

    @cached_property
    def slivers(self) -> np.ndarray:
        """Whether each tile shows only a thin strip of its frame."""
        return (np.diff(self.boxes)[..., 0] < _SLIVER * self.pitch).any(axis=1)

    def within(
        self, tile: np.ndarray | int, axis: int, position: np.ndarray
    ) -> np.ndarray:
        """Return where pixels lie in a frame, from 0 to 1. Tiles count from 0."""
        start, end = self.frames[tile, axis, 0], self.frames[tile, axis, 1]
        return np.clip((position + 0.5 - start) / (end - start), -_BEYOND, 1 + _BEYOND)

    def _has_neighbour(self, axis: int, side: int) -> np.ndarray:
        extent = np.diff(self.boxes[:, axis]).max()
        beyond = self.boxes[:, axis, side] + (2 * side - 1) * (
            0.5 + extent * np.array([[0], [0.1]])
        )
        inside = (beyond > 0) & (beyond < self.cuts[axis][-1])
        points = [beyond, self.boxes[:, 1 - axis].mean(axis=1)][:: 1 - 2 * axis]
        i, j = (
            np.searchsorted(c[1:-1], p, "right")
            for c, p in zip(self.cuts, points, strict=True)
        )
        return (inside & (self.table[i, j] > 0)).any(axis=0)


def agree(one: Tiles, other: Tiles) -> bool:
    """Whether two sets of tiles are nearly the same."""
    places = [np.linspace(0, cuts[-1] - 1, 200) for cuts in one.cuts]
    return bool(np.mean(one.at(*places) == other.at(*places)) > _WHOLE)
