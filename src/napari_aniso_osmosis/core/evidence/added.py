"""Tell a glow that is added from a light that multiplies.

Under uneven light, the objects' height above their background follows the background.
On a glow it does not. So the log of the height is regressed on the log of the supposed
light. The slope is 1 for a light and 0 for a glow, and below a half, dividing by it
would make the objects less alike than they were.
"""

import numpy as np
from scipy import ndimage, stats

_PARTS = 6  # along a side. Each part is one piece of evidence, as neighbours are alike.
_FEWEST_PARTS = 8
_DIMMEST = 0.1, 5  # an object's least height, in bright objects and in usual places
_SURE = 0.999


def is_added(frames: np.ndarray, light: np.ndarray) -> bool:
    """Whether bright objects on a dark background show that a `light` is none.

    The frames are (frame, row, column), above the camera's offset.
    """
    if not light.min() > 0:
        return False
    found = np.hstack([_objects(frame / light) for frame in frames])
    rows, columns = found[:2].astype(int)
    parts = (
        rows * _PARTS // light.shape[0] * _PARTS + columns * _PARTS // light.shape[1]
    )
    if len(seen := np.unique(parts)) < _FEWEST_PARTS:
        return False
    lights = np.log(light[rows, columns], dtype=float)
    x, y = (
        ndimage.mean(own, parts, seen) for own in (lights, lights + np.log(found[2]))
    )
    if np.ptp(x) < 0.1:  # So even a light does no harm, and is none to point to.
        return False
    line = stats.linregress(x, y)
    margin = stats.t.ppf(_SURE, len(seen) - 2) * line.stderr
    return bool(line.slope + margin < 1 and line.slope + line.stderr < 0.5)


def _objects(divided: np.ndarray) -> np.ndarray:
    """Return the rows, the columns and the heights of the objects in a frame.

    They are chosen with the light divided out. If it is one, the same objects are then
    chosen everywhere.
    """
    known = np.isfinite(divided)
    if not known.any():
        return np.empty((3, 0))
    smooth = ndimage.uniform_filter(np.where(known, divided, divided[known].max()), 2)
    heights = smooth - ndimage.grey_opening(smooth, max(divided.shape) // _PARTS | 1)
    usual, bright = np.quantile(heights[known], [0.5, 0.998])
    labels, count = ndimage.label(
        heights > max(_DIMMEST[0] * bright, _DIMMEST[1] * usual)
    )
    rows, columns = np.nonzero(labels)
    own, tops = labels[rows, columns] - 1, np.zeros(count)
    np.maximum.at(tops, own, heights[rows, columns])
    areas = np.bincount(own, minlength=count)
    places = [np.bincount(own, along, count) / areas for along in (rows, columns)]
    is_whole = np.bincount(own, ~known[rows, columns], count) == 0
    return np.array([*places, tops])[:, is_whole]
