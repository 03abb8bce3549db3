"""Take the even background of a fluorescence image as evidence for the light.

Slopes tell the light only along paths that avoid the objects, and add up their noise on
the way. But between bright objects, the specimen has one level everywhere. So each calm
cell says how much light it lacks, wherever it lies.

Real objects also glow: light from out of focus raises the background round them, and
would hide a part of the shadow. That glow is modelled as a blurred copy of the objects.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

_CALM = 0.25  # the quantile of the cells' roughness that stands for the background's
_ONE_SIDED = 3  # times as far above the background as below it, for its objects
_LEAST_SPREAD = 0.01  # in the log
_ALIKE = 30  # cells that count as one
_DARKER = 0.05  # objects only add light, so a darker cell loses its weight this slowly
_QUANTILES = 0.2, 0.5, 0.8  # that give the background's level and spread
_BETWEEN_THEM = np.ptp(ndtri(_QUANTILES))  # in standard deviations
_EXTREME = 0.02  # the share of the cells that may be darkest or brightest by chance
_NEARLY_CALM = 1.5  # times the background's roughness, at which a cell counts half
GLOW_WIDTHS = 3, 6, 12, 24  # cells: the Gaussians whose sum is an object's glow
_GLOWING = 1.3  # times the background, above which a cell is an object


@dataclass(frozen=True)
class Background:
    """The log level of the calm cells in full light, and their spread."""

    level: float
    spread: float

    @classmethod
    def of(cls, logs: np.ndarray, inside: np.ndarray) -> "Background | None":
        """Measure (plane, *cells) logs outside an area, if they show bright objects."""
        lit = np.isfinite(logs) & ~inside
        if lit.sum() < _ALIKE:
            return None
        weights = _calmness(logs)[lit]
        low, level, high = np.quantile(
            logs[lit], _QUANTILES, weights=weights, method="inverted_cdf"
        )
        darkest = np.quantile(logs[lit], _EXTREME)
        brightest = np.nanquantile(logs, 1 - _EXTREME)
        if brightest - level < _ONE_SIDED * (level - darkest + _LEAST_SPREAD):
            return None
        return cls(level, (high - low) / _BETWEEN_THEM + _LEAST_SPREAD)

    def evidence(
        self, logs: np.ndarray, light: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's weight and weighted light, given an earlier `light`."""
        excess = np.nan_to_num(logs - light - self.level)
        variance = self.spread**2 + np.where(excess > 0, 1, _DARKER) * excess**2
        weights = _calmness(logs - light) / (_ALIKE * variance)
        return weights.sum(axis=0), (weights * (excess + light)).sum(axis=0)


def glow_of(specimen: np.ndarray, amounts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what glow adds to the log, and its derivative by each of the `amounts`.

    `specimen` is the log of the cells' light over the background's, with no shadow.
    """
    objects = np.maximum(np.exp(np.nan_to_num(specimen)) - _GLOWING, 0)
    spread = np.array(
        [ndimage.gaussian_filter(objects, width) for width in GLOW_WIDTHS]
    )
    level = 1 + np.tensordot(amounts, spread, 1)
    return np.log(level), spread / level


def _calmness(logs: np.ndarray) -> np.ndarray:
    """Return about 1 for the calmest cells, and 0 near objects or without data."""
    known = np.isfinite(logs)
    if not known.any():
        return np.zeros(logs.shape)
    size = (1, *[3] * (logs.ndim - 1))
    roughness = ndimage.morphological_gradient(np.nan_to_num(logs), size)
    usual = _NEARLY_CALM * np.quantile(roughness[known], _CALM) + 1e-4
    return known / (1 + (roughness / usual) ** 4)
