"""Find the shift at which two overlapping strips show the same detail.

It maximises their normalised cross-correlation, over the pixels that both have at that
shift (Padfield 2012, "Masked object registration in the Fourier domain",
doi:10.1109/TIP.2011.2181402). The other shifts within reach show how high chance alone
gets, so the strips themselves say whether the best one counts.
"""

from functools import cache
from math import ceil

import numpy as np
from scipy import fft, ndimage

from napari_aniso_osmosis.core.evidence.reducing import cell_means

_SEARCHED = 640  # pixels along a strip: a longer one is searched in a binned copy
_FINE, _BROAD = 1.0, 13  # pixels: finer is noise, and broader may be light
_THINNEST = 4  # pixels that two strips must share, across
_SURE = 5.0  # standard deviations of the other shifts' scores
_RIVAL = 0.7  # of the best score: another peak as high means that the specimen repeats
_PEAK = 5  # pixels across the neighbourhood in which a peak is the highest


def best_shift(
    first: np.ndarray, second: np.ndarray, expected: np.ndarray, reach: int
) -> np.ndarray | None:
    """Return where the corner of `second` lies in `first`, or None if that is open.

    It is looked for within `reach` pixels of where it is `expected`.
    """
    side = ceil(max(first.shape) / _SEARCHED)
    small = [_detail(cell_means(strip, side, side)) for strip in (first, second)]
    steps = np.arange(-ceil(reach / side) - 1, ceil(reach / side) + 2)
    shifts = [round(middle / side) + steps for middle in expected]
    if (peak := _clear_peak(_scores(small[0], small[1], shifts))) is None:
        return None
    rough = side * np.array([along[at] for along, at in zip(shifts, peak, strict=True)])
    strips = small if side == 1 else [_detail(strip) for strip in (first, second)]
    return _climbed(strips[0], strips[1], rough, side)


def _detail(strip: np.ndarray) -> np.ndarray:
    """Return the fine structure, at about one contrast everywhere."""
    known = np.isfinite(strip)
    if not known.any():
        return np.zeros(strip.shape, np.float32)
    values = np.where(known, strip, strip[known].mean()).astype(np.float32)
    detail = ndimage.gaussian_filter(values, _FINE, truncate=2)
    detail -= ndimage.uniform_filter(values, _BROAD)
    for axis in (0, 1):  # A sensor's rows and columns would match themselves.
        detail -= np.median(detail, axis=axis, keepdims=True)
    # One bright object would match any other.
    contrast = ndimage.uniform_filter(abs(detail), _BROAD)
    return known * detail / (contrast + contrast.mean() + np.float32(1e-30))


def _scores(
    first: np.ndarray, second: np.ndarray, shifts: list[np.ndarray]
) -> np.ndarray:
    """Return the correlation at each shift, times the root of the pixels behind it."""
    size = [
        fft.next_fast_len(max(one - min(along[0], 0), other + max(along[-1], 0)), True)
        for one, other, along in zip(first.shape, second.shape, shifts, strict=True)
    ]
    spectrum = fft.rfft2(first, size) * fft.rfft2(second, size).conj()
    products = fft.irfft2(spectrum, size)[
        np.ix_(*(along % n for along, n in zip(shifts, size, strict=True)))
    ]
    energy, shared = _energy(first, second.shape, shifts)
    energy *= _energy(second, first.shape, [-along for along in shifts])[0]
    usable = np.minimum.outer(*shared) >= _THINNEST
    usable &= energy > 1e-6 * energy.max()
    return products * np.sqrt(np.outer(*shared) / np.where(usable, energy, np.nan))


def _energy(
    strip: np.ndarray, other: tuple[int, ...], shifts: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the sum of squares under another strip at each shift, and its sides."""
    sums, sides = strip.astype(float) ** 2, []
    for length, along in zip(other, shifts, strict=True):
        start, stop = np.clip([along, along + length], 0, len(sums))
        running = np.pad(sums.cumsum(axis=0), [(1, 0), (0, 0)])
        sums = (running[stop] - running[start]).T
        sides.append(stop - start)
    return sums, sides


def _clear_peak(scores: np.ndarray) -> tuple[int, ...] | None:
    """Return the place of the best score, if it is beyond chance and has no rival."""
    known = np.isfinite(scores)
    if not known.any():
        return None
    chance = 1.48 * np.median(abs(scores[known]))
    scores = np.where(known, scores, 0)
    peak = np.unravel_index(scores.argmax(), scores.shape)
    is_peak = scores == ndimage.maximum_filter(scores, _PEAK)
    is_peak[peak] = False
    best, rival = scores[peak], scores[is_peak].max(initial=0)
    # At the end of the reach, the scores may still be rising.
    is_inside = ndimage.binary_erosion(known)[peak]
    is_clear = is_inside and best > _SURE * chance and rival < _RIVAL * best
    return tuple(map(int, peak)) if is_clear else None


def _climbed(
    first: np.ndarray, second: np.ndarray, start: np.ndarray, most: int
) -> np.ndarray:
    """Go uphill for at `most` so many pixels, and then to the top of a parabola."""

    @cache
    def correlation(*shift: int) -> float:
        low, high = np.maximum(shift, 0), np.add(shift, second.shape)
        high = np.maximum(np.minimum(high, first.shape), low)
        one = first[*map(slice, low, high)]
        other = second[*map(slice, low - shift, high - shift)]
        product, *squares = (
            float(np.einsum("ij,ij", *pair))
            for pair in ((one, other), (one, one), (other, other))
        )
        return product / (np.sqrt(np.prod(squares)) + 1e-30)

    steps, here = np.array([[0, 0], [-1, 0], [0, -1], [1, 0], [0, 1]]), start
    for left in range(2 * most, -1, -1):
        around = np.array([correlation(*shift) for shift in here + steps])
        if not (left and around.argmax()):
            break
        here = here + steps[around.argmax()]
    middle, before, after = around[0], around[1:3], around[3:]
    bend = np.maximum(2 * middle - before - after, 1e-9)
    return here + np.clip((after - before) / (2 * bend), -0.5, 0.5)
