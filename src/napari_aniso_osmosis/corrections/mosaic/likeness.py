"""Tell a microscope's light from a specimen that repeats, by what each looks like.

No check on held-back evidence can do that, as wells or a chequer do repeat. But light
has no sharp detail, a lens darkens its frame smoothly, and tiles differ at random.
"""

from typing import NamedTuple

import numpy as np

from .crossings import Seams
from .fields import Fit
from .tiles import Tiles
from .unknowns import broad_part

# Each of these trades mosaics that are refused against specimens that are flattened.
_DEEPEST = 1.8  # the range of a flat field's log
_UNLIKE_LENS = 0.22  # what polynomials of a low degree may leave of it
_DETAIL = 0.03  # the sharpness of a repeating pattern, in the log from cell to cell
_ALTERNATING = 0.1  # levels two tiles apart differ so much less than neighbours
_DRIFTING = 3.0  # all levels spread so much more than neighbours differ
_LEAST_LEVELS = 0.02  # in the log: what smaller differences look like does not matter
_SURE = 4  # standard errors that are taken off the detail, so that noise shows none


class Likeness(NamedTuple):
    """What a fitted light looks like."""

    like_a_lens: bool
    like_a_specimen: bool
    drifts: bool  # whether the levels add up to a ramp, as those of a scan hardly do


def likeness(fit: Fit, cell_logs: np.ndarray, seams: Seams, tiles: Tiles) -> Likeness:
    """Describe a fit to tiles with these (tile, row, column) logs."""
    flat, levels = fit.fields.flat, fit.levels
    near, far = _level_differences(levels, seams)
    alternates = near > _LEAST_LEVELS and far < _ALTERNATING * near
    is_detailed = _repeating_detail(cell_logs, tiles) > _DETAIL
    return Likeness(
        bool((flat - broad_part(flat)).std() < _UNLIKE_LENS * flat.std()),
        bool(alternates or is_detailed or np.ptp(flat) > _DEEPEST),
        bool(levels[~tiles.slivers].std() > _DRIFTING * max(near, _LEAST_LEVELS)),
    )


def _repeating_detail(logs: np.ndarray, tiles: Tiles) -> float:
    """Return the sharpness that opposite corners of the mosaic agree on.

    Those share no row and no column of tiles, so no stripe runs through both.
    """
    bends = np.diff(logs, 2, axis=1)[..., 1:-1] + np.diff(logs, 2, axis=2)[:, 1:-1]
    known, middles = np.isfinite(bends), tiles.boxes.mean(axis=2)
    lower, right = (middles > np.median(middles, axis=0)).T
    if not (lower.any() and right.any()):
        lower = right = lower | right

    def mean(chosen: np.ndarray) -> np.ndarray:
        total = np.sum(bends[chosen], axis=0, where=known[chosen])
        return total / np.maximum(known[chosen].sum(axis=0), 1)

    pairs = [(lower & half, ~lower & ~half) for half in (right, ~right)]
    products = np.array([mean(a) * mean(b) for a, b in pairs if a.any() and b.any()])
    if not products.size:
        return 0
    sure = products.mean() - _SURE * products.std() / np.sqrt(products.size)
    return float(np.sqrt(max(sure, 0)))


def _level_differences(levels: np.ndarray, seams: Seams) -> tuple[float, float]:
    """Return how far neighbours' levels differ, and those that are two tiles apart."""
    near, far = [], []
    for axis in (0, 1):
        following = dict(seams.tiles[:, seams.axis == axis].T.tolist())
        for tile, neighbour in following.items():
            near.append(abs(levels[neighbour] - levels[tile]))
            if neighbour in following:
                far.append(abs(levels[following[neighbour]] - levels[tile]))
    return float(np.mean(near or np.inf)), float(
        np.mean(far if len(far) > 3 else np.inf)
    )
