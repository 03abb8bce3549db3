"""Find the pitch and the start of the seams along one axis.

A seam is a step that lasts along a tile, or the kink where two vignettes meet.

Each position gets a score for each such sign. A comb is a set of evenly spaced
positions, and the search maximises the sum of their scores over the root of their
number. Under noise, that has the same spread for any pitch.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.jit import kernel
from napari_aniso_osmosis.numerics.threads import checkpoint

from .slopes import FAINT, Slopes, filtered, scored

_SMALLEST_PITCH, _MOST_TILES = 32, 100  # pixels, and along an axis: reach against time
_SCALES = 1, 3, 9, 27  # of steps and kinks, in pixels: from pasted to blended
_SEGMENT, _MOST_SEGMENTS = 48, 24  # pooled apart: tiles' gains change the steps' signs
_CELLS = 24  # in a pitch, while searching: more are sharper, and allow for less shift
# The least mean score of a comb's teeth, and the most of one. Nearer ones shun a lone
# line, and miss faint mosaics.
TOOTH, _STRONGEST = 2.0, 10
_SHIFTS = 1, 5, 15  # pixels within which a stitcher may have moved a pasted seam
_LEAST_ENERGY = 0.05  # a mean score that differs less from the usual is no sign
_LARGEST_PITCH = 0.7  # of the data's extent, so that two seams may fit into it
_OCTAVE = 1.5  # from one range of pitches to the next
_SIGNS_IN_A_PITCH = 8  # a wider sign would blur into the next tooth
_FINE_CELLS = 256  # in a pitch, for the last search


class Comb(NamedTuple):
    """Evenly spaced seams, and the scale at which they show best."""

    score: float
    pitch: float
    start: float
    scale: int


def _signs(slopes: Slopes) -> Iterator[tuple[int, float, np.ndarray]]:
    """Yield scales, the pixels that seams may be off by, and positions' scores."""
    count = int(np.clip(slopes.width // _SEGMENT, 1, _MOST_SEGMENTS))
    cuts = np.linspace(0, slopes.width, count + 1)
    segments = np.array([slopes.pooled(*span) for span in pairwise(cuts)])
    segments = segments[np.isfinite(segments).any(axis=1)]
    whole, covered = slopes.pooled(0, slopes.width), np.isfinite(segments).sum(axis=0)
    # Stripes are wider than a pixel, and alike in all segments. Seams are neither.
    spikes = whole - (np.roll(whole, 1) + np.roll(whole, -1)) / 2
    yield from ((1, 1, sign * scored(spikes, FAINT)) for sign in (1, -1))
    if len(segments) > 2:
        own = segments - np.median(np.nan_to_num(segments), axis=0)
        yield 1, 1, _energy(abs(scored(own, FAINT)), covered)
    for scale in _SCALES:
        step, kink = (
            scored(signs, FAINT / scale**2) for signs in filtered(whole, scale)
        )
        yield from ((scale, scale, signs) for signs in (step, -step, kink))
        steps = abs(scored(filtered(segments, scale)[0], FAINT / scale))
        for reach in _SHIFTS if scale == 1 else (scale,):
            nearby = ndimage.maximum_filter1d(steps, reach)
            yield scale, max(scale, reach), _energy(nearby, covered)


def _energy(steps: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """Score the mean of the segments' steps, where enough of them have data."""
    energy = steps.sum(axis=0) / np.maximum(covered, 1)
    energy -= np.median(energy[covered > 0]) if covered.any() else 0
    return scored(np.where(covered > covered.max() / 2, energy, np.nan), _LEAST_ENERGY)


def best_comb(slopes: Slopes, pitch: float | None) -> Comb:
    """Return the comb that scores best, of any pitch or of this one."""
    extent, best = (
        slopes.last - slopes.first,
        Comb(0, pitch or slopes.length, slopes.first, 1),
    )
    if extent < 2 * _SMALLEST_PITCH:
        return best
    scales, reaches, scores = map(np.array, zip(*_signs(slopes), strict=True))
    scores = np.minimum(
        scores[:, slopes.first : slopes.last], _STRONGEST, dtype=np.float32
    )
    low, high = (
        (pitch, pitch + 1e-9)
        if pitch
        else (max(_SMALLEST_PITCH, extent / _MOST_TILES), _LARGEST_PITCH * extent)
    )
    found: list[tuple[Any, ...]] = []
    while low < high:
        checkpoint()
        usable = np.flatnonzero(reaches <= low / _SIGNS_IN_A_PITCH)
        score, sign, *place = _search(
            scores[usable],
            (low, min(_OCTAVE * low, high)),
            int(low / _CELLS) or 1,
            0 if pitch else TOOTH,
        )
        found.append((score, usable[sign], *place))
        low *= _OCTAVE
    score, sign, rough, _ = max(found)
    # Again, with the best sign alone, to the pixel that shifts allow.
    slack, cell = (
        0 if pitch else 2 * rough**2 / _CELLS / extent,
        int(rough / _FINE_CELLS) or 1,
    )
    sharp = (
        ndimage.gaussian_filter1d(scores[[sign]], rough / _CELLS / 4) + scores[[sign]]
    )
    *_, exact, start = _search(sharp, (rough - slack, rough + slack + 1e-9), cell, 0)
    return Comb(score, exact, slopes.first + start, scales[sign])


def _search(
    scores: np.ndarray, pitches: tuple[float, float], cell: int, tooth: float
) -> tuple[float, int, float, float]:
    """Return the best comb's score, row, pitch and start, to within a cell."""
    extent = scores.shape[1]
    cells = np.maximum.reduceat(scores, np.arange(0, extent, cell), axis=1)
    if cell > 1:
        cells = np.maximum(cells, np.roll(cells, 1, axis=1))
    cells = (cells - np.median(cells, axis=1, keepdims=True)).T.astype(np.float32, "C")
    tried = np.arange(*pitches, cell * pitches[0] / extent / (1 + (cell == 1)))
    score, row, index, start = _best_teeth(
        cells, tried / cell, extent / cell, float(tooth)
    )
    return score, row, float(tried[index]), float(start * cell)


@kernel
def _best_teeth(
    cells: np.ndarray, pitches: np.ndarray, extent: float, tooth: float
) -> tuple[float, int, int, int]:
    """Return the best score of (cell, row) scores, and its row, pitch and start."""
    (length, rows), best = cells.shape, (0.0, 0, 0, 0)
    flat, total = cells.reshape(-1), np.empty((length + 2) * rows, np.float32)
    for index in range(len(pitches)):
        starts = min(int(np.ceil(pitches[index])), length)
        sums, counts = total[: starts * rows], np.zeros(starts, np.int64)
        sums[:] = 0
        for number in range(int(np.ceil(extent / pitches[index]))):
            first = int(np.rint(number * pitches[index]))
            teeth = flat[first * rows : (first + starts) * rows]
            for at in range(len(teeth)):
                sums[at] += teeth[at]
            for start in range(len(teeth) // rows):
                counts[start] += 1
        for start in range(starts):
            root = np.sqrt(counts[start])
            least = max(tooth * counts[start], best[0] * root)
            for row in range(rows):
                if sums[start * rows + row] > least:
                    least = sums[start * rows + row]
                    best = least / root, row, index, start
    return best
