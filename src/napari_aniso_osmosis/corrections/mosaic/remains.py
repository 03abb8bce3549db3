"""Look for steps beside the seams, which a check on the seams themselves would miss.

If the tiles are a few pixels off, their levels still fit. But a strip along each true
seam gets its neighbour's gain, and the step there stays.
"""

import numpy as np
from scipy import ndimage

from .crossings import crossings
from .reduced import Reduced
from .tiles import Tiles

_REACH = 0.08  # of the pitch, to either side of a seam
_STEP = np.array([-1, -1, 0, 1, 1]) / 2  # across a pixel that may straddle it
_CLEAR = 8  # times the usual step nearby


def step_near_seams(logs: np.ndarray, plane: Reduced, tiles: Tiles) -> float:
    """Return the mean of the clear steps near each seam, in a small copy's logs."""
    total, length = 0.0, 0
    for axis in (0, 1):
        lines, rows = crossings(plane, tiles, axis), np.moveaxis(logs, axis, 1)
        if not len(lines.band):
            continue
        reach = max(round(_REACH * tiles.pitch[axis] / plane.step), 2 * len(_STEP))
        across = np.minimum(
            (2 * lines.band + 1) * plane.band // 2 // plane.step, len(rows) - 1
        )
        along = lines.high[:, None] // plane.step + np.arange(-reach, reach + 1)
        values = rows[across[:, None], along.clip(0, rows.shape[1] - 1)]
        steps = np.nan_to_num(ndimage.correlate1d(values, _STEP, mode="nearest"))
        for seam in np.split(steps, lines.starts[1:]):
            lasting = np.median(seam, axis=0)
            lasting = abs(lasting - np.median(lasting))
            is_clear = lasting.max() > _CLEAR * np.median(lasting)
            total += len(seam) * lasting.max() * is_clear
            length += len(seam)
    return float(total / max(length, 1))
