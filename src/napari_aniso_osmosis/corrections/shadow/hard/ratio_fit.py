"""Fit the ratio of the light on the two sides of a seam, with errors on both sides.

Stretch i has the values a and b, less the camera's offset, with the variances u and v.
Both are noisy views of one specimen s: ``a = ratio * s`` and ``b = s``. With the best s
put in, its squared misfit is

    z² = (a - ratio * b)² / (u + ratio² * v),

as for a line through 0 with errors in both coordinates (York and others 2004, "Unified
equations for the slope, intercept, and standard errors of the best straight line",
doi:10.1119/1.1632486). An object's edge makes z large, so each seam's ratio minimises
Student's cost,

    Σ log(1 + z² / (freedom * scale)),

by reweighting (Lange, Little and Taylor 1989, "Robust statistical modeling using the t
distribution", doi:10.1080/01621459.1989.10478852). The scale comes from the median z²
of all stretches.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

FREEDOM = 4  # Student's degrees: fewer shrug off objects' edges, and waste data
_MEDIAN_SQUARE = stdtrit(FREEDOM, 0.75) ** 2  # of Student's t with that freedom
_ROUNDS = 6  # of reweighting: accuracy against time
_WILDEST = 1e6  # ratio, which keeps the sums finite
_APART = 3  # errors from the background: fewer let noise vote, more mute dim objects


class RatioFit(NamedTuple):
    """`ratio` is (offset, seam), and the others are (offset, stretch)."""

    ratio: np.ndarray
    squared_misfit: np.ndarray  # z²
    weight: np.ndarray  # Student's, from 0 to 1
    specimen: np.ndarray  # s
    variance: np.ndarray  # of a - ratio * b


def fit_ratios(
    values: np.ndarray, variances: np.ndarray, seam: np.ndarray, offsets: np.ndarray
) -> RatioFit:
    """Fit each seam's ratio, once for each of some offsets.

    `values` and their `variances` are (2, stretch), in counts. `seam` is sorted, and
    numbers each stretch's seam from 0.
    """
    first, second = values[:, None] - offsets[:, None]
    precision = 1 / np.sqrt(variances.sum(axis=0))
    ratio = _ratio_of_sums(precision, abs(first), abs(second), seam)
    for _ in range(_ROUNDS):
        own_ratio = ratio.clip(1 / _WILDEST, _WILDEST)[:, seam]
        variance = variances[0] + own_ratio**2 * variances[1]
        squared_misfit = (first - own_ratio * second) ** 2 / variance
        scale = misfit_scale(squared_misfit)[:, None]
        weight = 1 / (1 + squared_misfit / (FREEDOM * scale))
        specimen = (own_ratio * first * variances[1] + second * variances[0]) / variance
        specimen = _shrunk_to_background(specimen, variances.prod(axis=0) / variance)
        ratio = _ratio_of_sums(weight * specimen / variance, first, second, seam)
    return RatioFit(ratio, squared_misfit, weight, specimen, variance)


def misfit_scale(squared_misfit: np.ndarray) -> np.ndarray:
    """Return the scale of z² along the last axis. It is 1 for true variances."""
    return np.median(squared_misfit, axis=-1) / _MEDIAN_SQUARE + 1e-12


def seam_sums(values: np.ndarray, seam: np.ndarray) -> np.ndarray:
    """Add up the stretches of each seam, along the last axis."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(seam, prepend=-1)), axis=-1)


def _ratio_of_sums(
    weights: np.ndarray, first: np.ndarray, second: np.ndarray, seam: np.ndarray
) -> np.ndarray:
    return seam_sums(weights * first, seam) / (
        seam_sums(weights * second, seam) + 1e-300
    )


def _shrunk_to_background(specimen: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Give the median level to stretches that differ from it by no more than noise.

    Their own level is mostly noise, which would otherwise pull the ratio.
    """
    background = np.median(specimen, axis=1, keepdims=True)
    distinctness = ((specimen - background) ** 2 / variance) ** 2
    kept = distinctness / (distinctness + _APART**4)
    return background + (specimen - background) * kept
