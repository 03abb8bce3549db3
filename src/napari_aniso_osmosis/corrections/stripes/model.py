"""Say how some stripes act: whether they are added, and whether any are bright."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.evidence.checking import check
from napari_aniso_osmosis.numerics.filters import blur

from .bands import BandCells, Bands
from .differences import POOLED_BANDS, Differences

_LAGS = 1, 3  # columns from a cell to its sides: for thin stripes, and for wider ones
_WHOLE = 0.99  # the weight of a cell that lacks no data
_NEARBY = 0.7, 3  # bands and columns that share a variance
_CALM = 0.1  # the quantile of the variances that stands for a calm background
_HELD = 3  # bands around a cell that do not predict it, as one object may span them
_REFITS = 3  # of a prediction, each with less weight on what the last one missed
_STRETCHES = 6  # along the stripes, whose depths are compared
_STEADY = 0.75  # their least over their most: shadows that start in view stay under it
_APART = 16  # columns that count as one
_CLEARLY = 2.0  # standard errors

_LENGTH = 7  # bands over which a line is averaged, so that the specimen fades
_EVERY = 3  # of the profiles, one is kept: those between say nearly the same
_SURROUNDINGS = 41  # columns, whose median is wider than a stripe
_NEIGHBOURHOOD = 36  # columns, as a Gaussian's sigma, that share a usual relief
_QUIET = 0.01  # in the log: a smaller roughness or relief counts as this
_ASKEW = 0.2  # the slope against which the specimen's own lines are measured
_BRIGHT_SHARE = 0.44  # of all relief: noise has 0.5, and shadows have less
_BRIGHT_KURTOSIS = 3.6  # of the positive relief: normal noise has 3
_ALONG = 1.9  # times the bright lines askew: less takes cells and fibres for curtains


class Added(IntEnum):
    """The evidence that stripes are added to the light."""

    NO = 0
    PROBABLY = 1
    CLEARLY = 2


def are_added(bands: Bands, light: np.ndarray) -> Added:
    """Tell a camera's line noise from shadows, by how deep the stripes are where.

    A cell's ridge is its height over its sides. Each is predicted from the rest of its
    stripe, once as a constant and once in proportion to the specimen's level. Stripes
    are added if the constant misses by less. They must also be as deep at one end as at
    the other: a shadow that starts in view fits neither, and may favour the constant.
    """
    cells = bands.cells(light, added=True)
    ridges, levels, weights = np.stack([_ridges(cells, lag) for lag in _LAGS], axis=1)
    if not weights.any():
        return Added.NO
    stripes = _stripe_numbers(bands)
    constant = _predicted(ridges, np.ones_like(levels), weights, stripes)
    if _steadiness(ridges, constant, weights) < _STEADY:
        return Added.NO
    proportional = _predicted(ridges, levels, weights, stripes)
    scale = np.where(weights > 0, np.sqrt(weights), np.nan)
    sureness = check(
        scale * (ridges - proportional),
        scale * (ridges - constant),
        np.arange(ridges.shape[-1]) // _APART,
    ).sureness
    if sureness > _CLEARLY:
        return Added.CLEARLY
    return Added.PROBABLY if sureness > 0 else Added.NO


def _ridges(cells: BandCells, lag: int) -> np.ndarray:
    """Return each cell's ridge, the level around it, and 1 / the ridge's variance."""
    values, has_data = cells.levels, cells.weights > _WHOLE
    ridges = values - (np.roll(values, lag, 1) + np.roll(values, -lag, 1)) / 2
    levels = blur(values * has_data, (0, lag))
    levels /= blur(has_data.astype(np.float32), (0, lag)) + 1e-6
    known = ndimage.minimum_filter1d(has_data, 2 * lag + 1, axis=1, mode="wrap")
    # What is perfectly flat is saturated or drawn, and shows stripes of neither kind.
    known &= ndimage.maximum_filter1d(ridges != 0, _APART, axis=1)
    ridges *= known
    variance = blur(np.diff(ridges, axis=0, prepend=ridges[1:2]) ** 2, _NEARBY)
    # No cell counts as much calmer than the background, or one would rule.
    least = np.quantile(variance[known], _CALM) / 2 if known.any() else 0
    return np.array([ridges, levels.clip(0), known / (variance + least + 1e-12)])


def _stripe_numbers(bands: Bands) -> np.ndarray:
    """Return a number for each cell's stripe. A slanted column holds several."""
    ends = ~bands.joined()
    ended = np.cumsum(ends, axis=0) - ends
    return ended * ended.shape[1] + np.arange(ended.shape[1])


def _predicted(
    ridges: np.ndarray, basis: np.ndarray, weights: np.ndarray, stripes: np.ndarray
) -> np.ndarray:
    """Predict (lag, band, column) ridges as the `basis` times a factor for each stripe.

    Cells that it misses by far lose weight, as in Cauchy's loss.
    """

    def sum_elsewhere(values: np.ndarray) -> np.ndarray:
        whole = [np.bincount(stripes.ravel(), it.ravel())[stripes] for it in values]
        held = ndimage.convolve1d(values, [1] * _HELD, 1, float, mode="constant")
        return whole - held

    trusted = weights
    for _ in range(_REFITS):
        total, unit = sum_elsewhere(trusted * ridges), sum_elsewhere(trusted * basis)
        predicted = basis * total / np.where(unit > 0, unit, np.inf)
        trusted = weights / (1 + weights * (ridges - predicted) ** 2 / 2)
    return predicted


def _steadiness(
    ridges: np.ndarray, predicted: np.ndarray, weights: np.ndarray
) -> float:
    """Return the stripes' depth in the stretch where it is least, over the most."""
    known = np.count_nonzero(weights, axis=(0, 2))
    stretch = _STRETCHES * (np.cumsum(known) - known) // known.sum()  # of each band
    shown, expected = (
        np.bincount(stretch, (weights * predicted * values).sum(axis=(0, 2)))
        for values in (ridges, predicted)
    )
    depths = shown[expected > 0] / expected[expected > 0]
    return float(depths.min() / depths.max()) if (depths > 0).any() else 0


class _Relief(NamedTuple):
    """The heights of some lines over their surroundings."""

    heights: np.ndarray  # in the log
    scores: np.ndarray  # the same, over the RMS height nearby


def has_bright_stripes(
    bands: Bands, lights: Sequence[np.ndarray], *, added: bool
) -> bool:
    """Whether lines rise above their surroundings as often as they dip, and far.

    A line's relief is its height over the median of the lines around it. Shadows only
    dip, so little of their relief is positive. Curtains rise as much as they dip, rise
    further than noise does, and rise more along the stripes than in other directions.
    """
    heights, scores = _relief(bands, lights, added=added)
    rises = scores.clip(0)
    rise_as_often = bool(rises.sum() > _BRIGHT_SHARE * abs(scores).sum())
    if added or not rise_as_often:  # Noise is no shadow unless it looks like one.
        return rise_as_often
    # The rises are half of a symmetric distribution, so they count twice.
    kurtosis = 2 * np.mean(rises**4) / np.mean(scores**2) ** 2
    if kurtosis <= _BRIGHT_KURTOSIS:
        return False
    # Bright cells rise too, but in any direction.
    askew = [_relief(bands.turned(turn), lights).heights for turn in (-_ASKEW, _ASKEW)]
    return bool(heights.clip(0).mean() > _ALONG * np.hstack(askew).clip(0).mean())


def _relief(
    bands: Bands, lights: Sequence[np.ndarray], *, added: bool = False
) -> _Relief:
    """Return the relief in some planes, where all of the surroundings have data."""
    lines = []
    for cells in (bands.cells(light, added=added) for light in lights):
        profiles = Differences.of(cells, 1).profiles(_LENGTH, _QUIET)[::_EVERY]
        around = [ndimage.median_filter(profile, _SURROUNDINGS) for profile in profiles]
        heights = profiles - around
        scores = heights / np.sqrt(blur(heights**2, (0, _NEIGHBOURHOOD)) + _QUIET**2)
        weights = cells.weights[:: _EVERY * POOLED_BANDS]
        has_data = ndimage.minimum_filter1d(weights, _SURROUNDINGS, 1, mode="wrap") > 0
        lines.append([heights[has_data], scores[has_data]])
    return _Relief(*np.hstack(lines))
