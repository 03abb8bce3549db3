"""Find the pixels that say nothing about the light: canvas, gaps and clipped ones."""

from math import ceil, isqrt

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import grow

from .margins import drawn_margins

# The fewest black pixels that make a canvas: fewer take dark detail for one.
_SOLID = 25
_BY_CHANCE = 1e-9  # that so many photon counts are zero together
_PILE = 5  # the fewest pixels at a limit: fewer take a bright spot's peak for one
_PILED = 2, 10  # times the next value's pixels, at a usual limit and at any other
_MINORITY = 0.25  # a larger flat top is a lit region, unless it has a limit's value
# The share of equal neighbours that marks a drawing, which no camera clipped.
_FLAT = {False: 0.4, True: 0.8}  # by whether the top is a minority
_NEAR_TOP = 0.9  # of the top: a clipped slope has pixels above this
_SAMPLE = 100_000  # pixels: accuracy against time
_LARGEST = 1e35  # sums of larger values overflow in single precision
_NONE = np.array(False)


def off_canvas(values: np.ndarray, no_data: float | None) -> np.ndarray:
    """Return which pixels of ``(channel, *space)`` were recorded, even if clipped."""
    recorded = (abs(values) < _LARGEST) & (no_data is None or values != no_data)
    return recorded.any(axis=0) & ~_unrecorded(values)


def without_no_data(values: np.ndarray, no_data: float | None) -> np.ndarray:
    """Return ``(channel, *space)`` floats with NaN at such pixels, in a copy."""
    if no_data is not None:
        values = _blanked(values, values == values.dtype.type(no_data))
    values = _blanked(values, _unrecorded(values))
    clipped = [_clipped(channel) for channel in values]
    if any(pixels.any() for pixels in clipped):
        return _blanked(values, np.array(np.broadcast_arrays(*clipped)))
    return values


def without_fill(values: np.ndarray) -> np.ndarray:
    """Return floats with NaN for infinities, and for the largest numbers of their type.

    Programs fill gaps with those. Any other values that large are refused.
    """
    lowest, highest = (it.reduce(values, None, initial=0) for it in (np.fmin, np.fmax))
    if max(-float(lowest), float(highest)) < _LARGEST:
        return values
    beyond = abs(values) >= _LARGEST
    sizes = np.unique(abs(values[beyond & np.isfinite(values)]))
    if len(sizes) > 1:
        raise ValueError(
            f"The image has values of up to {sizes[-1]:.0e}, which are too large to "
            "compute with. Divide it by a constant, or check how its file was read."
        )
    return _blanked(values, beyond)


def with_clipped(measured: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return one channel's `values` with its clipped pixels back in, and their value.

    That is infinite if none is clipped.
    """
    missing = np.isnan(values)
    if missing.any() and not missing.all():
        top, rest = np.fmax.reduce(measured, None), np.fmax.reduce(values, None)
        clipped = missing & (measured == top)
        # A canvas or a mark for no data may be the highest value too, but stands apart.
        if _NEAR_TOP * top < rest < top:
            return np.where(clipped, top, values), float(top)
    return values, np.inf


def _blanked(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    return np.where(where, np.nan, values) if where.any() else values


def _unrecorded(values: np.ndarray) -> np.ndarray:
    return _canvas(values) | drawn_margins(values)


def _canvas(values: np.ndarray) -> np.ndarray:
    """Return the black squares and lines that are too solid to be photon counts."""
    black = np.asarray(~values.any(axis=0))
    if np.count_nonzero(black) < _SOLID:
        return _NONE
    # Between two lit pixels, a count is zero as often as anywhere in the specimen.
    rows = _rows(black)
    between = ~rows[:, :-2] & ~rows[:, 2:]
    chance = ((rows[:, 1:-1] & between).sum() + 1) / (between.sum() + 2)
    # A shadow has more zeros than that. One with a fifth of the light is allowed for.
    count = max(
        _SOLID, ceil(np.log(_BY_CHANCE) / np.log(chance**0.2)) * (chance > 0.01)
    )
    solid, side = np.zeros(black.shape, bool), isqrt(count - 1) + 1
    for shape in ((side, side), (1, count), (count, 1)):
        size = np.array([1] * (black.ndim - 2) + [*shape]) | 1
        if (size <= black.shape).all():
            core = ndimage.minimum_filter(black, size, mode="nearest")
            solid |= ndimage.maximum_filter(core, size) if core.any() else False
    return black & grow(solid, 2)


def _clipped(image: np.ndarray) -> np.ndarray:
    """Return the pixels that pile up at the top, where a camera's range ends."""
    top = np.fmax.reduce(image, axis=None)
    if top == np.inf:
        top = image.max(where=np.isfinite(image), initial=-np.inf)
    at_top = image == top
    count = np.count_nonzero(at_top)
    if count < _PILE or not top > 0:
        return _NONE
    rows = _rows(image)
    below = (rows[:, 1:] < top) & (rows[:, :-1] < top)
    minority = bool(count < _MINORITY * image.size)
    if (below & (rows[:, 1:] == rows[:, :-1])).sum() >= _FLAT[minority] * below.sum():
        return _NONE
    rest = image[image < top]
    pile = count / np.count_nonzero(rest == rest.max())
    # Limits lie at a power of two, less one step of the converter.
    bits = np.ceil(np.log2(top))
    usual = bits >= 8 and 0 < 2**bits - top <= max(2, 2 ** (bits - 10))
    sloped = np.count_nonzero(grow(at_top) & (image > _NEAR_TOP * top)) > count
    clipped = (usual and pile > _PILED[0]) or (sloped and minority and pile > _PILED[1])
    return at_top if clipped else _NONE


def _rows(image: np.ndarray) -> np.ndarray:
    return image.reshape(-1, image.shape[-1])[:: image.size // _SAMPLE + 1]
