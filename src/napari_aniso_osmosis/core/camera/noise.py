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


def patches(image: np.ndarray, count: int = _PATCHES) -> np.ndarray:
    """Return rows of patches' means, and their power in each of the bands.

    Patches that are flat or lack data are left out.
    """
    if min(image.shape[-2:]) < _SIDE:
        return np.empty((1 + len(_BANDS), 0))
    views = sliding_window_view(image, (_SIDE, _SIDE), (-2, -1))
    step = max(int((image.size / count) ** (1 / image.ndim)), 2)
    values = views[(slice(None, None, step),) * image.ndim].reshape(-1, _SIDE**2)
    values = values[np.isfinite(values).all(axis=1)].astype(float)
    basis, bands = _cosines()
    mean = values.mean(axis=1)
    power = np.einsum("pi,ki->pk", values - mean[:, None], basis) ** 2
    rows = np.array([mean, *(power[:, band].mean(axis=1) for band in bands)])
    return rows[:, np.ptp(values, axis=1) > 0] if len(values) else rows


@dataclass(frozen=True)
class Noise:
    """The variance at several levels of brightness, and its standard error."""

    level: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    white: np.ndarray  # whether the level holds little but noise
    ceiling: float  # no offset can be higher
    positive: bool  # whether every patch is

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
        found = [_whitest(*part) for part in np.split(rows, cuts[1:], axis=1)]
        level, variance, error, excess = np.transpose(found)
        # Noise alone puts the dimmest patches this far below their true level.
        ceiling = dimmest + _BY_CHANCE * np.sqrt(variance[0]) / _SIDE
        return cls(level, variance, error, excess < _WHITE, float(ceiling), mean[0] > 0)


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
def _cosines() -> tuple[np.ndarray, list[np.ndarray]]:
    order = np.arange(_SIDE)
    waves = np.cos(np.pi * order[:, None] * (order + 0.5) / _SIDE)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    frequency = np.add.outer(order, order).ravel()
    used = frequency >= 3
    bands = [np.isin(frequency[used], band) for band in _BANDS]
    return np.kron(waves, waves)[used], bands
