"""Recognise shadows that were painted whole, and the flecks of light in them."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions
from napari_aniso_osmosis.numerics.filters import grow
from napari_aniso_osmosis.numerics.graphs import label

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
# Each of these trades flecks that stay too bright against objects taken for flecks.
_LIT_TOP, _BEYOND = 0.99, 1.15  # a quantile of the lit part, and a factor on it
_AS_LIT = 1.15  # how close in brightness to the lit side one is that lies apart
_DENSE = 3  # the lit top over the lit median: above this, bright objects are usual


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


def lit_flecks(
    regions: Regions, shaded: np.ndarray, images: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the pixels that the gain would make brighter than anything in the light.

    They are no brighter than that to begin with, and either touch the band, as a
    ragged edge does, or are just as bright as the lit side.
    """
    middle, image = regions.middle, sum(images[1:], images[0])
    sides = np.array([middle.one_side, middle.other_side])
    sides = sides[:, shaded.take(sides).sum(axis=0) == 1]
    dark, lit = np.where(shaded.take(sides[0]), sides, sides[::-1])
    if not len(dark):
        return np.zeros_like(shaded)
    usual, top = np.quantile(image[~shaded & ~regions.band][::3], [0.5, _LIT_TOP])
    owner = regions.labels.take(dark)
    known = np.unique(owner)
    gain, level = np.ones((2, len(regions.sizes)), np.float32)
    level[known] = ndimage.median(image.take(lit), owner, known)
    gain[known] = ndimage.median(image.take(lit) / image.take(dark), owner, known)
    gain[0] = 0
    too_bright = shaded & (image * gain[regions.labels] > _BEYOND * top)
    if top > _DENSE * usual or not too_bright.any():
        return np.zeros_like(shaded)
    parts, sizes, _ = label(too_bright)
    part, peak, near = parts[too_bright], np.zeros(len(sizes)), np.ones(len(sizes))
    np.maximum.at(peak, part, image[too_bright])
    near[part] = level[regions.labels[too_bright]]
    touches = np.bincount(part, grow(regions.band)[too_bright], len(sizes)) > 0
    as_lit = (peak < _AS_LIT * near) & (near < _AS_LIT * peak)
    fleck = (touches & (peak < _BEYOND * top)) | as_lit
    return grow(too_bright & fleck[parts])
