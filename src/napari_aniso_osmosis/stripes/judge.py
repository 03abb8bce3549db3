"""Say whether a plane has stripes along a grid, and whether some of them are bright."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..compute.filters import blur
from ..compute.threads import each
from .bands import Bands, Cells
from .differences import Differences

# How far off a line's sides are, their blur, and its weight: specimens have wide ones.
_SIDES = (2, 0, 1), (5, 1, 1), (14, 3, 0.7)
_LENGTHS = 3, 12  # of short and long lines, in fours of bands
_FIBRES, _LINES = 2, 6  # the strongest lines, which may be fibres, and all that count
_APART = 14  # columns between lines that count as two
_ASKEW = 0.2  # the slope against which the specimen's own lines are measured
_BY_CHANCE = 3.0  # the strength that noise gives a line
_QUIET = 0.006  # in the log: steadier lines than this are no surer
# Where chance gives 0.5 and 3, and shadows less.
_BRIGHT_SHARE, _BRIGHT_TAIL = 0.44, 3.6
_ALONG = 1.9  # times the bright lines askew: less takes cells and fibres for curtains


def evidence(bands: Bands, light: np.ndarray) -> float:
    """Return the strength of dark lines along the grid, over that of lines askew."""
    grids = [bands.turned(it) for it in (0, -_ASKEW, _ASKEW)]
    along, *askew = each(lambda grid: _strength(grid.cells(light)), grids)
    return along / max(*askew, _BY_CHANCE)


def _strength(cells: Cells) -> float:
    """Return the strength of the darkest lines but two, in standard errors."""
    best = np.zeros(cells.log.shape[1])
    starts = range(0, len(cells.log), 4)
    for lag, width, weight in _SIDES:
        if width:
            smooth = blur(cells.log * cells.say, (0, width))
            log = smooth / (blur(cells.say, (0, width)) + 1e-6)
        steps = Differences.of(Cells(log, cells.say) if width else cells, lag)
        rise = steps.say * np.clip(steps.values / (steps.roughness + _QUIET), -2.5, 2.5)
        parts = np.add.reduceat([rise, steps.say], starts, axis=1)
        for length in _LENGTHS:
            total, count = ndimage.convolve1d(parts, [1] * length, 1, mode="constant")
            right = weight * total / np.sqrt(count + 1)
            best = np.maximum(best, np.minimum(right, -np.roll(right, lag, 1)).max(0))
    lines = []
    for _ in range(np.clip(len(best) // 72, _FIBRES + 1, _LINES)):
        lines.append(best.max())
        best.put(best.argmax() + np.arange(-_APART, _APART + 1), 0, mode="wrap")
    return float(np.mean(lines[_FIBRES:]))


def has_bright_stripes(bands: Bands, lights: Sequence[np.ndarray]) -> bool:
    """Whether lines rise above their surroundings as often as they dip, and far."""
    relief, even = _relief(bands, lights)
    bright = even.clip(0)
    if (
        bright.sum() <= _BRIGHT_SHARE * abs(even).sum()
        or 2 * len(even) * (bright**4).sum() <= _BRIGHT_TAIL * (even**2).sum() ** 2
    ):
        return False
    # Bright cells rise too, but in any direction.
    askew = [_relief(bands.turned(it), lights)[0] for it in (-_ASKEW, _ASKEW)]
    return bool(relief.clip(0).mean() > _ALONG * np.hstack(askew).clip(0).mean())


def _relief(bands: Bands, lights: Sequence[np.ndarray]) -> np.ndarray:
    """Return the lines' heights in the log, and over those that are usual nearby."""
    lines = []
    for cells in map(bands.cells, lights):
        profiles = Differences.of(cells, 1).profiles(7, 0.01)[::3]
        relief = profiles - [ndimage.median_filter(it, 41) for it in profiles]
        even = relief / np.sqrt(blur(relief**2, (0, 36)) + 1e-4)
        inside = ndimage.minimum_filter1d(cells.say[::12], 41, 1, mode="wrap") > 0
        lines.append([relief[inside], even[inside]])
    return np.hstack(lines)
