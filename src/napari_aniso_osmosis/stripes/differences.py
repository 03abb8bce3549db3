"""Differences across the stripes, and how much the specimen disturbs them."""

from typing import NamedTuple

import numpy as np

from ..compute.filters import blur
from ..compute.jit import kernel
from .bands import Cells

_AROUND = 1.5, 5  # bands and columns that share a roughness: detail against noise


class Differences(NamedTuple):
    """From each cell to one further across, and their weights.

    A stripe's are steady along it. Their `roughness`, the usual change from band to
    band, is thus the specimen's and the noise's.
    """

    values: np.ndarray
    weights: np.ndarray
    roughness: np.ndarray

    @classmethod
    def of(cls, cells: Cells, lag: int) -> "Differences":
        """Return those over `lag` columns."""
        values, weights, change, count = np.zeros((4, *cells.levels.shape), np.float32)
        _differences(cells.levels, cells.weights, lag, values, weights, change, count)
        change, count = blur(change, _AROUND), blur(count, _AROUND)
        # A cell with no neighbours counts as rough.
        return cls(values, weights, (change + 1e-4) / (count + 1e-3))

    def profiles(self, bands: float, floor: float) -> np.ndarray:
        """Add up those of neighbours, pooled along, at every fourth band."""
        weight = self.weights / (self.roughness + floor)
        starts = range(0, len(weight), 4)
        total, count = (
            blur(np.add.reduceat(values, starts), (bands / 4, 0))
            for values in (weight * self.values, weight)
        )
        return np.cumsum(total / (count + 1e-6), axis=1)


def persistence(ridges: np.ndarray, weights: np.ndarray) -> float:
    """Return how alike (band, column) ridges are in the first third and in the last."""
    third = max(len(ridges) // 3, 1)
    first, last = (
        (weights * ridges)[bands].sum(axis=0) / (weights[bands].sum(axis=0) + 1e-30)
        for bands in (np.s_[:third], np.s_[-third:])
    )
    return float(2 * first @ last / (first @ first + last @ last + 1e-30))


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
    bands, ring = levels.shape
    for y in range(bands):
        for x in range(ring):
            other = x + lag if x + lag < ring else x + lag - ring
            values[y, x] = levels[y, other] - levels[y, x]
            weights[y, x] = min(cell_weights[y, x], cell_weights[y, other])
    for y in range(1, bands):
        for x in range(ring):
            both = min(weights[y, x], weights[y - 1, x])
            step = both * abs(values[y, x] - values[y - 1, x])
            change[y - 1, x] += step
            count[y - 1, x] += both
            change[y, x], count[y, x] = step, both
