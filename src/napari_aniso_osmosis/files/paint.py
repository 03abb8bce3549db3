"""Find the paint in a picture that serves as a mask.

It is either a drawing of a few flat colours, which JPEG may have blurred, or a copy of
the image that was painted on. Arrays are (..., row, column, channel).
"""

import numpy as np
from scipy import ndimage

# Drawings
_APART = 32  # of 255, in some channel: closer colours are one, as ringing gets that far
_FLAT, _EXACT = 12, 2  # of 255: how far a colour strays off its edges, and usually
_RINGING = 9  # pixels across a window that holds a block of JPEG
_SOLID = 5  # pixels across a patch that is no mere blend of its neighbours
_MOST_COLOURS = 32

# Painted copies
_FEW_SHADES = 16  # as many as the classes from a threshold may have
_STEP = 4  # pixels between those that are compared: JPEG keeps grain of this size
_GRAIN = 0.02  # the least share of a picture that is peaks, and that is pits
_SAME = 12  # of 255: how far JPEG moves most pixels
_UNPAINTED = 0.1  # the least share of a copy that shows the picture


def flat_colours(colours: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each pixel's index into a palette, and the palette, commonest first.

    `colours` is (row, column, channel), on a scale of 255. If it has shades that no
    edge explains, it is no drawing, and the result is None.
    """
    colours = colours.astype(np.float32)
    ground = _commonest(colours.reshape(-1, colours.shape[-1]))
    colours = colours - ground
    strength = _length(colours)
    # Paint has its own colour only where it is strongest. The rest is blended.
    crest = strength >= 0.9 * ndimage.maximum_filter(strength, _RINGING)
    crest &= strength > _APART
    paints = _solid_paints(colours, crest)
    if crest.any() and not paints:  # Strokes so thin that JPEG has smeared them.
        paints = [np.median(colours[crest], axis=0)]
    palette = np.array([0 * ground, *paints])
    index = _nearest(colours, palette)
    if _has_shades(colours, crest, palette, index):
        return None
    return index, palette + ground


def _length(colours: np.ndarray) -> np.ndarray:
    return np.maximum.reduce(
        [abs(component) for component in np.moveaxis(colours, -1, 0)]
    )


def _commonest(colours: np.ndarray) -> np.ndarray:
    colours = colours[:: len(colours) // 50_000 + 1]
    cells = np.rint(colours / _FLAT) @ 100.0 ** np.arange(colours.shape[-1])
    values, counts = np.unique(cells, return_counts=True)
    return np.median(colours[cells == values[counts.argmax()]], axis=0)


def _solid_paints(colours: np.ndarray, crest: np.ndarray) -> list[np.ndarray]:
    left = crest.copy()
    for channel in np.moveaxis(colours, -1, 0):
        left &= ndimage.morphological_gradient(channel, _SOLID) <= _APART
    found = colours[left]
    paints: list[np.ndarray] = []
    while len(found) >= _SOLID**2 and len(paints) < _MOST_COLOURS:
        paints.append(_commonest(found))
        found = found[_length(found - paints[-1]) > _APART]
    return paints


def _nearest(colours: np.ndarray, palette: np.ndarray) -> np.ndarray:
    index = np.zeros(colours.shape[:-1], np.uint8)
    best = np.zeros(index.shape, np.float32)
    for number, paint in enumerate(palette[1:], 1):
        closeness = colours @ paint - paint @ paint / 2
        index[closeness > best] = number
        np.maximum(best, closeness, out=best)
    if len(palette) > 2:  # A blend of two colours may look like a third.
        cores = ndimage.morphological_gradient(index, 3) == 0
        blends = ~ndimage.maximum_filter(cores, 3)
        nearest = ndimage.distance_transform_edt(~cores, None, False, True)
        index[blends] = index[tuple(nearest[:, blends])]
    return index


def _has_shades(
    colours: np.ndarray, crest: np.ndarray, palette: np.ndarray, index: np.ndarray
) -> bool:
    inner = ndimage.morphological_gradient(index, _RINGING) == 0
    error = _length(colours - palette[index])
    counts = np.bincount(index[inner], minlength=len(palette))
    if not counts[0]:
        return True
    strays, inexact = (
        np.bincount(index[inner & (error > limit)], minlength=len(palette))
        for limit in (_FLAT, _EXACT)
    )
    # A faint picture is nearly flat too, but a large area of paint is exactly so.
    if (strays > counts / 10 + _RINGING**2).any() or (
        inexact > np.maximum(counts / 2, index.size / 20)
    ).any():
        return True
    # Small objects have no inside, but their hue gives them away.
    found, paint = colours[crest], palette[index[crest]]
    lengths = np.linalg.norm(found, axis=-1) * np.linalg.norm(paint, axis=-1)
    return bool(
        ((found * paint).sum(axis=-1) <= 0.9 * lengths).sum() > 0.1 * len(found)
    )


class Grain:
    """A mask's peaks and pits, off its background.

    A picture has both. Labels are flat, and a soft brush leaves only one of the two.
    """

    def __init__(self, colours: np.ndarray) -> None:
        shades = _shades(colours)
        values, counts = np.unique(shades, return_counts=True)
        shades[shades == values[counts.argmax()]] = np.nan
        self._bends, marked = _bends(shades), np.isfinite(shades).sum()
        fewer = min((self._bends == 2).sum(), (self._bends == -2).sum())
        self.present = bool(len(values) > _FEW_SHADES and fewer > _GRAIN * marked)
        self.everywhere = self.present and (abs(np.diff(shades)) > 0).sum() > marked / 3

    def is_of(self, original: np.ndarray) -> bool:
        """Whether most peaks and pits are an image's own. By chance, half are."""
        agreement = self._bends * _bends(_shades(original))
        return bool((agreement == 4).sum() > 3 * (agreement == -4).sum() + 20)


def paint_by_hue(copy: np.ndarray) -> np.ndarray | None:
    """Label the colours painted on a picture that is grey, or has one hue.

    Take that hue out, and paint of any opacity is left as a flat colour. So the copy
    may have any contrast, and may be of another image.
    """
    if copy.shape[2:] != (3,):
        return None
    copy = copy * np.float32(255 / copy.max())
    hue = _hue_of_grain(copy)
    rest = copy - (copy @ hue / (hue @ hue))[..., None] * hue
    if (drawing := flat_colours(rest)) is None:
        return None
    index, palette = drawing
    is_paint = abs(palette).max(axis=-1) > _SAME
    return (index + 1) * is_paint[index] if len(set(is_paint)) == 2 else None


def paint_by_difference(copy: np.ndarray, original: np.ndarray) -> np.ndarray | None:
    """Mark where a copy differs from its original by one colour, of any opacity."""
    noise = _SAME * (1 if copy.dtype == np.uint8 else float(np.ptp(original)) / 255)
    copy, original = np.broadcast_arrays(copy.astype("f4"), original.astype("f4"))
    change = abs(copy - original).max(axis=-1)
    varied = ndimage.morphological_gradient(original[..., 0], 3) > 0
    if (
        ndimage.minimum_filter(change == 0, 9) & varied
    ).sum() > _UNPAINTED * varied.sum():
        paint, blur = change > 0, 0.0
    else:  # It was compressed, so paint ends where the change has halved.
        change, blur = ndimage.median_filter(change, 3), 2 * noise
        paint = change > np.maximum(blur, ndimage.maximum_filter(change, 5) / 2)
        paint = ndimage.binary_propagation(ndimage.minimum_filter(paint, 3), mask=paint)
    inner = ndimage.minimum_filter(paint, 3)
    inner = inner if inner.any() else paint
    if not paint.any() or (change[~paint] <= noise).sum() < _UNPAINTED * paint.size:
        return None
    # Under paint, the copy is a colour plus a share of the original, but not all.
    under, over = (
        picture[inner] - np.median(picture[inner], axis=0)
        for picture in (original, copy)
    )
    under, over = (colours[:: len(colours) // 50_000 + 1] for colours in (under, over))
    misfits = [
        np.quantile(abs(over - share * under).max(axis=-1), 0.8)
        for share in np.linspace(0, 1, 11)
    ]
    if min(misfits) > noise + blur or misfits[-1] < min(misfits[:-1]):
        return None
    # Where the picture had the paint's colour, the paint left no trace.
    unsure = abs(original - np.median(copy[inner], axis=0)).max(axis=-1) <= 2 * blur
    paint |= unsure & ndimage.grey_closing(paint, 5)
    around = ndimage.maximum_filter(paint, 3) & ~paint
    return paint if (unsure & around).sum() <= 0.1 * around.sum() else None


def _shades(colours: np.ndarray) -> np.ndarray:
    """Return the brightness along some of the rows."""
    rows = colours.reshape(-1, *colours.shape[-2:])
    return rows[:: len(rows) // 256 + 1].sum(axis=-1, dtype=float)


def _bends(shades: np.ndarray) -> np.ndarray:
    """Return 2 at a pit, and -2 at a peak."""
    slopes = np.sign(shades[:, _STEP:] - shades[:, :-_STEP])
    return slopes[:, _STEP:] - slopes[:, :-_STEP]


def _hue_of_grain(copy: np.ndarray) -> np.ndarray:
    """Return the way in which colours most often change along a row."""
    rows = copy[:: len(copy) // 256 + 1]
    steps = abs(rows[:, _STEP:] - rows[:, :-_STEP]).reshape(-1, 3)
    steps = steps[steps.any(axis=-1)]
    if not len(steps):
        return np.ones(3, np.float32)
    return np.median(steps / steps.max(axis=-1, keepdims=True), axis=0)
