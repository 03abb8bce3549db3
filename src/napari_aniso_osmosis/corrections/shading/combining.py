"""Combine the frames of a reference into one, without their accidents.

The result is the mean, less the values that lie far from the frames' median: debris on
a slide that was moved, or a cosmic ray. That is the sigma-clipped mean of astronomy.
Frames are read one by one, so a long stack takes little memory.
"""

from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.no_data import with_clipped, without_no_data
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.numerics.arrays import Array

SATURATED = 0.01
"""The share of clipped pixels that spoils a frame."""
_FOR_MEDIAN = 7  # frames: more outvote more accidents, and take memory
_FAR = 3.5  # times the distance from the median within which 9 in 10 values lie
_UNLIT = 0.1  # of the brightest frame: a dimmer one had its shutter closed
_LIMITS = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]


class Combined(NamedTuple):
    """One channel's mean frame, and how clipping has touched it."""

    frame: np.ndarray
    clipped: float = 0  # the largest share of the pixels, in the frames that were used
    left_out: int = 0  # frames, because they were clipped


def combined_dark(frames: Array) -> np.ndarray:
    """Combine (frame, row, column) images of no light."""
    return _clipped_mean(frames, dict.fromkeys(range(len(frames)), 1.0), np.zeros(()))


def combined_bright(frames: Array, dark: np.ndarray) -> Combined:
    """Combine (frame, row, column) images of an even sample, of any exposures."""
    levels, clipped = np.zeros((2, len(frames)))
    for at in range(len(frames)):
        frame = np.asarray(frames[at], float)
        light = (frame - dark)[::2, ::2]
        light = light[np.isfinite(light)]
        levels[at], clipped[at] = light.mean() if light.size else 0, _clipped(frame)
    if not levels.max() > 0:
        return Combined(combined_dark(frames))
    sound = clipped <= SATURATED
    # Clipped frames may be the only ones with light.
    usable = sound if (levels[sound] > _UNLIT**2 * levels.max()).any() else ~sound
    used = np.flatnonzero(usable & (levels > _UNLIT * levels[usable].max()))
    mean = _clipped_mean(frames, {int(at): levels[at] for at in used}, dark)
    return Combined(mean, clipped[used].max(), int(np.sum(~sound & ~usable)))


def _clipped(frame: np.ndarray) -> float:
    """Return the share of a frame that is clipped."""
    if frame.min() == frame.max():
        return float(frame.max() in _LIMITS)
    top = with_clipped(frame, without_no_data(frame[None], None)[0])[1]
    return float(np.mean(frame == top)) if top < np.inf else 0


def _clipped_mean(
    frames: Array, levels: dict[int, float], dark: np.ndarray
) -> np.ndarray:
    """Return the mean of the frames that have `levels` of light above the `dark`."""
    if len(levels) == 1:  # No bit changes, so that a profile keeps its round numbers.
        return np.asarray(frames[next(iter(levels))], float)

    def scaled(at: int) -> np.ndarray:
        light = (np.asarray(frames[at], float) - dark) / levels[at]
        return np.where(np.isfinite(light), light, np.nan)

    some = np.array([scaled(at) for at in evenly_spread([*levels], _FOR_MEDIAN)])
    median, reach = np.median(some, axis=0), np.inf
    if len(some) > 2:
        distances = np.nan_to_num(abs(some - median)[:, ::2, ::2])
        # Whole counts can agree so often that this is 0. The mean then stays plain.
        reach = _FAR * np.median(np.quantile(distances, 0.9, axis=(1, 2))) or np.inf
    total, weight = np.zeros((2, *median.shape))
    for at, level in levels.items():
        values = scaled(at)
        near = np.isfinite(values) & ~(abs(values - median) > reach)
        total += level * np.where(near, values, 0)
        weight += level * near
    mean = np.divide(total, weight, out=median, where=weight > 0)
    return dark + mean * np.mean([*levels.values()])
