"""What the growth of the noise with the signal says about the camera's offset.

A camera with a gain of g counts for each electron, a read noise of r electrons and an
offset d records a mean level m with the variance

    g (m - d) + (g r)².

That is a line in m (Foi and others 2008, "Practical Poissonian-Gaussian noise modeling
and fitting for single-image raw-data", doi:10.1109/TIP.2008.2001399). Its slope is g,
and it reaches 0 at m = d - g r². So the line tells d once r is known. We do not know r,
and average over the read noises that cameras have.

Over a dark background that leaves d open by a count or two, which is much of the light.
There the noise's skewness tells photons from read noise: the third moment of Poisson's
distribution is g² (m - d), and that of read noise is 0.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from .noise import Background, Noise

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
_CLEAR_SLOPE = 3  # standard errors by which the variance must grow, or be skewed
# The errors of a skewness: read noise has a little, and a multiplier adds a share.
_SKEW_OF_READOUT, _SKEW_OF_GAIN = 0.02, 0.1
_ODD_SKEW = 0.002  # the chance that it has another cause altogether


class Doubts(NamedTuple):
    """How far the noise may mislead.

    Attributes
    ----------
    mimic : float
        The share of images with no offset whose fine texture mimics a camera's noise.
    stray : float
        The chance that noise which looks like a camera's says nothing at all.
    bend : float
        The error that texture gives the line's root, as a share of its distance.
    skewness : bool
        Whether the pixels are likely to be raw, so that their skewness counts.
    """

    mimic: float
    stray: float
    bend: float
    skewness: bool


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


def shot_noise_evidence(noise: Noise, doubts: Doubts) -> Evidence | None:
    """Return the likelihood of offsets, or None if the noise is no camera's."""
    background = noise.background if doubts.skewness else None
    if background:
        # Noise alone has sorted its patches into levels, whose line says the same as
        # its skewness and would mislead about the gain. So one of them stands for all.
        nearest = abs(noise.level - background.level).argmin()
        apart = (noise.level > background.reach) | (noise.level == noise.level[nearest])
        noise = replace(noise, white=noise.white & apart)
    line = _rising_line(noise)
    if not (line or background):
        return None
    read_noises, chances = _read_noises()
    as_texture = doubts.mimic * _likelihood_as_texture(noise, line) if line else 0

    def likelihood(offsets: np.ndarray) -> np.ndarray:
        density = np.ones((len(offsets), len(read_noises)))
        if line:
            below = offsets[:, None] - noise.level[0]
            density *= _fit_of_line(line, below, read_noises, doubts.bend)
            density += doubts.stray + as_texture * (offsets[:, None] == 0)
        if background:
            density *= _fit_of_skewness(background, offsets[:, None], read_noises)
        return np.log(density @ chances)

    return likelihood


def _rising_line(noise: Noise) -> VarianceLine | None:
    """Return the line through the white levels, if it clearly rises."""
    if noise.white.sum() < _FEWEST_LEVELS:
        return None
    # From the dimmest level, so that a large offset costs no digits.
    signal = noise.level[noise.white] - noise.level[0]
    line = fit_variance_line(
        signal, noise.variance[noise.white], noise.error[noise.white]
    )
    rises = line.slope >= _CLEAR_SLOPE * np.sqrt(abs(line.covariance[1, 1]))
    return line if rises else None


def _fit_of_line(
    line: VarianceLine, offsets: np.ndarray, read_noises: np.ndarray, bend: float
) -> np.ndarray:
    """Return the (offset, read noise) likelihood. Offsets count from the base."""
    (base_variance, covariance), (_, slope_variance) = line.covariance
    root = offsets - line.slope * read_noises**2  # where the line should be 0
    variance = base_variance + 2 * root * covariance + root**2 * slope_variance
    variance += (_BETWEEN_QUANTILES * (line.slope * read_noises) ** 2) ** 2
    variance += (bend * line.base) ** 2
    return _student((line.base + line.slope * root) ** 2 / variance)


def _fit_of_skewness(
    background: Background, offsets: np.ndarray, read_noises: np.ndarray
) -> np.ndarray:
    """Return the (offset, read noise) likelihood of the background's skewness."""
    # In units of the noise, the gain solves 1 = gain * light + (gain * read noise)².
    light = np.maximum(background.level - offsets, 0) / np.sqrt(background.variance)
    gain = 2 / (light + np.hypot(light, 2 * read_noises))
    variance = background.error**2 + _SKEW_OF_READOUT**2
    is_skewed = background.skewness > _CLEAR_SLOPE * np.sqrt(variance)
    variance += (_SKEW_OF_GAIN * background.skewness) ** 2
    fit = _student((gain**2 * light - background.skewness) ** 2 / variance)
    # Few photons and many can be equally skewed. Each factor of light is then as likely
    # as any other, or the many would win by their wider range.
    return (fit / np.maximum(light, 1) if is_skewed else fit) + _ODD_SKEW


def _student(squared_misfit: np.ndarray) -> np.ndarray:
    """Return Student's t density, scaled to 1 at its peak."""
    return (1 + squared_misfit / _LINE_FREEDOM) ** (-(_LINE_FREEDOM + 1) / 2)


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
    return float(np.exp(-worse_by / (2 * line.overdispersion)))
