"""Tell shadows that were painted whole from strokes along their edges."""

from collections.abc import Sequence

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions

# Each of these trades strokes taken for filled regions against the reverse.
_PROBE = 3  # pixels from the rim at which the jump is measured
_CLEAR_JUMP, _ERRORS, _AGREEING = 0.06, 4, 0.7  # in log, in errors, and the rim's share
_MAJOR_SIDE = 0.1  # of a blob's rim
_COMPACT = 3.5  # length over width
_THICK, _THIN = 5.0, 2  # pixels from the middle to the rim
# The area, over the other kind's, that sets the tone.
_STROKES_RULE, _FILLED_RULE = 0.5, 4
_THICKER = 2  # than the usual stroke
_SMALL = 400  # area over thickness


def filled_pixels(regions: Regions, channels: Sequence[np.ndarray]) -> np.ndarray:
    """Return, for each painted pixel, whether its blob is a filled region.

    Across the rim of a filled shadow, the brightness jumps the same way all round.
    A stroke is long, and lies between a darker and a brighter side.
    """
    part, rim = regions.parts, regions.rim
    area = np.bincount(part)
    thickness = np.zeros(len(area))
    np.maximum.at(thickness, part, regions.depth)
    # Near the rim, and also half way in, since a shadow may be painted generously.
    deep = thickness[part[rim]]
    jump = log_brightness(channels, regions.along_normal(rim, _PROBE))
    for inward in np.minimum(
        deep - 1, [np.full(len(rim), _PROBE), np.maximum(_PROBE, deep / 2)]
    ):
        jump -= log_brightness(channels, regions.along_normal(rim, -inward)) / 2

    # A side is where one blob meets one region.
    region = regions.labels.take(regions.nearest[rim])
    sides, side = np.unique(
        part[rim].astype(np.int64) * len(regions.sizes) + region, return_inverse=True
    )
    owner, count = sides // len(regions.sizes), np.bincount(side)
    mean = np.bincount(side, jump) / count
    error = np.sqrt(np.bincount(side, (jump - mean[side]) ** 2)) / count
    agreeing = np.bincount(side, jump * mean[side] > 0) / count
    major = count >= _MAJOR_SIDE * np.bincount(owner, count)[owner]
    clear = (abs(mean) > np.maximum(_CLEAR_JUMP, _ERRORS * error)) & (
        agreeing > _AGREEING
    )

    def sides_with(condition: np.ndarray) -> np.ndarray:
        return np.bincount(owner, major & condition, len(area))

    side_count = sides_with(major)
    brighter_sides, darker_sides = (sides_with(clear & (mean * s > 0)) for s in (1, -1))
    jumps_all_round = side_count == np.maximum(brighter_sides, darker_sides)
    lone = side_count <= 1
    compact = area < _COMPACT * (2 * thickness) ** 2
    filled = (
        lone
        & compact
        & ((thickness >= _THICK) | jumps_all_round & (thickness >= _THIN))
    )
    filled |= jumps_all_round & (side_count > 0) & (thickness >= _THICK - lone)
    strokes = ~filled & ~lone
    if area[strokes].sum() > _STROKES_RULE * area[filled].sum():
        # The outline of a shadow that is hardly wider than the stroke has no hole.
        usual = np.average(thickness[strokes], weights=area[strokes])
        filled &= thickness > _THICKER * usual
    elif area[filled].sum() > area[~filled].sum():
        # Among filled regions, the small and ragged ones are filled regions too.
        filled |= jumps_all_round | lone & (compact | (area < _SMALL * thickness))
        if area[filled].sum() > _FILLED_RULE * area[~filled].sum():
            # So are those with holes, unless they lie between dark and bright.
            filled |= ~lone & ((darker_sides == 0) | (brighter_sides == 0))
    return filled[part]
