"""Tell frames of different specimens from frames that all show the same one.

Whatever stands still in every frame looks like dust. So dust is only followed if the
frames also show something of their own, which proves that the specimen changes.
"""

from enum import Enum, auto

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.evidence.slopes import Frames

# What frames show of their own must be this many times their noise, in variance.
_ABOVE_NOISE = 1.15
# The share of the texture that all frames have in common: of one view, and of a series
# in which much stands still.
_ONE_VIEW, _MUCH_IS_STILL = 0.5, 0.3
_ELSEWHERE = 0.7  # the share of the cells that have least in common
_SAME_VIEW = 0.6  # the correlation of two frames that show the same view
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
    texture, level = _texture(frames)
    known = np.isfinite(texture)
    if not texture[known].any():
        return Views.ONE
    own = _own(texture)
    own_power = own**2 * (count / (count - 1))
    power = np.where(known, texture, 0) ** 2
    # Taking the mean of 3 x 3 cells away leaves 8 / 9 of the noise's variance.
    noise = np.where(known, frames.noise[:, None, None] / level, 0) ** 2 * (8 / 9)
    own_power, power, noise = (
        values.sum(axis=0) for values in (own_power, power, noise)
    )
    # A specimen that only trembles changes where it stands, so look elsewhere.
    shared = ndimage.maximum_filter(power - own_power, 3)
    elsewhere = shared <= np.quantile(shared[power > 0], _ELSEWHERE)
    changes = own_power[elsewhere].sum()
    if changes <= _ABOVE_NOISE * noise[elsewhere].sum():
        return Views.ONE
    if changes < (1 - _ONE_VIEW) * power[elsewhere].sum():
        return Views.ONE
    following = (own[1:] * own[:-1]).sum() / (own**2).sum() + 1 / count
    follows = count > 3 and following > _FOLLOWS
    share = 1 - own_power.sum() / power.sum()
    if follows and share > _MUCH_IS_STILL:
        return Views.ONE
    return Views.RELATED if follows or share > _ONE_VIEW else Views.DIFFERENT


def same_views(frames: Frames) -> list[list[int]]:
    """Group the frames that show the same view, as a position does at several times.

    A view that is repeated would pass for light, so each must count once.
    """
    own = _own(_texture(frames)[0]).reshape(len(frames), -1)
    own /= np.linalg.norm(own, axis=1, keepdims=True) + 1e-30
    alike = own @ own.T > _SAME_VIEW
    groups: list[list[int]] = []
    for at in range(len(frames)):
        group = next((group for group in groups if alike[group[0], at]), None)
        if group is None:
            groups.append(group := [])
        group.append(at)
    return groups


def _texture(frames: Frames) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's contrast with its surroundings, and their brightness."""
    around = ndimage.convolve(frames.cells, np.full((1, 3, 3), 1 / 9))
    level = (abs(frames.cells) + abs(around)) / 2 + frames.faintest + 1e-12
    return (frames.cells - around) / level, level


def _own(texture: np.ndarray) -> np.ndarray:
    """Return each frame's texture less the mean of all, and 0 without data."""
    known = np.isfinite(texture)
    count = np.maximum(known.sum(axis=0), 1).astype(np.float32)
    return np.where(known, texture - np.where(known, texture, 0).sum(axis=0) / count, 0)
