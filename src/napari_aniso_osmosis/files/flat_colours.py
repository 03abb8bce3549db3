"""Recover a drawing of a few flat colours from under JPEG's blur and ringing."""

import numpy as np
from scipy import ndimage

_APART = 32  # of 255, in some channel: closer colours are one, as ringing gets that far
_FLAT, _EXACT = 12, 2  # of 255: how far a colour strays off its edges, and usually
_RINGING = 9  # pixels across a window that holds a block of JPEG
_SOLID = 5  # pixels across a patch that is no mere blend of its neighbours
_MOST_COLOURS = 32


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
