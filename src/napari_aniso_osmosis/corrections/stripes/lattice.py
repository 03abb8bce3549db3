"""Recognise a specimen that repeats along two axes, such as wells or a grid.

Its rows go on through any gap, as stripes do, so no check can tell them apart.
"""

import numpy as np
from scipy import fft

from .bands import Bands
from .differences import Differences

_REPEATS = 0.5  # the autocorrelation of a profile one period on
_SHORTEST = 6  # pixels of a period


def is_lattice(bands: Bands, light: np.ndarray) -> bool:
    """Whether a plane repeats across some stripes, and at right angles to them too."""
    crossed = Bands.along(bands.space, bands.angle + 90)
    return _repeats(bands, light) and _repeats(crossed, light)


def _repeats(bands: Bands, light: np.ndarray) -> bool:
    steps = Differences.of(bands.cells(light), 2)
    slopes = (steps.weights * steps.values).sum(axis=0)
    alike = fft.irfft(abs(fft.rfft(slopes, 2 * len(slopes))) ** 2)[: len(slopes) // 3]
    # A period lies beyond the first lag at which the profile is unlike itself.
    first = max(int(np.argmax(alike < 0)), _SHORTEST)
    return bool(alike[first:].max(initial=0) > _REPEATS * alike[0])
