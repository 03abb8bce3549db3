"""The time steps of a soft shadow: its light diffuses in from the area's rim.

That is osmosis with this drift on an even specimen, followed on the area's cells.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .area import Area
from .operators import GridOperators

_STEPS = 8  # implicit ones between two frames: accuracy against time


class LightDiffusion:
    """Gives the light that is still missing, at times that do not fall."""

    def __init__(self, area: Area, logs: np.ndarray, spacing: np.ndarray) -> None:
        slopes = zip(GridOperators(area.inside).first, area.cell * spacing, strict=True)
        self._rates = sum(
            difference.T @ difference / size**2 for difference, size in slopes
        )
        self._inside, self._time = area.inside, 0.0
        self.missing = 1 - np.exp(logs[:, area.inside].T)

    def logs(self, time: float) -> np.ndarray:
        """Advance to `time`, and return (channel, *cells) logs of the light."""
        step = (time - self._time) / _STEPS
        factors = splu(
            (sparse.eye_array(len(self.missing)) + step * self._rates).tocsc()
        )
        for _ in range(_STEPS):
            self.missing = factors.solve(self.missing)
        logs, self._time = np.zeros((self.missing.shape[1], *self._inside.shape)), time
        logs[:, self._inside] = np.log1p(-self.missing.T)
        return logs
