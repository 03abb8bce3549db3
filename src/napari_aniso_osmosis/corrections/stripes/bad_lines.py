"""Find a detector's bad rows and columns, and fill them in from their neighbours.

Such a line is dead, stuck, or answers the light in a way of its own. No gain mends it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.threads import each

_STANDS_OUT = 6  # times the ridges of the lines around: no shadow is so sharp
_NOT_A_GAIN = 3  # times the same, for what is left after a gain
_DEAD = 0.05  # a gain that leaves nothing to restore
_AROUND, _STEADY = 21, 101  # lines that set the usual, and pixels that share a gain
_MOST_PLACES = 192  # along a line, that are looked at


class BadLine(NamedTuple):
    """One or two rows, along axis 0, or columns."""

    axis: int
    first: int
    width: int


def find_bad_lines(lights: Sequence[np.ndarray]) -> list[BadLine]:
    """Return the lines that are bad in most of some planes, less their offset."""
    rows, columns = each(lambda axis: _bad_along(lights, axis), (0, 1))
    return rows + columns


def _bad_along(lights: Sequence[np.ndarray], axis: int) -> list[BadLine]:
    step = max(lights[0].shape[1 - axis] * len(lights) // _MOST_PLACES, 1)
    lines = np.hstack([np.moveaxis(light, axis, 0)[:, ::step] for light in lights])
    lines = np.ascontiguousarray(lines)
    found, taken = [], np.zeros(len(lines), bool)
    for width in (1, 2):
        for first in _bad(lines, width, max(_STEADY // step, 5)):
            if not taken[first - 1 : first + width + 1].any():
                taken[first : first + width] = True
                found.append(BadLine(axis, first, width))
    return found


def mended(plane: np.ndarray, bad: Sequence[BadLine]) -> np.ndarray:
    """Return a plane with straight ramps across its bad lines, in a copy."""
    plane = plane.copy() if bad else plane
    for axis, first, width in bad:
        lines = np.moveaxis(plane, axis, 0)
        shares = np.arange(1, width + 1)[:, None] / (width + 1)
        ramp = lines[first - 1] + shares * (lines[first + width] - lines[first - 1])
        np.copyto(lines[first : first + width], ramp, "unsafe", where=np.isfinite(ramp))
    return plane


def _bad(lines: np.ndarray, width: int, steady: int) -> list[int]:
    """Return the first of each `width` lines that depart from their two neighbours."""
    before, after = lines[: -width - 1], lines[width + 1 :]
    own = np.mean(
        [lines[1 + at : len(lines) - width + at] for at in range(width)], axis=0
    )
    with np.errstate(invalid="ignore"):
        # An edge of the specimen lies between its neighbours, and so is no ridge.
        ridges = np.nan_to_num(
            own - own.clip(np.minimum(before, after), np.maximum(before, after)),
            posinf=0,
            neginf=0,
        )
        changes = np.nan_to_num(abs(own - (after + before) / 2), posinf=0)
    rank = int(0.6 * own.shape[1])  # A little above the median, as ridges are often 0.
    sizes, usual = (np.sort(abs(values))[:, rank] for values in (ridges, changes))
    usual = ndimage.median_filter(usual, _AROUND, mode="mirror")
    found = []
    for at in np.flatnonzero(sizes > _STANDS_OUT * usual).tolist():
        expected = (before[at] + after[at]) / 2
        known = np.isfinite(own[at]) & (expected > 0)
        if not known.any():
            continue
        gain = ndimage.median_filter(
            own[at, known] / expected[known], steady, mode="nearest"
        )
        left = np.quantile(abs(own[at, known] - gain * expected[known]), 0.8)
        if left > _NOT_A_GAIN * usual[at] > 0 or np.median(gain) < _DEAD:
            found.append(at + 1)
    return found
