"""Tilt the seams of a slanted grid, where the stitcher cut them so.

One that gives each pixel to the nearest tile cuts at right angles to the line between
two tiles' middles. Such a seam does not run along the pixels, and its step adds up best
along its own direction.
"""

from collections.abc import Sequence
from math import ceil, prod
from typing import NamedTuple

import numpy as np

from .slopes import Slopes
from .tiles import Tiles

_STEEPEST = np.tan(np.radians(3))
_BETTER = 1.5  # times the squared steps of straight seams, which tilted ones must have
_ASIDE, _FINE = 5, 4  # pixels that a seam's middle may move, and steps in a pixel
_MOST_PIXELS = 2**26  # of an image whose labels are drawn whole


class Seam(NamedTuple):
    """A step along `axis`, whose middle lies at a `place` along and across it."""

    axis: int
    place: int
    middle: int
    half: int  # of its length
    energy: float


class _Tilt(NamedTuple):
    shift: float  # of its middle
    slope: float
    step: float  # along it
    straight_step: float


def with_tilts(tiles: Tiles, seams: Sequence[Seam], slopes: Sequence[Slopes]) -> Tiles:
    """Return the tiles with these seams tilted, if their steps are then far sharper."""
    shape = [own.length for own in slopes]
    if prod(shape) > _MOST_PIXELS:
        return tiles
    tilts = [_best_tilt(slopes[seam.axis], seam) for seam in seams]
    tilted, straight = (np.array(tilts)[:, 2:] ** 2).sum(axis=0)
    if tilted < _BETTER * straight:
        return tiles
    labels = tiles.at(*map(np.arange, shape))
    for seam, tilt in zip(seams, tilts, strict=True):
        _redraw(labels.T if seam.axis == 0 else labels, seam, tilt)
    return Tiles.of_labels(labels)


def _best_tilt(slopes: Slopes, seam: Seam) -> _Tilt:
    reach = ceil(_STEEPEST * seam.half)
    shifts = np.arange(-_FINE * _ASIDE, _FINE * _ASIDE + 1) / _FINE
    tried = np.arange(-_FINE * reach, _FINE * reach + 1) / (_FINE * seam.half)
    steps = abs(slopes.along(seam.place + shifts, seam.middle, seam.half, tried))
    straight = steps[len(tried) // 2]
    best, shift = np.unravel_index(steps.argmax(), steps.shape)
    return _Tilt(shifts[shift], tried[best], steps.max(), straight.max())


def _redraw(labels: np.ndarray, seam: Seam, tilt: _Tilt) -> None:
    """Share the pixels near a seam out anew. It runs down the rows of `labels`."""
    reach = _ASIDE + 2 * ceil(_STEEPEST * seam.half)
    before, after = labels[seam.middle, seam.place - 1 : seam.place + 1]
    rows = np.flatnonzero(np.isin(labels[:, seam.place], (before, after)))
    start = max(seam.place - reach, 0)
    near = labels[rows[0] : rows[-1] + 1, start : seam.place + reach]
    down = np.arange(rows[0], rows[-1] + 1)[:, None] - seam.middle
    edge = np.rint(seam.place + tilt.shift + tilt.slope * down)
    sides = np.where(start + np.arange(near.shape[1]) < edge, before, after)
    np.copyto(near, sides, where=(near == before) | (near == after))
