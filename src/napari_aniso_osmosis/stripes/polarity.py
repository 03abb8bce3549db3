"""Say whether some stripes are bright, as curtains and line noise are."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..compute.filters import blur
from .bands import Bands
from .differences import Differences

_ASKEW = 0.2  # the slope against which the specimen's own lines are measured
# Where chance gives 0.5 and 3, and shadows less.
_BRIGHT_SHARE, _BRIGHT_TAIL = 0.44, 3.6
_ALONG = 1.9  # times the bright lines askew: less takes cells and fibres for curtains


def has_bright_stripes(
    bands: Bands, lights: Sequence[np.ndarray], *, added: bool
) -> bool:
    """Whether lines rise above their surroundings as often as they dip, and far."""
    relief, even = _relief(bands, lights, added=added)
    bright = even.clip(0)
    if added:  # Noise is no shadow unless it looks like one.
        return bool(bright.sum() > _BRIGHT_SHARE * abs(even).sum())
    if (
        bright.sum() <= _BRIGHT_SHARE * abs(even).sum()
        or 2 * len(even) * (bright**4).sum() <= _BRIGHT_TAIL * (even**2).sum() ** 2
    ):
        return False
    # Bright cells rise too, but in any direction.
    askew = [_relief(bands.turned(turn), lights)[0] for turn in (-_ASKEW, _ASKEW)]
    return bool(relief.clip(0).mean() > _ALONG * np.hstack(askew).clip(0).mean())


def _relief(
    bands: Bands, lights: Sequence[np.ndarray], *, added: bool = False
) -> np.ndarray:
    """Return the lines' heights, and those over those that are usual nearby."""
    lines = []
    for cells in (bands.cells(light, added=added) for light in lights):
        profiles = Differences.of(cells, 1).profiles(7, 0.01)[::3]
        relief = profiles - [ndimage.median_filter(profile, 41) for profile in profiles]
        even = relief / np.sqrt(blur(relief**2, (0, 36)) + 1e-4)
        inside = ndimage.minimum_filter1d(cells.weights[::12], 41, 1, mode="wrap") > 0
        lines.append([relief[inside], even[inside]])
    return np.hstack(lines)
