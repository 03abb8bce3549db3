"""Tell stripes that are added from shadows, by how they follow the specimen's level.

A cell's ridge r is its height over its neighbours across the stripes. If the cells
before or after it on the stripe have the ridge p and the level m, and its own level is
m (1 + u), then ``r = p (1 + power u)``. The power is 1 for a shadow, and 0 for a
camera's line noise. The cells after it are the instrument for those before, so that
their noise does not bias it (the method of instrumental variables).
"""

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.evidence.checking import BEYOND_CHANCE
from napari_aniso_osmosis.numerics.filters import blur

from .differences import persistence
from .lifting import Course

_LAG, _ALONG = 3, 6  # columns to the neighbours, and bands that predict a ridge
_BEFORE = np.r_[np.ones(_ALONG), np.zeros(_ALONG + 3)]  # It skips the nearest band.
_WIDEST_SHADOW = 25  # columns
_UNCHANGING = 0.75  # the `persistence` of line noise: shadows that start have half
_BRIGHTEST = 8  # times the level of those bands: brighter cells would rule
_APART = 16  # columns that count as one
_WHOLE = 0.99  # the weight of a cell that lacks no data
_NEARBY = 1, 4  # bands and columns that share a roughness
_CALMEST = 0.3  # of the usual roughness: no cell counts as calmer, or one would rule
_HALFWAY = 0.5  # between the powers of the two models


def are_added(course: Course, light: np.ndarray, *, dark: bool) -> bool:
    """Whether the stripes are clearly no deeper where the specimen is brighter.

    Stripes that are all `dark` are likely shadows, and so need more evidence.
    """
    levels, weights, _ = course.cells(light, added=True)
    known = ndimage.minimum_filter1d(weights, 2 * _LAG + 1, axis=1) > _WHOLE
    sides = (np.roll(levels, _LAG, axis=1) + np.roll(levels, -_LAG, axis=1)) / 2
    # The specimen's level must not hold the shadows, so narrow dips are filled.
    level = ndimage.grey_closing(blur(levels, (0, _LAG)), (1, _WIDEST_SHADOW))
    ridges = (levels - sides) * known
    change = blur(np.diff(ridges, axis=0, prepend=ridges[:1]) ** 2, _NEARBY)
    if not known.any():
        return False
    weights = known / (change + _CALMEST * np.median(change[known]) + 1e-12)
    before, after = (
        ndimage.correlate1d(
            [weights, weights * ridges, weights * level], window, 1, mode="constant"
        )
        for window in (_BEFORE, _BEFORE[::-1])
    )
    usable = known & (before[0] > 0) & (after[0] > 0) & (before[2] > 0)
    predicted, instrument = (sums[1] / (sums[0] + 1e-30) for sums in (before, after))
    excess = (
        np.divide(level * before[0], before[2], out=np.ones_like(level), where=usable)
        - 1
    )
    pull = weights * usable * instrument * excess / (1 + (excess / _BRIGHTEST) ** 2)
    starts = range(0, levels.shape[1], _APART)
    shown, expected = (
        np.add.reduceat((pull * values).sum(axis=0, dtype=float), starts)
        for values in (ridges - predicted, predicted * excess)
    )
    if expected.sum() <= 0:
        return False
    power = shown.sum() / expected.sum()
    error = np.linalg.norm(shown - power * expected) / expected.sum()
    is_no_gain = (
        -1 < power < _HALFWAY and power + (BEYOND_CHANCE if dark else 1) * error < 1
    )
    # Line noise neither starts nor fades. If it is a gain after all, subtracting it
    # only leaves a little of it on bright objects. A wrong gain would add much.
    is_unchanging = power < max(_HALFWAY, error) and (
        persistence(ridges, weights) > _UNCHANGING
    )
    return bool((all if dark else any)([is_no_gain, is_unchanging]))
