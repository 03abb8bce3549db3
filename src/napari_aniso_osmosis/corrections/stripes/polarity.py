"""Say whether some stripes are bright, as curtains and line noise are.

A line's relief is its height over the median of the lines around it. Shadows only dip,
so little of their relief is positive. Bright stripes rise as much as they dip, rise
further than noise does, and rise more along the stripes than in other directions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import blur

from .bands import Bands
from .differences import POOLED_BANDS, Differences

_LENGTH = 7  # bands over which a line is averaged, so that the specimen fades
_EVERY = 3  # of the profiles, one is kept: those between say nearly the same
_SURROUNDINGS = 41  # columns, whose median is wider than a stripe
_NEIGHBOURHOOD = 36  # columns, as a Gaussian's sigma, that share a usual relief
_QUIET = 0.01  # in the log: a smaller roughness or relief counts as this
_ASKEW = 0.2  # the slope against which the specimen's own lines are measured
_BRIGHT_SHARE = 0.44  # of all relief: noise has 0.5, and shadows have less
_BRIGHT_KURTOSIS = 3.6  # of the positive relief: normal noise has 3
_ALONG = 1.9  # times the bright lines askew: less takes cells and fibres for curtains


class _Relief(NamedTuple):
    """The heights of some lines over their surroundings."""

    heights: np.ndarray  # in the log
    scores: np.ndarray  # the same, over the RMS height nearby


def has_bright_stripes(
    bands: Bands, lights: Sequence[np.ndarray], *, added: bool
) -> bool:
    """Whether lines rise above their surroundings as often as they dip, and far."""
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
