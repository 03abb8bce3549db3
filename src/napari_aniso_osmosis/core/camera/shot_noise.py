"""What the growth of the noise with the signal says about the camera's offset.

A camera with a gain of g counts for each electron, a read noise of r electrons and an
offset d records a mean level m with the variance

    g (m - d) + (g r)².

That is a line in m (Foi and others 2008, "Practical Poissonian-Gaussian noise modeling
and fitting for single-image raw-data", doi:10.1109/TIP.2008.2001399). Its slope is g,
and it reaches 0 at m = d - g r². So the line tells d once r is known. We do not know r,
and average over the read noises that cameras have.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from .noise import Noise

Evidence = Callable[[np.ndarray], np.ndarray]
"""The log likelihood of each of some offsets, but for a constant."""

# Read noise in electrons, its spread in the log, and how common it is: in scientific
# CMOS cameras, and in others. Wider ones suit more cameras, and widen the intervals.
_READ_NOISE = (1.5, 0.3, 0.985), (5.0, 0.6, 0.015)
_QUANTILES = 32  # that stand for each of those two distributions
_BETWEEN_QUANTILES = 0.1  # of the read variance: an error that bridges their gaps
_FEWEST_LEVELS = 3  # a line and its scatter need so many
_ROUNDS = 6  # of reweighting: accuracy against time
# Student's degrees of freedom: for one level's misfit, which texture may inflate, and
# for the fitted line's, which averages many levels.
_LEVEL_FREEDOM, _LINE_FREEDOM = 4, 8
_CLEAR_SLOPE = 3  # standard errors by which the variance must grow with the signal
_MIMIC = 0.011  # the share of images whose fine texture mimics a camera's noise
_STRAY = 1e-7  # the chance that noise which looks like a camera's misleads altogether


class VarianceLine(NamedTuple):
    """``variance = base + slope * (level - dimmest level)``, in counts.

    Attributes
    ----------
    covariance : (2, 2) array
        Of the base and the slope.
    weights : (level,) array
        From 1 for a level on the line, towards 0 for one far off it.
    chi_square : float
        The weighted sum of squared misfits, in the levels' standard errors.
    overdispersion : float
        By how much that exceeds its expectation, and at least 1.
    """

    base: float
    slope: float
    covariance: np.ndarray
    weights: np.ndarray
    chi_square: float
    overdispersion: float


def fit_variance_line(
    signal: np.ndarray, variance: np.ndarray, error: np.ndarray
) -> VarianceLine:
    """Fit a line to (level,) variances with standard errors, under Student's t.

    This minimises ``Σ log(1 + misfit² / freedom)`` by reweighted least squares (Lange,
    Little and Taylor 1989, "Robust statistical modeling using the t distribution",
    doi:10.1080/01621459.1989.10478852).
    """
    weights = np.ones(len(signal))
    design = np.column_stack([weights, signal]) / error[:, None]
    for _ in range(_ROUNDS):
        normal = (design.T * weights) @ design
        covariance = np.linalg.pinv(normal, 1e-30, hermitian=True)
        line = covariance @ design.T @ (weights * variance / error)
        squared_misfits = (variance / error - design @ line) ** 2
        weights = 1 / (1 + squared_misfits / _LEVEL_FREEDOM)
    chi_square = weights @ squared_misfits
    overdispersion = max(1, chi_square / (len(signal) - len(line)))
    base, slope = line
    return VarianceLine(
        base, slope, overdispersion * covariance, weights, chi_square, overdispersion
    )


def shot_noise_evidence(noise: Noise) -> Evidence | None:
    """Return the likelihood of offsets, or None if the noise is no camera's."""
    if noise.white.sum() < _FEWEST_LEVELS:
        return None
    # From the dimmest level, so that a large offset costs no digits.
    signal = noise.level[noise.white] - noise.level[0]
    line = fit_variance_line(
        signal, noise.variance[noise.white], noise.error[noise.white]
    )
    (base_variance, covariance), (_, slope_variance) = line.covariance
    if line.slope < _CLEAR_SLOPE * np.sqrt(abs(slope_variance)):
        return None
    read_noises, chances = _read_noises()
    as_texture = _likelihood_as_texture(noise, line)

    def likelihood(offsets: np.ndarray) -> np.ndarray:
        # For each (offset, read noise): the signal at which the line should be 0.
        root = offsets[:, None] - noise.level[0] - line.slope * read_noises**2
        misfit = line.base + line.slope * root
        variance = base_variance + 2 * root * covariance + root**2 * slope_variance
        variance += (_BETWEEN_QUANTILES * (line.slope * read_noises) ** 2) ** 2
        # Student's t density, which is 1 at its peak.
        exponent = -(_LINE_FREEDOM + 1) / 2
        density = (1 + misfit**2 / (_LINE_FREEDOM * variance)) ** exponent
        return np.log(density @ chances + _STRAY + as_texture * (offsets == 0))

    return likelihood


def _read_noises() -> tuple[np.ndarray, np.ndarray]:
    """Return read noises in electrons that stand for all cameras, and their chances."""
    medians, spreads, shares = np.transpose(_READ_NOISE)[..., None]
    normal_quantiles = ndtri(np.arange(0.5, _QUANTILES) / _QUANTILES)
    read_noises = medians * np.exp(spreads * normal_quantiles)
    return read_noises.ravel(), shares.repeat(_QUANTILES) / _QUANTILES


def _likelihood_as_texture(noise: Noise, line: VarianceLine) -> float:
    """Return the likelihood that there is no offset, and texture bends the line.

    Fine texture grows with the square of the light. So the rival model is a parabola
    with no negative coefficient, which is compared with the line by their misfits.
    """
    levels = noise.level[noise.white] / abs(noise.level).max()
    scale = np.sqrt(line.weights) / noise.error[noise.white]
    parabola = levels[:, None] ** np.arange(3) * scale[:, None]
    chi_square = nnls(parabola, scale * noise.variance[noise.white])[1] ** 2
    worse_by = max(chi_square - line.chi_square, 0)
    return float(_MIMIC * np.exp(-worse_by / (2 * line.overdispersion)))
