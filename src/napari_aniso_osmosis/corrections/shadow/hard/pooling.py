"""Pool the gains of a shadow that is the same in several channels or planes.

The pooled log gain is the mean that weighs each measurement by its inverse variance.
Where they disagree by more than their variances allow, its own variance grows by that
ratio (Birge 1932, "The calculation of errors by the method of least squares",
doi:10.1103/PhysRev.40.207).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.report import Point

from .edge_gains import ERRORS, LEAST_ERROR

_UNMEASURED = 1e6  # the variance of a gain that no data speaks of


class Measured(NamedTuple):
    """Log gains and their variances. Each array is (channel, region)."""

    logs: np.ndarray
    variances: np.ndarray  # from the specimen and the noise
    offset_variances: np.ndarray  # from the camera's offset, which all planes share

    @property
    def is_measured(self) -> np.ndarray:
        """Whether any data speaks of each gain."""
        return self.variances < 1

    def interval(self, channel: int) -> np.ndarray:
        """Return the (2, region) ends of a channel's 95% intervals."""
        variance = self.variances + self.offset_variances + LEAST_ERROR**2
        reach = ERRORS * np.sqrt(np.minimum(variance[channel], 1))
        return self.logs[channel] + np.array([-reach, reach])

    def of_regions(self, regions: np.ndarray) -> "Measured":
        """Return the gains of some regions. Nothing is known of the region -1."""
        logs, variances, offset_variances = (column[:, regions] for column in self)
        return Measured(logs, variances + _UNMEASURED * (regions < 0), offset_variances)


class Shared(NamedTuple):
    """The gains that all planes share, with a pixel inside each of their regions."""

    points: list[Point]
    gains: Measured


def unmeasured(regions: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one channel's row of `Measured`, for a channel that has no light."""
    return np.zeros(regions), np.full(regions, _UNMEASURED), np.zeros(regions)


def over_planes(planes: Sequence[Measured]) -> Measured:
    """Pool each channel's gains. The error of its offset does not average out."""
    logs, variances, offset_variances = np.stack(planes, axis=1)
    mean, variance, weights = _weighted_mean(logs, variances)
    return Measured(mean, variance, np.average(offset_variances, 0, weights))


def over_channels(channels: Measured) -> Measured:
    """Give all channels one gain. One with an uncertain offset has little weight."""
    variances = channels.variances + channels.offset_variances
    mean, variance, _ = _weighted_mean(channels.logs, variances)
    every = np.ones((len(variances), 1))
    return Measured(every * mean, every * variance, 0 * variances)


def _weighted_mean(
    logs: np.ndarray, variances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean along the first axis, its variance, and the weights."""
    weights = 1 / (variances + LEAST_ERROR**2)
    mean = np.average(logs, 0, weights)
    freedom = np.maximum((variances < 1).sum(axis=0) - 1, 1)
    birge_ratio = (weights * (logs - mean) ** 2).sum(axis=0) / freedom
    return mean, np.maximum(birge_ratio, 1) / weights.sum(axis=0), weights
