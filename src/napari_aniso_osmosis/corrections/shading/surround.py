"""Find the part of a frame that no light reaches, as outside a round field stop."""

import numpy as np
from scipy import ndimage

UNLIT = 0.02
"""Of the usual light: dividing by less would only amplify noise."""
_CLEARLY = 3  # times the faintest light that can be told from none
_FILLED = 0.9  # of a field stop's opening, that must show light


def unlit_surround(lights: np.ndarray, faintest: float) -> np.ndarray:
    """Return where (frame, row, column) lights, less their offset, recorded nothing.

    The gaps in a sparse specimen are black too. But a field stop has a convex opening,
    so a surround counts only around light that has hardly any gaps.
    """
    rows, columns = lights.shape[1:]
    middle = lights[:, rows // 4 : -rows // 4 : 4, columns // 4 : -columns // 4 : 4]
    middle, nowhere = middle[np.isfinite(middle)], np.zeros((rows, columns), bool)
    usual = np.median(middle) if middle.size else 0
    if usual <= _CLEARLY * faintest:  # A surround would look like the background.
        return nowhere
    mean = np.nan_to_num(lights.mean(axis=0), nan=np.inf)
    if mean.min() > (least := max(UNLIT * usual, min(faintest, usual / 10))):
        return nowhere
    lit = ndimage.minimum_filter(mean > least, 3)  # That drops specks of noise.
    lit = ndimage.maximum_filter(lit, 3)
    opening = _between(lit, 0) & _between(lit, 1)
    return ~opening if lit.any() and lit[opening].mean() > _FILLED else nowhere


def _between(lit: np.ndarray, axis: int) -> np.ndarray:
    """Return the places that have light on both sides along an axis."""
    before = lit.cumsum(axis)
    return (before > 0) & (before - lit < lit.sum(axis, keepdims=True))
