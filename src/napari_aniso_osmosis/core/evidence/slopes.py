"""Weigh the slopes of many frames, and pool them into the slopes that they share.

The slope between two cells is their difference over their mean, which is close to the
difference of their logs and stays finite in the dark. A calm specimen shows the light
best, so a slope's weight is ``1 / (roughness + slope² + noise)``. The roughness is the
mean square of the slopes around both cells. It must be symmetric about the pair, or it
would favour slopes of one sign. Repeating the weighted mean minimises the sum of
``log(roughness + slope² + noise)``, a Cauchy M-estimate (Holland and Welsch 1977,
"Robust regression using iteratively reweighted least-squares",
doi:10.1080/03610927708827533).

Clipping hides bright specimen only where the light is strong, which would flatten the
slopes. So a pair counts only if neither value would be clipped at the other's place
(Honoré 1992, "Trimmed LAD and least squares estimation of truncated and censored
regression models with fixed effects").
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from napari_aniso_osmosis.numerics.jit import kernel, reduction
from napari_aniso_osmosis.numerics.threads import each

from .reducing import cell_means, cell_medians

Single = Any
"""A number in single precision, which keeps the kernels from widening their sums."""

_HALF = np.float32(0.5)
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-12)


@dataclass(frozen=True)
class Frames:
    """One channel of some frames, reduced to cells.

    Attributes
    ----------
    cells : (frame, row, column) array of float32
        In units that bring the brightest near 1. NaN where there is no data.
    noise : (frame,) array of float32
        The standard deviation of a cell's noise.
    faintest : float
        Cells with less light than this have little weight, because an error in the
        camera's offset would rule them.
    calmest : float
        No specimen's slopes count as smaller. This must cover what the model cannot
        follow, or a fit would give up on the parts that it misses.
    clipped_at : (frame,) array, optional
        The value at which each frame is clipped, which is infinite if it is not.
    """

    cells: np.ndarray
    noise: np.ndarray
    faintest: float
    calmest: float = 3e-4
    clipped_at: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def ceilings(self) -> np.ndarray:
        """The value from which each frame's cells count as clipped."""
        if self.clipped_at is None:
            return np.full(len(self), np.inf, np.float32)
        return self.clipped_at

    def dimmest(self) -> float:
        """Return the light of the dimmest cells, but for a few odd ones."""
        some = self.cells[:, ::4, ::4]
        some = some[np.isfinite(some)]
        return float(np.quantile(some, 0.002)) if some.size else 0

    def binned(self, side: int) -> "Frames":
        """Return the frames in larger cells.

        In a clipped frame they are medians, which stay true until half is clipped.
        """
        means = np.ascontiguousarray(cell_means(self.cells, side, side))
        if (clipped := np.isfinite(self.ceilings)).any():
            medians = cell_medians(self.cells[clipped], side)
            means[clipped] = np.where(np.isnan(means[clipped]), np.nan, medians)
        return replace(self, cells=means, noise=self.noise / np.float32(side))

    def averaged(self, groups: list[list[int]]) -> "Frames":
        """Return the mean of each group of frames."""
        if len(groups) == len(self):
            return self
        cells = np.array([self.cells[group].mean(axis=0) for group in groups])
        noise = [np.linalg.norm(self.noise[group]) / len(group) for group in groups]
        ceilings = np.array([self.ceilings[group].min() for group in groups])
        return replace(
            self, cells=cells, noise=np.array(noise, np.float32), clipped_at=ceilings
        )


class PairSums(NamedTuple):
    """What the frames say about pairs of cells, for the normal equations of a fit.

    A slope changes with the log of the flat field by a factor near 1, and with the
    dark field by one over the pair's brightness.

    Attributes
    ----------
    information : (3, pair) array
        Summed over frames: the weight times the two factors' products, which are
        flat by flat, flat by dark, and dark by dark.
    pulls : (frame, 2, cell) array
        The weighted slopes that end at each cell less those that start there, times
        the flat and the dark field's factor.
    frame_weights : (frame,) array
        Each frame's share of the first row of `information`, summed.
    """

    information: np.ndarray
    pulls: np.ndarray
    frame_weights: np.ndarray

    @property
    def usual_dimness(self) -> np.ndarray:
        """Each pair's factor by the dark field, averaged over the frames."""
        return self.information[1] / (self.information[0] + np.float32(1e-30))


def pair_steps(shape: tuple[int, ...], spans: tuple[float, ...]) -> np.ndarray:
    """Return the steps down and to the right that are these shares of a frame."""
    lengths = np.rint(np.outer(spans, shape)).astype(int).clip(1)
    return np.unique(np.vstack([np.diag(length) for length in lengths]), axis=0)


def pair_differences(shape: tuple[int, ...], steps: np.ndarray) -> sparse.csr_array:
    """Return the (pair, cell) matrix that takes each pair's end less its start."""
    index = np.arange(shape[0] * shape[1]).reshape(shape)
    starts = [index[: shape[0] - down, : shape[1] - right] for down, right in steps]
    ends = [index[down:, right:] for down, right in steps]
    cells = sparse.eye_array(index.size, format="csr")
    return (
        cells[np.concatenate(ends, axis=None)]
        - cells[np.concatenate(starts, axis=None)]
    )


def pair_sums(
    frames: Frames,
    flat: np.ndarray,
    dark: np.ndarray,
    steps: np.ndarray,
    frame_weights: np.ndarray,
    usual_dimness: np.ndarray | None = None,
) -> PairSums:
    """Weigh the slopes that some fields leave, between cells that are `steps` apart.

    `steps` has a row for each kind of pair: the cells down, and to the right. With
    each pair's `usual_dimness`, the dark field's factor counts from there.
    """
    count, shape = len(frames), frames.cells.shape[1:]
    pairs = np.prod(shape - steps, axis=1).sum()
    usual = np.zeros(pairs, np.float32) if usual_dimness is None else usual_dimness
    pulls, totals = np.zeros((count, 2, *shape), np.float32), np.zeros(count)
    flat, dark = (np.ascontiguousarray(field, np.float32) for field in (flat, dark))
    faintest, weights = np.float32(frames.faintest), frame_weights.astype(np.float32)

    def summed(some: slice) -> np.ndarray:
        information = np.zeros((3, pairs), np.float32)
        _add_frames(
            frames.cells[some],
            frames.noise[some],
            frames.ceilings[some],
            weights[some],
            flat,
            dark,
            faintest,
            np.float32(frames.calmest),
            steps,
            usual,
            information,
            pulls[some],
            totals[some],
        )
        return information

    one, other = each(summed, [np.s_[: count // 2], np.s_[count // 2 :]])
    return PairSums(one + other, pulls.reshape(count, 2, -1), totals)


def pooled_slopes(
    frames: Frames,
    flat: np.ndarray,
    dark: np.ndarray,
    steps: np.ndarray,
    groups: list[np.ndarray],
) -> np.ndarray:
    """Pool the slopes that some fields leave, within each group of frames.

    Returns
    -------
    (group, 2, step, row, column) array
        The sums of the weighted slopes, and then of their weights. A pair stands at
        the cell where it starts, and cells that start none hold 0.
    """
    shape, faintest = frames.cells.shape[1:], np.float32(frames.faintest)
    flat, dark = (np.ascontiguousarray(field, np.float32) for field in (flat, dark))

    calmest, ceilings = np.float32(frames.calmest), frames.ceilings
    endless = np.full(shape, np.inf, np.float32)

    def pooled(group: np.ndarray) -> np.ndarray:
        sums = np.zeros((2, len(steps), *shape), np.float32)
        specimen, roughness = np.empty((2, *shape), np.float32)
        for at in group:
            noise = frames.noise[at]
            room = (ceilings[at] - dark) / flat if ceilings[at] < np.inf else endless
            _look(frames.cells[at], flat, dark, faintest, calmest, specimen, roughness)
            _add_slopes(specimen, roughness, room, noise, faintest, steps, sums)
        return sums

    return np.array(each(pooled, groups))


@kernel
def _slope(first: Single, second: Single, faintest: Single) -> tuple[Single, Single]:
    """Return the slope, which is 0 without data, and one over the pair's brightness."""
    dimness = _ONE / (_HALF * (abs(first) + abs(second)) + faintest + _TINY)
    slope = (second - first) * dimness
    return (slope, dimness) if slope == slope else (_ZERO, _ZERO)


@kernel
def _weighed(
    first: Single, second: Single, roughness: Single, noise: Single, faintest: Single
) -> tuple[Single, Single, Single, Single]:
    """Return a pair's slope, its weight, and its factors by the flat and dark field."""
    slope, dimness = _slope(first, second, faintest)
    variance = roughness + slope * slope + (noise * dimness) ** 2
    # The light's slope shows only if both cells have light.
    dimmer = min(first, second) if dimness > 0 and min(first, second) > 0 else _ZERO
    lit = dimmer * dimmer
    weight = lit / ((lit + faintest * faintest + _TINY * _TINY) * variance)
    # A slope cannot exceed 2, and near there it no longer changes with the light.
    weight *= max(_ONE - (_HALF * slope) ** 2, _ZERO)
    return slope, weight, _ONE - faintest * dimness, dimness


@kernel
def _look(
    cells: np.ndarray,
    flat: np.ndarray,
    dark: np.ndarray,
    faintest: Single,
    calmest: Single,
    specimen: np.ndarray,
    roughness: np.ndarray,
) -> None:
    """Fill in the specimen, and half of the mean squared slope around each cell."""
    rows, columns = cells.shape
    share = np.float32(1 / 8)
    for y in range(rows):
        for x in range(columns):
            specimen[y, x] = (cells[y, x] - dark[y, x]) / flat[y, x]
            roughness[y, x] = _HALF * calmest * calmest
    squares = np.empty(columns + 1, np.float32)
    for y in range(rows):
        row, rough = specimen[y], roughness[y]
        for x in range(columns - 1):
            squares[x + 1] = share * _slope(row[x], row[x + 1], faintest)[0] ** 2
        # At the border, the slope inwards stands in for the missing one.
        squares[0], squares[columns] = squares[1], squares[columns - 1]
        for x in range(columns):
            rough[x] += squares[x] + squares[x + 1]
        if y + 1 < rows:
            next_row, next_rough = specimen[y + 1], roughness[y + 1]
            here, there = np.float32(1 + (y == 0)), np.float32(1 + (y == rows - 2))
            for x in range(columns):
                square = share * _slope(row[x], next_row[x], faintest)[0] ** 2
                rough[x] += here * square
                next_rough[x] += there * square


@kernel
def _add_frames(
    cells: np.ndarray,
    noise: np.ndarray,
    ceilings: np.ndarray,
    weights: np.ndarray,
    flat: np.ndarray,
    dark: np.ndarray,
    faintest: Single,
    calmest: Single,
    steps: np.ndarray,
    usual_dimness: np.ndarray,
    information: np.ndarray,
    pulls: np.ndarray,
    totals: np.ndarray,
) -> None:
    specimen, roughness = np.empty_like(flat), np.empty_like(flat)
    for at in range(len(cells)):
        _look(cells[at], flat, dark, faintest, calmest, specimen, roughness)
        totals[at] = _add_pairs(
            specimen,
            roughness,
            (ceilings[at] - dark) / flat,
            noise[at],
            faintest,
            steps,
            weights[at],
            usual_dimness,
            information,
            pulls[at],
        )


@reduction
def _add_pairs(
    specimen: np.ndarray,
    roughness: np.ndarray,
    room: np.ndarray,
    noise: Single,
    faintest: Single,
    steps: np.ndarray,
    frame_weight: Single,
    usual_dimness: np.ndarray,
    information: np.ndarray,
    pulls: np.ndarray,
) -> Single:
    rows, columns = specimen.shape
    start, total = 0, _ZERO
    by_flat, by_dark = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for down, right in steps:
        width = columns - right
        for y in range(rows - down):
            first, second = specimen[y], specimen[y + down, right:]
            rough, other = roughness[y], roughness[y + down, right:]
            here, there = room[y], room[y + down, right:]
            flats, mixed = information[0, start:], information[1, start:]
            darks, usual = information[2, start:], usual_dimness[start:]
            for x in range(width):
                slope, weight, flat, dark = _weighed(
                    first[x], second[x], rough[x] + other[x], noise, faintest
                )
                fits = max(first[x], second[x]) < min(here[x], there[x])
                weight *= frame_weight if fits else _ZERO
                dark -= usual[x] * flat
                by_flat[x], by_dark[x] = weight * slope * flat, weight * slope * dark
                flats[x] += weight * flat * flat
                mixed[x] += weight * flat * dark
                darks[x] += weight * dark * dark
                total += weight * flat * flat
            for field, values in enumerate((by_flat, by_dark)):
                starts, ends = pulls[field, y], pulls[field, y + down, right:]
                for x in range(width):
                    starts[x] -= values[x]
                for x in range(width):
                    ends[x] += values[x]
            start += width
    return total


@kernel
def _add_slopes(
    specimen: np.ndarray,
    roughness: np.ndarray,
    room: np.ndarray,
    noise: Single,
    faintest: Single,
    steps: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows, columns = specimen.shape
    for at, (down, right) in enumerate(steps):
        for y in range(rows - down):
            first, second = specimen[y], specimen[y + down, right:]
            rough, other = roughness[y], roughness[y + down, right:]
            here, there = room[y], room[y + down, right:]
            slopes, weights = sums[0, at, y], sums[1, at, y]
            for x in range(columns - right):
                slope, weight, flat, _ = _weighed(
                    first[x], second[x], rough[x] + other[x], noise, faintest
                )
                if not max(first[x], second[x]) < min(here[x], there[x]):
                    weight = _ZERO
                slopes[x] += weight * flat * slope
                weights[x] += weight * flat * flat
