"""The ratio of the light in two planes, from the parts of the specimen that they share.

Most of a specimen keeps its brightness from one plane to another. So the commonest
ratio between their cells is the light's, and a part that truly brightens has no weight.

Where no ratio is common, the specimen has been reshuffled: a protein has dispersed, or
the next section holds other cells. Then only that change is taken for the light's
which both the total and the background show.

Where two ratios are about equally common, either part may be the one that has changed.
The ratio that changes less is then taken, and the other is kept as a doubt.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.numerics.filters import blur

_SMOOTHING, _BACKGROUND = 1.0, 4.0  # in cells: against noise, and to leave the texture
_CORE = 0.4  # the share of the cells whose spread sets the width of the mode
_CLIMBS = 6  # steps towards the mode
_CELLS_PER_SAMPLE = 12  # neighbouring cells are alike, so this many count as one
_UNSTEADY = 0.1  # in the log: no part of a specimen counts as steadier
_MISALIGNED = 0.3  # cells by which the two planes are taken to be off
# A cell that is this share of its plane's mean has little weight. It is background,
# which need not bleach with the specimen, and hangs on the camera's offset.
_DIM = 0.01
_NOISE_WIDTH = 1.6  # of the mode of normal values, in standard deviations
_BACKGROUND_SHARE = 0.1  # the quantile that stands for the background
_RESHUFFLED = 0.25  # the width of a mode at which the planes' totals count as much
_NEAREST = 0.95  # of a light: no offset is taken to be higher
_CLIPPED = 0.01  # of the pixels around a cell: more make it too dim
_APART = 2.5  # widths of a mode: values that are further off belong to another
# The odds that a rival mode is the light's are its relative weight to this power: 1 in
# 64 at half the weight. Bright parts weigh more, so a small lead proves little.
_MAJORITY = 6
_CLOSE = 0.65  # a rival with this relative weight is as good as the commonest


class Doubts(NamedTuple):
    """How the log of a ratio would change if something that all pairs share were wrong.

    Attributes
    ----------
    offset : float
        For one standard error of the camera's offset.
    specimen : float
        For one standard error of the judgement of which part is steady.
    """

    offset: float = 0
    specimen: float = 0


class Ratio(NamedTuple):
    """The log of a later plane's light over an earlier one's, and its variance."""

    log: float
    variance: float
    doubts: Doubts = Doubts()


@dataclass(frozen=True)
class PlaneCells:
    """One channel of a plane in cells, NaN without data, and the noise of a cell.

    `clipped` is the share of each cell's pixels that are, if any are.
    """

    cells: np.ndarray
    noise: float
    clipped: np.ndarray | None = None

    @cached_property
    def smoothed(self) -> np.ndarray:
        """The cells with less noise."""
        return _smoothed(self.cells, _SMOOTHING)

    @cached_property
    def unclipped(self) -> np.ndarray:
        """The smoothed cells, less those that clipping dims most."""
        if self.clipped is None:
            return self.smoothed
        share = blur(self.clipped, _SMOOTHING)
        most = max(_CLIPPED, float(np.quantile(share, 0.25)))
        return np.where(share <= most, self.smoothed, np.float32(np.nan))

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The Fourier transform of the texture, with its peaks flattened."""
        texture = np.nan_to_num(self.smoothed - _smoothed(self.cells, _BACKGROUND))
        return fft.rfft2(np.tanh(texture / (2 * abs(texture).mean() + 1e-30)))


class Overlap(NamedTuple):
    """The cells that two planes share, as flat arrays."""

    earlier: np.ndarray
    later: np.ndarray
    steepness: np.ndarray  # of the earlier, from cell to cell
    noise: tuple[float, float]

    def ratio(self, offset: Offset) -> Ratio | None:
        """Return the commonest ratio above an offset, if enough cells have light."""
        earlier, later = self.earlier - offset.level, self.later - offset.level
        lit = (earlier > self.noise[0]) & (later > self.noise[1])
        if not lit.any():
            return None
        earlier, later, steepness = earlier[lit], later[lit], self.steepness[lit]
        # The weights use the same mixture of both planes, so that they favour no ratio.
        usual = earlier.mean(), later.mean()
        level = np.sqrt(earlier / usual[0] * (later / usual[1]))
        noise = np.hypot(*np.divide(self.noise, usual))
        variance = (
            noise**2 + _DIM**2 + (_MISALIGNED * steepness / usual[0]) ** 2
        ) / level**2
        weights = 1 / (variance + _UNSTEADY**2)
        logs = np.log(later / earlier)
        mode, width, samples = commonest(logs, weights)
        mode, doubt = _against_rival(logs, weights, mode, width)
        near = weights * (abs(logs - mode) < _APART * width) + 1e-30
        lights = [np.average(1 / it, weights=near) ** -1 for it in (earlier, later)]
        # A mode that is much wider than the noise is no ratio that cells share.
        by_noise = _NOISE_WIDTH * noise * np.average(level, weights=weights) ** -1
        reshuffled = (max(width**2 - by_noise**2, 0) / _RESHUFFLED**2) ** 2
        if reshuffled:
            share = reshuffled / (1 + reshuffled)
            mode += share * (self._overall(offset.level) - mode)
            # As much of the change as the cells disagree by may be the specimen's own.
            doubt -= share * float(np.clip(mode, -width, width))
        return Ratio(
            mode, width**2 / samples, Doubts(_by_offset(lights, offset), doubt)
        )

    def _overall(self, offset: float) -> float:
        """Return the log of the change that the total and the background agree on."""
        planes = np.array([self.earlier, self.later]) - offset
        totals = np.maximum(planes.mean(axis=1), self.noise) + 1e-30
        backgrounds = np.quantile(planes, _BACKGROUND_SHARE, axis=1)
        changes = [np.log(totals[1] / totals[0])]
        if (backgrounds > 3 * np.array(self.noise)).all():
            changes += [np.log(backgrounds[1] / backgrounds[0]), 0]
        return float(np.median(changes))


def overlap(
    earlier: PlaneCells, later: PlaneCells, offset: Offset
) -> tuple[Overlap, Ratio] | None:
    """Lay two planes on each other, where they are or where their drift puts them."""
    shifts = {(0.0, 0.0), _drift(earlier, later)}
    options = [_overlap_at(earlier, later, shift) for shift in sorted(shifts)]
    found = [(option, ratio) for option in options if (ratio := option.ratio(offset))]
    return min(found, key=lambda pair: pair[1].variance, default=None)


def commonest(values: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """Return the mode of weighted values, its width, and the samples that lie in it.

    The shortest interval that holds a large share of the weight gives a start and a
    width (Rousseeuw and Leroy 1988, "A robust scale estimator based on the shortest
    half", doi:10.1111/j.1467-9574.1988.tb01224.x). Mean shift then climbs to the mode
    (Fukunaga and Hostetler 1975, doi:10.1109/TIT.1975.1055330).
    """
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    below = np.cumsum(weights)
    ends = np.searchsorted(below, below - weights + _CORE)
    starts = np.flatnonzero(ends < len(values))
    start = starts[np.argmin(values[ends[starts]] - values[starts])]
    low, high = values[start], values[ends[start]]
    mode, width = (low + high) / 2, 1.5 * (high - low) + 1e-5
    for _ in range(_CLIMBS):
        near = weights * np.exp(-0.5 * ((values - mode) / width) ** 2)
        mode = near @ values / near.sum()
    samples = max(near.sum() ** 2 / (near @ near) / _CELLS_PER_SAMPLE, 1)
    return float(mode), float(width), float(samples)


def _by_offset(lights: list[float], offset: Offset) -> float:
    """Return a quarter of what the offset's interval does to two lights' log ratio."""
    ends = np.minimum(np.subtract(offset[1:], offset.level), _NEAREST * min(lights))
    low, high = np.log((lights[1] - ends) / (lights[0] - ends))
    return float(high - low) / 4


def _against_rival(
    logs: np.ndarray, weights: np.ndarray, mode: float, width: float
) -> tuple[float, float]:
    """Return the mode or its rival, and the expected error towards the other."""
    outside = abs(logs - mode) > _APART * width
    own = weights[~outside].sum()
    if weights[outside].sum() < _CORE * own:
        return mode, 0
    rival = commonest(logs[outside], weights[outside])[0]
    weight = weights[outside & (abs(logs - rival) < _APART * width)].sum() / own
    doubt = (rival - mode) * min(weight**_MAJORITY / (1 + weight**_MAJORITY), 0.5)
    return (
        (rival, -doubt) if weight > _CLOSE and abs(rival) < abs(mode) else (mode, doubt)
    )


def _drift(earlier: PlaneCells, later: PlaneCells) -> tuple[float, float]:
    """Return the cells by which the specimen has moved, from the cross-correlation."""
    shape = earlier.cells.shape
    match = fft.irfft2(later.spectrum * earlier.spectrum.conj(), shape)
    peak = np.unravel_index(match.argmax(), shape)
    shift = []
    for axis, (at, length) in enumerate(zip(peak, shape, strict=True)):
        line = match[:, peak[1]] if axis == 0 else match[peak[0]]
        before, top, after = line.take([at - 1, at, at + 1], mode="wrap")
        vertex = (after - before) / (2 * (2 * top - before - after) + 1e-30)
        shift.append(float((at + length // 2) % length - length // 2 + vertex))
    return shift[0], shift[1]


def _overlap_at(
    earlier: PlaneCells, later: PlaneCells, shift: tuple[float, float]
) -> Overlap:
    # Each goes half of the way, so that both are blurred alike.
    first = _moved(earlier.unclipped, np.multiply(shift, -0.5))
    second = _moved(later.unclipped, np.multiply(shift, 0.5))
    shared = np.isfinite(first) & np.isfinite(second)
    steepness = np.zeros_like(first)
    if min(first.shape) > 1:
        steepness = np.nan_to_num(np.hypot(*np.gradient(first)))
    noise = earlier.noise / 3, later.noise / 3  # Smoothing leaves a third.
    return Overlap(first[shared], second[shared], steepness[shared], noise)


def _moved(cells: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return the values at each cell plus a shift, NaN beyond the border."""
    for axis, distance in enumerate(shift):
        if distance:
            whole, share = divmod(float(distance), 1)
            index = np.arange(cells.shape[axis]) + int(whole)
            low, high = (
                cells.take(indices, axis, mode="clip") for indices in (index, index + 1)
            )
            cells = low + np.float32(share) * (high - low)
            outside = (index < 0) | (index + 1 >= len(index))
            np.moveaxis(cells, axis, 0)[outside] = np.nan
    return cells


def _smoothed(cells: np.ndarray, width: float) -> np.ndarray:
    known = np.isfinite(cells)
    total, weight = blur(np.array([np.where(known, cells, 0), known]), width, 2)
    return np.where(known, total / (weight + np.float32(1e-30)), np.float32(np.nan))
