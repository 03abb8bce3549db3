"""How the noise grows with the signal, from small patches of an image.

In a patch's cosine transform, white noise fills all frequencies alike, while texture,
denoising and compression leave the highest emptier than the middle ones. Patches are
chosen by their middle frequencies, so the choice does not bias the highest. Where fine
texture fills the middle ones, both bands move up.

This follows Colom and Buades 2013, "Analysis and extension of the Ponomarenko et al.
method, estimating a noise curve from a single image", doi:10.5201/ipol.2013.45.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_SIDE = 5
_PATCHES = 16_000  # accuracy against time
_BINS, _SMALLEST_BIN = 20, 25  # levels, and their patches: reach against steadiness
_CALMEST = 0.6  # of a level's patches: fewer shun texture, more steady the variance
_LEAST_ERROR = 0.01  # of a variance: no camera is more regular than this
_TEXTURE = 0.25  # of the middle frequencies' excess, may be in the highest too
_WHITE = 1.6  # a greater excess than this ratio is no camera's noise
_BANDS = (3, 4), (5, 6, 7, 8), (5,), (6, 7, 8)  # middle and highest, then moved up
_DIMMEST = 0.005  # quantile: lower lets dead pixels set it
_THINNING, _BINS_BY_VALUE = (
    0.7,
    10,
)  # each bin reaches this share of the next's brightness
_BY_CHANCE = 3  # standard errors by which the dimmest patches lie below their level
_OUTLIER = 2.3  # times the variance: a patch with more holds a spot or a hot pixel


def patches(image: np.ndarray, count: int = _PATCHES) -> np.ndarray:
    """Return rows of patches' means, third moments, variances, and bands' powers.

    Patches that are flat or lack data are left out.
    """
    if min(image.shape[-2:]) < _SIDE:
        return np.empty((3 + len(_BANDS), 0))
    views = sliding_window_view(image, (_SIDE, _SIDE), (-2, -1))
    step = max(int((image.size / count) ** (1 / image.ndim)), 2)
    values = views[(slice(None, None, step),) * image.ndim].reshape(-1, _SIDE**2)
    values = values[np.isfinite(values).all(axis=1)].astype(float)
    basis, bands, share = _cosines()
    mean = values.mean(axis=1)
    centred = values - mean[:, None]
    waves = centred @ basis.T
    variance = np.einsum("pi,pi->p", centred, centred) / (_SIDE**2 - 1)
    fine, power = waves @ basis, waves**2
    third = np.einsum("pi,pi->p", fine * fine, fine) / share
    rows = np.array(
        [mean, third, variance, *(power[:, band].mean(axis=1) for band in bands)]
    )
    return rows[:, np.ptp(values, axis=1) > 0] if len(values) else rows


class Background(NamedTuple):
    """The noise of the dimmest patches: its variance, and its skewness."""

    level: float
    reach: float  # the highest level that its noise gives a patch
    variance: float
    skewness: float
    error: float  # of the skewness


@dataclass(frozen=True)
class Noise:
    """The variance at several levels of brightness, and its standard error."""

    level: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    white: np.ndarray  # whether the level holds little but noise
    ceiling: float  # no offset can be higher
    positive: bool  # whether every patch is
    background: Background | None = None  # if it holds little but noise

    @classmethod
    def of(cls, rows: np.ndarray) -> "Noise | None":
        """Bin `patches` by their brightness, if there are enough."""
        rows = rows[:, np.argsort(rows[0])]
        mean = rows[0]
        if len(mean) < _SMALLEST_BIN:
            return None
        # Even in rank for the background, and in brightness for sparse objects.
        dimmest, top = np.quantile(mean, [_DIMMEST, 1 - _DIMMEST])
        by_value = np.searchsorted(
            mean, dimmest + (top - dimmest) * _THINNING ** np.arange(_BINS_BY_VALUE)
        )
        cuts = [0]
        for cut in np.sort(
            [*np.linspace(0, len(mean), _BINS // 2, dtype=int), *by_value]
        ):
            if min(cut - cuts[-1], len(mean) - cut) >= _SMALLEST_BIN:
                cuts.append(cut)
        parts = np.split(rows, cuts[1:], axis=1)
        found = [_whitest(means, *powers) for means, _, _, *powers in parts]
        level, variance, error, excess = np.transpose(found)
        # Noise alone puts the dimmest patches this far below their true level.
        by_chance = _BY_CHANCE * float(np.sqrt(variance[0])) / _SIDE
        background = _background(rows[:, mean <= dimmest + 2 * by_chance], variance[0])
        ceiling, white = float(dimmest + by_chance), excess < _WHITE
        return cls(level, variance, error, white, ceiling, mean[0] > 0, background)


def _background(rows: np.ndarray, variance: float) -> Background | None:
    """Return the noise of some patches that are equally dim, if it is white."""
    calm = rows[2] < _OUTLIER * variance
    if calm.sum() < _SMALLEST_BIN:
        return None
    level, third, _, middle, high = rows[:5, calm].mean(axis=1)
    if middle >= _WHITE * high:
        return None
    cube = ((middle + high) / 2) ** 1.5
    chance = rows[1, calm].std() / np.sqrt(calm.sum()) / cube
    # The texture that shows in the middle frequencies may have any skewness.
    error = np.hypot(chance, 2 * max(middle / high - 1, 0) ** 1.5)
    return Background(level, rows[0].max(), high, third / cube, error)


def _whitest(mean: np.ndarray, *powers: np.ndarray) -> list[float]:
    """Return `_level` of the usual bands, or of the higher if only they are white."""
    usual = _level(mean, *powers[:2])
    if usual[-1] >= _WHITE and (moved := _level(mean, *powers[2:]))[-1] < _WHITE:
        return moved
    return usual


def _level(mean: np.ndarray, middle: np.ndarray, high: np.ndarray) -> list[float]:
    """Return some patches' level, variance and its error, and the middle's excess."""
    calm = middle <= np.quantile(middle, _CALMEST)
    variance = high[calm].mean() + 1e-300
    excess = np.median(middle) / (np.median(high) + 1e-300)
    chance = high[calm].std() / variance / np.sqrt(calm.sum())
    error = np.hypot(np.hypot(chance, _LEAST_ERROR), _TEXTURE * max(excess - 1, 0))
    return [mean[calm].mean(), variance, variance * error, excess]


@cache
def _cosines() -> tuple[np.ndarray, list[np.ndarray], float]:
    """Return the fine waves, their bands, and how much third moment they keep."""
    order = np.arange(_SIDE)
    waves = np.cos(np.pi * order[:, None] * (order + 0.5) / _SIDE)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    frequency = np.add.outer(order, order).ravel()
    used = frequency >= 3
    bands = [np.isin(frequency[used], band) for band in _BANDS]
    basis = np.kron(waves, waves)[used]
    return basis, bands, float(np.sum((basis.T @ basis) ** 3))
