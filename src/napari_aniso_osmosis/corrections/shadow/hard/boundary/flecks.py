"""Find flecks of light that a filled mask took for shadow."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions
from napari_aniso_osmosis.numerics.filters import grow
from napari_aniso_osmosis.numerics.graphs import label

# Each of these trades flecks that stay too bright against objects taken for flecks.
_LIT_TOP, _BEYOND = 0.99, 1.15  # a quantile of the lit part, and a factor on it
_AS_LIT = 1.15  # how close in brightness to the lit side one is that lies apart
_DENSE = 3  # the lit top over the lit median: above this, bright objects are usual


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
