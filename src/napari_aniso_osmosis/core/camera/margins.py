"""Find what software drew around a picture: a canvas of one colour, or a data bar.

A camera's pixels differ from their neighbours, and drawn ones do not. So in a noisy
picture, a patch of one value that touches the border was not recorded. But compression
and denoising flatten the calm parts of a picture, such as paper or empty glass. Such a
patch has neither noise nor a step around it.
"""

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import grow

_NOISY = 0.3  # the largest share of equal neighbours in a recorded picture
_SOLID = 7  # pixels along a patch: fewer take chance for a canvas
_OF_BORDER = 0.05  # the least share of the border that a canvas covers
_PAPER, _LETTER = 0.4, 13  # a data bar's least share of paper, and its thickest strokes
_FRAYED = 0.2  # the largest share of the pixels around it that have its value too
_STEP = 0.03  # of the picture's range: smaller ones are the steps of its compression
_SAMPLED_ROWS = 64
_NONE = np.array(False)


def drawn_margins(values: np.ndarray) -> np.ndarray:
    """Return those pixels of ``(channel, row, column)`` values. A volume has none."""
    if values.ndim != 3 or min(values.shape[1:]) < 4 * _SOLID:
        return _NONE
    border = np.hstack([values[:, 0], values[:, -1], values[..., 0], values[..., -1]])
    repeated = border[:, 1:][:, (border[:, 1:] == border[:, :-1]).all(axis=0)]
    if repeated.shape[1] < _OF_BORDER * border.shape[1]:
        return _NONE
    colours, counts = np.unique(repeated, axis=1, return_counts=True)
    drawn = np.zeros(values.shape[1:], bool)
    for colour in colours.T[counts >= _OF_BORDER * border.shape[1]]:
        drawn |= _patches((values == colour[:, None, None]).all(axis=0))
    if not (drawn.any() and _is_noisy(values, ~drawn)):
        return _NONE
    around = grow(drawn, _SOLID) & ~drawn
    return drawn if _is_noisy(values, around) or _ends_in_step(values, drawn) else _NONE


def _ends_in_step(values: np.ndarray, patches: np.ndarray) -> bool:
    """Whether the values mostly jump at the rim of some patches."""
    steps = []
    for plane, inside in (values, patches), (values.transpose(0, 2, 1), patches.T):
        rim = inside[1:] != inside[:-1]
        steps.append(abs(plane[:, 1:][:, rim] - plane[:, :-1][:, rim]).max(axis=0))
    span = np.fmax.reduce(values, None) - np.fmin.reduce(values, None)
    return bool(np.mean(np.hstack(steps) > _STEP * span) > 0.5)


def _patches(plain: np.ndarray) -> np.ndarray:
    """Return a colour's solid parts that reach the border, with a bar's letters."""
    solid = ndimage.maximum_filter(ndimage.minimum_filter(plain, _SOLID), _SOLID)
    labels = ndimage.label(solid)[0]
    outer = np.zeros(labels.max() + 1, bool)
    outer[np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]] = True
    patches = solid & outer[labels]
    for turn in range(4):
        np.rot90(patches, turn)[: _bar_height(np.rot90(plain, turn))] = True
    # Where a noisy specimen is clipped, the patch frays out. A drawn one ends cleanly.
    rim = ndimage.maximum_filter(patches, 3) & ~patches
    return patches & (plain[rim].sum() <= _FRAYED * rim.sum())


def _bar_height(paper: np.ndarray) -> int:
    """Return how many of the first rows are paper with thin strokes on it."""
    share = paper[: len(paper) // 4].mean(axis=1)
    rows = np.argmin(np.append(share > _PAPER, False))
    whole = np.flatnonzero(share[:rows] > 0.99)
    height = int(whole[-1]) + 1 if len(whole) else 0
    thick = ndimage.minimum_filter(~paper[:height], _LETTER) if height else _NONE
    return 0 if thick.any() else height


def _is_noisy(values: np.ndarray, where: np.ndarray) -> bool:
    """Whether few of some pixels are equal to their neighbours among them."""
    equal_pairs = all_pairs = 0
    for plane, chosen in (values, where), (values.transpose(0, 2, 1), where.T):
        rows = np.s_[:: max(len(chosen) // _SAMPLED_ROWS, 1)]
        pairs = chosen[rows, 1:] & chosen[rows, :-1]
        equal = (plane[:, rows, 1:] == plane[:, rows, :-1]).all(axis=0)
        equal_pairs, all_pairs = (
            equal_pairs + equal[pairs].sum(),
            all_pairs + pairs.sum(),
        )
    return bool(equal_pairs < _NOISY * all_pairs)
