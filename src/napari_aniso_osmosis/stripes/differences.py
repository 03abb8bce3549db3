"""Differences across the stripes, and how much the specimen disturbs them."""

from typing import NamedTuple

import numpy as np

from ..compute.filters import blur
from ..compute.jit import kernel
from .bands import Cells

_AROUND = 1.5, 5  # bands and columns that share a roughness: detail against noise


class Differences(NamedTuple):
    """From each cell to one further across, and their say.

    A stripe's are steady along it. Their `roughness`, the usual change from band to
    band, is thus the specimen's and the noise's.
    """

    values: np.ndarray
    say: np.ndarray
    roughness: np.ndarray

    @classmethod
    def of(cls, cells: Cells, lag: int) -> "Differences":
        """Return those over `lag` columns."""
        values, say, change, count = np.zeros((4, *cells.log.shape), np.float32)
        _differences(cells.log, cells.say, lag, values, say, change, count)
        change, count = blur(change, _AROUND), blur(count, _AROUND)
        # A cell with no neighbours counts as rough.
        return cls(values, say, (change + 1e-4) / (count + 1e-3))

    def profiles(self, bands: float, floor: float) -> np.ndarray:
        """Add up those of neighbours, pooled along, at every fourth band."""
        weight = self.say / (self.roughness + floor)
        starts = range(0, len(weight), 4)
        total, count = (
            blur(np.add.reduceat(it, starts), (bands / 4, 0))
            for it in (weight * self.values, weight)
        )
        return np.cumsum(total / (count + 1e-6), axis=1)


@kernel
def _differences(
    log: np.ndarray,
    cell_say: np.ndarray,
    lag: int,
    values: np.ndarray,
    say: np.ndarray,
    change: np.ndarray,
    count: np.ndarray,
) -> None:
    bands, ring = log.shape
    for y in range(bands):
        for x in range(ring):
            other = x + lag if x + lag < ring else x + lag - ring
            values[y, x] = log[y, other] - log[y, x]
            say[y, x] = min(cell_say[y, x], cell_say[y, other])
    for y in range(1, bands):
        for x in range(ring):
            both = min(say[y, x], say[y - 1, x])
            step = both * abs(values[y, x] - values[y - 1, x])
            change[y - 1, x] += step
            count[y - 1, x] += both
            change[y, x], count[y, x] = step, both
