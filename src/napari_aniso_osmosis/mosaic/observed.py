"""A plane as the fit sees it: small copies of the tiles, and pairs across the seams."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from .reduced import Reduced, once
from .tiles import Tiles

NODES = 65  # along each side of a field: detail against time
_CELLS, _FEWEST_PIXELS = 32, 3  # along each side of a tile, and of a cell: likewise
_GAP = 0.1  # of a tile: a wider one is no seam
# A pasted seam's step is this many times those a few pixels off, and a blend's rise is
# this large. Lower ones take blends for pasted seams, and texture for blends.
_PASTED, _BESIDE, _FAINT = 2.0, 3, 0.01
_DEPTHS = 1, 3, 6  # pixels averaged beside a seam: noise against texture


def sampler(points: np.ndarray, nodes: int = NODES) -> sparse.csr_array:
    """Return the matrix that interpolates a field at (2, ...) points of the frame."""
    where = points.reshape(2, -1) * (nodes - 1)
    low = where.astype(int).clip(0, nodes - 2)
    (i, j), (down, right) = low, where - low
    weights = [
        (1 - down) * (1 - right),
        (1 - down) * right,
        down * (1 - right),
        down * right,
    ]
    index = (i * nodes + j)[:, None] + [0, 1, nodes, nodes + 1]
    starts = np.arange(0, index.size + 1, 4)
    return sparse.csr_array(
        (np.transpose(weights).ravel(), index.ravel(), starts), (len(i), nodes**2)
    )


def sampled(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return a field at (2, ...) points of the frame."""
    return (sampler(points, len(field)) @ field.ravel()).reshape(points.shape[1:])


class Cells:
    """Sorts the pixels of a reduced plane into a square of cells for each tile."""

    def __init__(
        self, tiles: Tiles, shape: tuple[int, ...], step: int, most: int = _CELLS
    ) -> None:
        smallest = tiles.pitch.min()
        self.side = side = int(np.clip(smallest / max(step, _FEWEST_PIXELS), 4, most))
        self.shape = len(tiles), side, side
        starts = [np.arange(length) * step for length in shape]
        labels = tiles.at(*starts)
        if step > 1:  # A pixel that straddles a seam belongs to neither tile.
            labels = labels * (labels == tiles.at(*(it + step - 1 for it in starts)))
        self._index = np.full(shape, np.prod(self.shape), np.int32)
        self.points = np.zeros((2, *self.shape))
        """The middle of each cell's pixels, in the frame."""
        for tile, box in enumerate(tiles.boxes):
            cut = tuple(slice(start // step, -(-end // step)) for start, end in box)
            where = [
                tiles.within(tile, a, starts[a][cut[a]] + (step - 1) / 2)
                for a in (0, 1)
            ]
            cell = [np.clip(it * side, 0, side - 1).astype(int) for it in where]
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
            np.bincount(index, it, size + 1)[:size] for it in (image.ravel(), None)
        )
        return (total / np.where(count, count, np.nan)).reshape(self.shape)


@dataclass(frozen=True)
class Seams:
    """N lines across seams, sorted so that those of one seam follow each other.

    Each has four samples: an outer and an inner one in the first tile, and then an
    inner and an outer one in the second.
    """

    axis: np.ndarray  # (N,)
    tiles: np.ndarray  # (2, N), from 0
    points: np.ndarray  # (2, 4, N), in the frames
    values: np.ndarray  # (channel, 4, N)

    @classmethod
    def sampled(
        cls,
        tiles: Tiles,
        reduced: Reduced,
        crossings: list[Any],
        blend: float,
        depth: int,
    ) -> "Seams":
        """Sample the lines outside the `blend`, averaging `depth` pixels."""
        parts, inwards = [], np.outer(np.arange(depth), [-1, -1, 1, 1])[..., None]
        for axis, (band, low, high, pair) in enumerate(crossings):
            low, high, strips = (
                low - round(blend / 2),
                high + round(blend / 2),
                reduced.strips[axis],
            )
            span = high - low + depth - 1
            along = (np.array([low - span, low, high, high + span]) + inwards).clip(
                0, strips.shape[2] - 1
            )
            tile, across = pair.repeat(2, axis=0), (band + 0.5) * reduced.band - 0.5
            points = (
                tiles.within(tile, axis, along.mean(axis=0)),
                tiles.within(tile, 1 - axis, across),
            )
            values = strips[:, band, along].mean(axis=1)
            parts.append(
                [np.full(len(band), axis), pair, points[:: 1 - 2 * axis], values]
            )
        return cls(*(np.concatenate(it, axis=-1) for it in zip(*parts, strict=True)))

    def scatter(self) -> float:
        """Return how much the steps vary from one stretch of a seam to the next."""
        one, other = self.values.sum(axis=0)[1:3]
        steps = ndimage.uniform_filter1d(
            np.nan_to_num((other - one) / (abs(other + one) + 1e-30)), 6
        )
        return float(np.median(abs(steps[6:] - steps[:-6]))) if len(steps) > 6 else 0


@once
def cells_of(reduced: Reduced, tiles: Tiles) -> Cells:
    """Return the cells of a plane."""
    return Cells(tiles, reduced.image.shape[1:], reduced.step)


@once
def cell_means(reduced: Reduced, cells: Cells, channel: int) -> np.ndarray:
    """Return the means of a channel in the cells."""
    return cells.mean(reduced.image[channel])


@once
def seams_of(reduced: Reduced, tiles: Tiles, blend: float) -> Seams:
    """Sample each seam outside its `blend`, as deep as gives the calmest steps."""
    crossings = [_crossings(reduced, tiles, axis) for axis in (0, 1)]
    options = [Seams.sampled(tiles, reduced, crossings, blend, it) for it in _DEPTHS]
    return min(options, key=Seams.scatter)


def blend_width(reduced: Reduced, tiles: Tiles) -> float:
    """Return the pixels over which the stitcher blended tiles, or 0.

    Over a growing reach, the rise across the seams varies more than it does across
    the tiles' middles, until the reach spans the blend.
    """
    reaches = np.unique(np.rint(np.geomspace(0.4, tiles.pitch.min() / 5, 14))).astype(
        int
    )
    found, steps = [], []
    for axis in (0, 1):
        band, low, high, pair = _crossings(reduced, tiles, axis)
        if not len(band):
            continue
        starts = np.flatnonzero(np.diff(pair, prepend=-1).any(axis=0))
        half = round(tiles.pitch[axis] / 2)
        shifts = np.array([0, -half, half, -_BESIDE, _BESIDE])[:, None, None]
        ends = (
            np.array([low - reaches[:, None], high + reaches[:, None]])[:, None]
            + shifts
        )
        values = reduced.strips[axis][:, band, ends.clip(0, tiles.cuts[axis][-1] - 1)]
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = np.diff(np.log(values.sum(axis=0)), axis=0)[0]
        rise = np.nan_to_num(rise, posinf=0, neginf=0)
        seams = np.stack(
            [np.median(it, -1) for it in np.split(rise, starts[1:], -1)], -1
        )
        steps.append(abs(seams[[0, 3, 4], 0]))
        # What all seams share is the flat field's, which the fit can follow by itself.
        found.append(seams - np.median(seams, -1, keepdims=True) * (len(starts) > 4))
    if not found:
        return 0
    on, *beside = np.median(np.hstack(steps), axis=1)
    if on > _PASTED * np.mean(beside):
        return 0
    seam, *middles = np.median(abs(np.concatenate(found, axis=-1)[:3]), axis=-1) ** 2
    chance = np.mean(middles, axis=0)
    excess, weight = seam - chance, (chance + 0.1 * seam.max() + 1e-12) ** -2
    ramps = np.minimum((reaches + 0.5) / (reaches[:, None] + 0.5), 1) ** 2
    fit = np.maximum(ramps @ (weight * excess), 0) ** 2 / (ramps**2 @ weight)
    best = int(fit.argmax())
    clear = excess[best] > max(chance[best], _FAINT**2)
    return 2.0 * reaches[best] * clear


@once
def _crossings(reduced: Reduced, tiles: Tiles, axis: int) -> tuple[np.ndarray, ...]:
    """Return the bands that cross seams, the pixels on either side, and their tiles."""
    strips = reduced.strips[axis]
    length, middles = strips.shape[2], (np.arange(strips.shape[1]) + 0.5) * reduced.band
    positions = [np.arange(length), middles][:: 1 - 2 * axis]
    labels = np.moveaxis(tiles.at(*positions), axis, 1) * np.isfinite(strips).any(
        axis=0
    )
    ends, starts = (
        np.flatnonzero((labels > 0) & (np.diff(labels, axis=1, **{side: 0}) != 0))
        for side in ("append", "prepend")
    )
    low, high = ends[:-1], starts[1:]
    pair = labels.take([low, high]) - 1
    widest = _GAP * tiles.pitch[axis]
    met = (
        (low // length == high // length)
        & (pair[0] != pair[1])
        & (high - low <= widest)
    )
    order = np.flatnonzero(met)[np.lexsort(pair[::-1, met])]
    return (
        low[order] // length,
        low[order] % length,
        high[order] % length,
        pair[:, order],
    )
