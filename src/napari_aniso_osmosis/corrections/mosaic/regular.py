"""Place evenly spaced, pasted seams to the pixel, from all of them together.

One faint seam could lie anywhere. But a stage moves in equal steps, so the first and
the last seam fix all others, and their evidence adds up.
"""

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from .overlaps import REACH, shared_edges, sharp_part
from .slopes import FAINT, scored

_SURE = 6.0  # standard deviations of the other grids' scores
_MOST_LINES = 0.55  # the share of the lines' best evidence that must lie on the grid
_ALONE = 0.45  # the share of a pasted seam's slope that is gone two pixels off
_OFF = 4  # pixels within which the slope of a tilted seam has ended too
_MOST_STRETCH = 24  # pixels by which the comb may be off at its ends
_DEEP = np.array([1, 2, 3, 4, 3, 2, 1]) / 4  # sums slopes to a step between four pixels
_BESIDE = np.r_[[-0.5] * 4, _DEEP, [-0.5] * 4]  # the same, less the steady slope
_MEDIAN_SIZE = ndtri(0.75)  # of a standard normal variable
_FINE = np.arange(-1.5, 1.6, 0.125)  # pixels by which the second search moves the grid


def regular_seams(
    rows: np.ndarray, lines: np.ndarray, pitch: float
) -> np.ndarray | None:
    """Return the seams near `lines`, or None if they are not evenly spaced and sharp.

    `rows` are the slopes before each pixel, pooled over each row of tiles.
    """
    if len(lines) < 2:
        return None
    reach, (sharp, deep) = round(REACH * pitch), _steps(rows)
    # Stripes have slopes too, but not in one pixel alone.
    spikes = rows - (np.roll(rows, 1, axis=1) + np.roll(rows, -1, axis=1)) / 2
    energies = [_energy(steps) for steps in (sharp, spikes, deep)]
    seams = _best_grid(np.sum(energies, axis=0), lines, reach)
    if not any(_stands_out(energy, seams, reach) for energy in energies[:2]):
        return None
    if not _are_pasted(rows, seams):
        return None
    around = _around(np.nan_to_num(sharp), seams, reach)  # (row, line, offset)
    edges = [
        np.flatnonzero(shared_edges(line)) - reach for line in around.swapaxes(0, 1)
    ]
    if np.median([len(edge) for edge in edges]) < 3:
        return seams
    # A band's edges are alike in all rows of tiles. Only the seam shows their gains.
    own = _energy(sharp - np.median(np.nan_to_num(sharp), axis=0))
    by_gains = _best_grid(own, seams, reach)
    if len(rows) > 1 and _stands_out(own, by_gains, reach):
        return by_gains
    shared = np.flatnonzero(shared_edges(around.reshape(-1, 2 * reach + 1))) - reach
    if len(lines) > 2:  # Their grid lies on the same edge of each band.
        edges = [shared] * len(lines)
    middles = [(edge[0] + edge[-1]) // 2 if len(edge) > 2 else 0 for edge in edges]
    return (seams + middles).clip(1, rows.shape[1] - 1)


def step_energy(rows: np.ndarray) -> np.ndarray:
    """Return by how much steps near each pixel exceed the usual ones, in all rows."""
    energy = ndimage.maximum_filter1d(sum(map(_energy, _steps(rows))), 3)
    return energy - np.median(energy)


def step_scores(rows: np.ndarray) -> np.ndarray:
    """Return the mean square of the scores of a sharp and a deep step, in each row.

    A slope that goes on to one side is a blend's, and scores nothing.
    """
    steps, sides = _steps(rows), [np.roll(rows, by, axis=1) for by in (_OFF, -_OFF)]
    alone = abs(rows - np.clip(rows, np.fmin(*sides), np.fmax(*sides)))
    share = np.clip(np.nan_to_num(2 * alone / (abs(rows) + FAINT)) / _ALONE - 1, 0, 1)
    return np.mean([(share * scored(own, FAINT)) ** 2 for own in steps], axis=0)


def _steps(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps between single pixels, and between the means of four."""
    known = np.where(np.isfinite(rows), 0, np.nan)
    deep = ndimage.convolve1d(rows, _BESIDE, mode="constant", cval=np.nan)
    return sharp_part(rows) + known, deep


def _are_pasted(rows: np.ndarray, seams: np.ndarray) -> bool:
    """Whether the slopes end at once. At a blend's start, they go on to one side."""
    before, _, on, _, after = np.nan_to_num(_around(rows, seams, 2)).transpose(2, 0, 1)
    alone = on - on.clip(np.minimum(before, after), np.maximum(before, after))
    return bool(abs(alone).sum() > _ALONE * abs(on).sum())


def _energy(steps: np.ndarray) -> np.ndarray:
    """Return the mean square of the rows' scores at each pixel."""
    return np.mean(scored(steps, FAINT) ** 2, axis=0)


def _around(values: np.ndarray, lines: np.ndarray, reach: int) -> np.ndarray:
    """Return (..., line, offset) values on either side of some lines."""
    places = lines[:, None] + np.arange(-reach, reach + 1)
    return values[..., places.clip(0, values.shape[-1] - 1)]


def _best_grid(energy: np.ndarray, lines: np.ndarray, reach: int) -> np.ndarray:
    """Return the evenly spaced lines with the most energy, roughly and then finely."""
    grid, ranks = (
        np.linspace(lines[0], lines[-1], len(lines)),
        np.linspace(-1, 1, len(lines)),
    )
    stretch = min(_MOST_STRETCH, reach // 2)
    rough = np.arange(-reach, reach + 1.0), np.arange(-stretch, stretch + 1.0)
    for scores, (shifts, stretches) in (
        (ndimage.maximum_filter1d(energy, 3) + energy, rough),
        (energy, (_FINE, _FINE)),
    ):
        tried = (grid + shifts[:, None, None] + np.outer(stretches, ranks)).reshape(
            -1, len(grid)
        )
        pixels = np.rint(tried).astype(int).clip(1, len(energy) - 1)
        best = scores[pixels].sum(axis=1).argmax()
        grid = tried[best]
    return pixels[best]


def _stands_out(energy: np.ndarray, seams: np.ndarray, reach: int) -> bool:
    """Whether a grid has far more energy than shifted ones, and most of each line's."""
    around = _around(energy, seams, reach)
    shifted, usual = around.mean(axis=0), np.median(around)
    spread = np.median(abs(shifted - np.median(shifted))) / _MEDIAN_SIZE + 1e-9
    excess = (around - usual) / (around.max(axis=1, keepdims=True) - usual + 1e-9)
    is_sure = shifted[reach] - np.median(shifted) > _SURE * spread
    return bool(is_sure and excess[:, reach].mean() > _MOST_LINES)
