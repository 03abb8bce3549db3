"""Measure the strongest dark lines along a grid, for stripes that are few or short."""

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.threads import each

from .bands import BandCells, Bands
from .differences import POOLED_BANDS, Differences

# How far off a line's sides are, their blur, and its weight: specimens have wide ones.
_SIDES = (2, 0, 1), (5, 1, 1), (14, 3, 0.7)
_LENGTHS = 3, 12  # of short and long lines, in rows of pooled bands
_FIBRES, _LINES = 2, 6  # the strongest lines, which may be fibres, and all that count
_APART = 14  # columns between lines that count as two
_ASKEW = 0.2  # the slope against which the specimen's own lines are measured
_BY_CHANCE = 3.0  # the strength that noise gives a line
_QUIET = 0.006  # in the log: steadier lines than this are no surer
_LARGEST_SCORE = 2.5  # of one cell, so that a line must last to be strong
_COLUMNS_FOR_A_LINE = 72  # a narrow image has fewer lines that count


def line_strength(bands: Bands, light: np.ndarray) -> float:
    """Return the strength of dark lines along the grid, over that of lines askew."""
    grids = [bands.turned(turn) for turn in (0, -_ASKEW, _ASKEW)]
    along, *askew = each(lambda grid: _strength(grid.cells(light)), grids)
    return along / max(*askew, _BY_CHANCE)


def _strength(cells: BandCells) -> float:
    """Return the strength of the darkest lines but two, in standard errors."""
    best = np.zeros(cells.levels.shape[1])
    starts = range(0, len(cells.levels), POOLED_BANDS)
    for lag, width, weight in _SIDES:
        if width:
            smooth = blur(cells.levels * cells.weights, (0, width))
            log = smooth / (blur(cells.weights, (0, width)) + 1e-6)
        steps = Differences.of(BandCells(log, cells.weights) if width else cells, lag)
        rise = steps.weights * np.clip(
            steps.values / (steps.roughness + _QUIET), -_LARGEST_SCORE, _LARGEST_SCORE
        )
        parts = np.add.reduceat([rise, steps.weights], starts, axis=1)
        for length in _LENGTHS:
            total, count = ndimage.convolve1d(parts, [1] * length, 1, mode="constant")
            right = weight * total / np.sqrt(count + 1)
            best = np.maximum(best, np.minimum(right, -np.roll(right, lag, 1)).max(0))
    lines = []
    for _ in range(np.clip(len(best) // _COLUMNS_FOR_A_LINE, _FIBRES + 1, _LINES)):
        lines.append(best.max())
        best.put(best.argmax() + np.arange(-_APART, _APART + 1), 0, mode="wrap")
    return float(np.mean(lines[_FIBRES:]))
