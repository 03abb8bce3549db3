"""Tell a profile that a program has made from a reference that a camera recorded.

A recorded reference is ``dark + light``, in counts. A profile is the light alone, so no
dark may be taken off it. Programs give it away by scaling it to a round number: BaSiC
to a mean of 1, CellProfiler to a least value or a median of 1, and others to the full
range of an integer type.
"""

import numpy as np

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.reducing import pixel_noise

_NEAR_ONE = 0.01  # resizing moves a profile's mean, and its extremes, by less
_LARGEST_FACTOR = 20  # the light of a usable frame varies less
# At 100 or 1000 the offset would weigh too much to be left in on a guess.
_SCALES = 10_000, *(2**bits - 1 for bits in (8, 10, 12, 14, 15, 16))
_ROUNDING = 0.5  # counts: the most noise that rounding to whole numbers leaves
_QUIETEST_CAMERA = 0.1  # its noise over the root of its counts: 100 photons to a count
_PLATEAU = 0.1  # the share of pixels at the greatest value that means saturation


class TakenForProfile(Message):
    """The reference was not treated as a recording."""

    text = (
        "The flat reference is a finished profile, so the dark was taken off the "
        "images only."
    )


def is_profile(pages: np.ndarray, dark: float = 0) -> bool:
    """Whether all (page, row, column) hold the light alone, beside this mean dark."""
    return all(_are_factors(page, dark) or _is_scaled(page) for page in pages)


def is_smooth(page: np.ndarray) -> bool:
    """Whether a page has less noise than any camera leaves, and is not saturated."""
    level = max(float(np.nanmean(page, dtype=float)), 0)
    # A photon is worth far less than 1 in floats that are scaled to about 1.
    least = _ROUNDING if _is_whole(page) else 0
    shot_noise = _QUIETEST_CAMERA * min(np.sqrt(level), level / 100)
    is_quiet = pixel_noise(page.astype(float)) <= max(least, shot_noise)
    return is_quiet and not _is_saturated(page)


def _are_factors(page: np.ndarray, dark: float) -> bool:
    values = page[np.isfinite(page)].astype(float)
    if not values.size or _is_whole(values) or values.max() > _LARGEST_FACTOR:
        return False
    if values.min() > 0 and dark > max(values.max(), 1):  # The dark is in counts.
        return True
    return _has_scale(page, 1, _NEAR_ONE)


def _is_scaled(page: np.ndarray) -> bool:
    return (
        _is_whole(page)
        and is_smooth(page)
        and any(_has_scale(page, scale, 1) for scale in _SCALES)
    )


def _has_scale(page: np.ndarray, scale: float, within: float) -> bool:
    """Whether a page's least, middle, mean or greatest value is `scale`."""
    values = page[np.isfinite(page)].astype(float)
    if not values.min() - within <= scale <= values.max() + within:
        return False
    usual = [values.min(), np.median(values), values.mean()]
    usual += [] if _is_saturated(values) else [values.max()]
    return bool((abs(np.array(usual, float) - scale) <= within).any())


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind in "iub" or bool((values == np.rint(values)).all())


def _is_saturated(values: np.ndarray) -> bool:
    return bool(np.mean(values == np.nanmax(values)) > _PLATEAU)
