"""Differences across the stripes, and how much the specimen disturbs them."""

from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.jit import kernel

from .bands import BandCells

_AROUND = 1.5, 5  # bands and columns that share a roughness: detail against noise
POOLED_BANDS = 4  # in a row of a profile: detail against time


class Differences(NamedTuple):
    """From each cell to one further across, and their weights.

    A stripe's are steady along it. Their `roughness`, the usual change from band to
    band, is thus the specimen's and the noise's.
    """

    values: np.ndarray
    weights: np.ndarray
    roughness: np.ndarray

    @classmethod
    def of(cls, cells: BandCells, lag: int) -> "Differences":
        """Return those over `lag` columns."""
        values, weights, change, count = np.zeros((4, *cells.levels.shape), np.float32)
        _differences(cells.levels, cells.weights, lag, values, weights, change, count)
        change, count = blur(change, _AROUND), blur(count, _AROUND)
        # A cell with no neighbours counts as rough.
        return cls(values, weights, (change + 1e-4) / (count + 1e-3))

    def profiles(self, bands: float, floor: float) -> np.ndarray:
        """Return the level across the stripes, for every `POOLED_BANDS` bands.

        It adds up neighbours' differences, which are first averaged over so many
        `bands` along the stripes. A roughness below `floor` adds no weight.
        """
        weight = self.weights / (self.roughness + floor)
        starts = range(0, len(weight), POOLED_BANDS)
        total, count = (
            blur(np.add.reduceat(values, starts), (bands / POOLED_BANDS, 0))
            for values in (weight * self.values, weight)
        )
        return np.cumsum(total / (count + 1e-6), axis=1)


@kernel
def _differences(
    levels: np.ndarray,
    cell_weights: np.ndarray,
    lag: int,
    values: np.ndarray,
    weights: np.ndarray,
    change: np.ndarray,
    count: np.ndarray,
) -> None:
    bands, column_count = levels.shape
    for y in range(bands):
        for x in range(column_count):
            other = x + lag if x + lag < column_count else x + lag - column_count
            values[y, x] = levels[y, other] - levels[y, x]
            weights[y, x] = min(cell_weights[y, x], cell_weights[y, other])
    for y in range(1, bands):
        for x in range(column_count):
            both = min(weights[y, x], weights[y - 1, x])
            step = both * abs(values[y, x] - values[y - 1, x])
            change[y - 1, x] += step
            count[y - 1, x] += both
            change[y, x], count[y, x] = step, both
