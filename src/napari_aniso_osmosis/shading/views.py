"""Tell frames of different specimens from frames that all show the same one.

Whatever stands still in every frame looks like dust. So dust is only followed if the
frames also show something of their own, which proves that the specimen changes.
"""

from enum import Enum, auto

import numpy as np
from scipy import ndimage

from ..evidence.slopes import Frames

# What frames show of their own must be this many times their noise, in variance.
_ABOVE_NOISE = 1.15
# The share of the texture that all frames have in common: of one view, and of a series
# in which much stands still.
_ONE_VIEW, _MUCH_IS_STILL = 0.8, 0.3
_FOLLOWS = 0.25  # the correlation of successive frames that marks a time-lapse


class Views(Enum):
    """What the frames show."""

    ONE = auto()  # the same specimen, standing still
    RELATED = auto()  # one place, where a part may stand still
    DIFFERENT = auto()


def judge_views(frames: Frames) -> Views:
    """Compare the texture that frames share with the texture that each has alone."""
    if (count := len(frames)) < 2:
        return Views.ONE
    around = ndimage.convolve(frames.cells, np.full((1, 3, 3), 1 / 9))
    level = (abs(frames.cells) + abs(around)) / 2 + frames.faintest + 1e-12
    texture = (frames.cells - around) / level
    known = np.isfinite(texture)
    if not known.any():
        return Views.ONE
    noise = np.mean((frames.noise[:, None, None] / level)[known] ** 2) * 8 / 9
    shared = np.where(known, texture, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    own = np.where(known, texture - shared, 0)
    own_power = (own**2).sum() / known.sum() * count / (count - 1)
    share = 1 - own_power / (np.mean(texture[known] ** 2) + 1e-30)
    following = (own[1:] * own[:-1]).sum() / ((own**2).sum() + 1e-30) + 1 / count
    follows = count > 3 and following > _FOLLOWS
    much_is_still = share > _MUCH_IS_STILL
    if own_power <= _ABOVE_NOISE * noise or share > _ONE_VIEW:
        return Views.ONE
    if follows and much_is_still:
        return Views.ONE
    return Views.RELATED if follows or much_is_still else Views.DIFFERENT
