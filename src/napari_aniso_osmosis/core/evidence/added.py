"""Tell a glow that is added from a light that multiplies.

Under uneven light, the objects' height above their background follows the background.
On a glow it does not. The steepest edges in a part of a frame measure that height, for
objects of any size. Their log is regressed on the log of the supposed light, by the
median of all slopes (Sen 1968, doi:10.1080/01621459.1968.10480934). The slope is 1 for
a light and 0 for a glow. Below a half, dividing would make the objects less alike.
"""

import numpy as np
from scipy import stats

from napari_aniso_osmosis.numerics.cells import reduced

_PARTS = 10  # along a side. Each is one piece of evidence, as neighbours are alike.
_FEWEST_PARTS = 10
_ABOVE_NOISE = 20  # times the calmest tenth of the slopes. Noise alone reaches about 9.
_MOST_CLIPPED = 0.2  # of the parts: clipping flattens the objects in bright light most
_DIMMEST = 0.35  # of the steeper edges: a part with fainter ones holds other things
_EVEN_FLOOR = 0.6  # the darkest background over the usual, with the light divided out
_SURE = 0.9999


def is_added(frames: np.ndarray, light: np.ndarray, *, surely: bool = False) -> bool:
    """Whether bright objects on a dark background show that a `light` is none.

    The frames are (frame, row, column), above the camera's offset. The slope must
    surely be below 1, or with `surely` even below a half.
    """
    if not light.min() > 0 or min(light.shape) < 3 * _PARTS:
        return False
    sides = tuple(-(-length // _PARTS) for length in light.shape)
    edges = [_steepest(frame, light, sides) for frame in frames]
    heights = np.ma.median(np.ma.masked_invalid(edges), axis=0)
    lights = reduced(light, sides, np.add) / reduced(np.ones_like(light), sides, np.add)
    x, y = np.log(lights[~np.ma.getmaskarray(heights)]), np.log(heights.compressed())
    if len(x):  # Judged halfway between the two answers, so as to favour neither.
        is_bright = y - x / 2 > np.quantile(y - x / 2, 0.9) + np.log(_DIMMEST)
        x, y = x[is_bright], y[is_bright]
    if len(x) < _FEWEST_PARTS or np.ptp(x) < 0.1:  # So even a light does no harm.
        return False
    slope, _, _, highest = stats.theilslopes(y, x, _SURE)
    return bool(slope < 0.5 and highest < (0.5 if surely else 1))


def _steepest(
    frame: np.ndarray, light: np.ndarray, sides: tuple[int, ...]
) -> np.ndarray:
    """Return the steepest slope in each part, or NaN if no whole object shows there."""
    known = np.isfinite(frame)
    slopes = np.where(known, np.hypot(*np.gradient(frame / light)) * light, 0)
    steepest = reduced(np.nan_to_num(slopes), sides)
    if not (slopes > 0).any():
        return np.nan * steepest
    divided = (frame / light)[known]
    lowest, low, usual, high = np.quantile(divided, [0.02, 0.15, 0.5, 0.995])
    # The supposed light must be the background, and the objects must lie above it.
    has_floor = lowest > _EVEN_FLOOR * low and high - usual > usual - lowest
    noise = np.quantile(slopes[slopes > 0], 0.1)
    has_objects = (steepest > _ABOVE_NOISE * noise) & has_floor
    clipped = has_objects & reduced(~(frame < 0.99 * frame[known].max()), sides)
    if clipped.sum() > _MOST_CLIPPED * has_objects.sum():
        return np.nan * steepest
    return np.where(has_objects & ~clipped, steepest, np.nan)
