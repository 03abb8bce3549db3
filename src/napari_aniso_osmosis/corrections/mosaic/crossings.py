"""Lines that cross the seams, and the steps of the light along them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .reduced import Reduced, once
from .tiles import Tiles

_GAP = 0.1  # of a tile: a wider one is no seam
_DEPTHS = 1, 3, 6, 12  # pixels averaged beside a seam: noise against texture
_ALONG_SEAM = 7  # lines over which a seam's noise is judged
_CALMEST = 0.3  # of the usual roughness: no seam counts as calmer, or one would rule
_PARTS = 8  # of a seam, of which two are held back for the check
# A step as a sum of the four samples. A smooth specimen goes on as it came, so its
# slope is taken off in part or in full. A rough one does not.
_STEP_SUMS = np.array(
    [[0, -1, 1, 0], [0.25, -1.25, 1.25, -0.25], [0.5, -1.5, 1.5, -0.5]]
)
_DEPTHS_IN_A_TILE = 10  # at least, or the samples would see the vignette
_STRETCH = 6  # lines, whose mean step is compared with that of the next ones
_CALM = 0.25  # the quantile of the lines' roughness that is usual


class Crossings(NamedTuple):
    """The strips that cross seams along one axis, sorted by their seam."""

    band: np.ndarray  # (line,): the strip
    low: np.ndarray  # (line,): the last pixel of the first tile
    high: np.ndarray  # (line,): the first pixel of the second
    tiles: np.ndarray  # (2, line), from 0

    @property
    def starts(self) -> np.ndarray:
        """The first line of each seam."""
        return np.flatnonzero(np.diff(self.tiles, prepend=-1).any(axis=0))


@dataclass(frozen=True)
class Seams:
    """Lines across the seams of both axes. Those of one seam follow each other.

    Each has four samples: an outer and an inner one in the first tile, and then an
    inner and an outer one in the second.
    """

    axis: np.ndarray  # (line,)
    tiles: np.ndarray  # (2, line), from 0
    points: np.ndarray  # (2, 4, line), in the frames
    values: np.ndarray  # (4, line)

    @cached_property
    def part(self) -> np.ndarray:
        """The number of the short part of a seam that each line lies in."""
        is_first = np.diff(self.tiles, prepend=-1).any(axis=0)
        seam, starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
        place = np.arange(len(seam)) - starts[seam]
        return _PARTS * seam + _PARTS * place // np.bincount(seam)[seam]

    def held_back(self) -> np.ndarray:
        """Return the lines for the check: every fourth part, away from the corners."""
        return self.part % 4 == 1 + self.part // _PARTS % 2

    def scatter(self) -> float:
        """Return how much the steps vary from one stretch of a seam to the next."""
        one, other = self.values[1:3]
        steps = np.nan_to_num((other - one) / (abs(other + one) + 1e-30))
        steps = ndimage.uniform_filter1d(steps, _STRETCH)
        changes = abs(steps[_STRETCH:] - steps[:-_STRETCH])
        return float(np.median(changes)) if len(changes) else 0


class SeamSteps(NamedTuple):
    """The step of the log on each line, with its weight."""

    logs: np.ndarray
    weights: np.ndarray
    shares: np.ndarray  # of the four samples, in each step


@once
def seams_of(plane: Reduced, tiles: Tiles, blend: float) -> Seams:
    """Sample each seam outside its `blend`, as deep as gives the calmest steps."""
    depths = (
        depth
        for depth in _DEPTHS
        if depth == 1 or _DEPTHS_IN_A_TILE * depth <= tiles.pitch.min()
    )
    return min(
        (_sampled(plane, tiles, blend, depth) for depth in depths), key=Seams.scatter
    )


def steps_in(logs: np.ndarray, *, lasting: bool = False) -> SeamSteps:
    """Return the steps in the logs of (4, line) samples. Rough lines weigh less.

    With `lasting`, a step that its neighbours share counts in full, however large.
    """
    known = np.isfinite(logs).all(axis=0)
    logs, shares = np.where(known, logs, 0), _STEP_SUMS[0]
    if known.sum() > 1:
        changes = abs(np.diff(_STEP_SUMS @ logs[:, known]))
        shares = _STEP_SUMS[np.median(changes, axis=1).argmin()]
    steps = shares @ logs
    odd = steps - ndimage.median_filter(steps, _ALONG_SEAM) if lasting else steps
    square, count = (
        ndimage.uniform_filter1d(values, _ALONG_SEAM)
        for values in (odd**2, known * 1.0)
    )
    roughness = abs(square) / np.maximum(count, 1e-6)
    usual = np.quantile(roughness[known], _CALM) if known.any() else 1
    weights = known / (roughness + odd**2 / 4 + _CALMEST**2 * usual + 1e-9)
    return SeamSteps(steps, weights, shares)


def lasting_step(steps: np.ndarray) -> float:
    """Return the mean size of the steps that last over some lines."""
    lasting = ndimage.median_filter(np.nan_to_num(steps), _ALONG_SEAM)
    return float(abs(lasting).mean()) if len(steps) else 0


@once
def crossings(plane: Reduced, tiles: Tiles, axis: int) -> Crossings:
    """Find where the strips along an axis pass from one tile's data to another's."""
    strips = plane.strips[axis]
    length, middles = strips.shape[1], (np.arange(len(strips)) + 0.5) * plane.band
    positions = [np.arange(length), middles][:: 1 - 2 * axis]
    labels = np.moveaxis(tiles.at(*positions), axis, 1) * np.isfinite(strips)
    ends, starts = (
        np.flatnonzero((labels > 0) & (np.diff(labels, axis=1, **{side: 0}) != 0))
        for side in ("append", "prepend")
    )
    low, high = ends[:-1], starts[1:]
    pair = labels.take([low, high]) - 1
    meet = (
        (low // length == high // length)
        & (pair[0] != pair[1])
        & (high - low <= _GAP * tiles.pitch[axis])
    )
    order = np.flatnonzero(meet)[np.lexsort(pair[::-1, meet])]
    low, high = low[order], high[order]
    return Crossings(low // length, low % length, high % length, pair[:, order])


def _sampled(plane: Reduced, tiles: Tiles, blend: float, depth: int) -> Seams:
    """Sample the lines outside the `blend`, averaging `depth` pixels."""
    parts, inwards = [], np.outer(np.arange(depth), [-1, -1, 1, 1])[..., None]
    for axis, strips in enumerate(plane.strips):
        band, low, high, pair = crossings(plane, tiles, axis)
        low, high = low - round(blend / 2), high + round(blend / 2)
        span = high - low + depth - 1
        along = np.array([low - span, low, high, high + span]) + inwards
        along = along.clip(0, strips.shape[1] - 1)
        tile, across = pair.repeat(2, axis=0), (band + 0.5) * plane.band - 0.5
        points = [
            tiles.within(tile, axis, along.mean(axis=0)),
            tiles.within(tile, 1 - axis, across),
        ][:: 1 - 2 * axis]
        values = strips[band, along].mean(axis=0)
        parts.append([np.full(len(band), axis), pair, points, values])
    return Seams(
        *(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True))
    )
