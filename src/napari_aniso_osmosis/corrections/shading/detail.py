"""Find the dust and the sharp shadows that a smooth flat field leaves.

First the frames' slopes are pooled, and the image whose slopes are nearest to them is
found. That is the steady state of osmosis, which one cosine transform gives (Simchony,
Chellappa and Shao 1990, "Direct analytical methods for solving Poisson equations in
computer vision problems", doi:10.1109/34.55103). Besides the light, it holds what is
left of the specimens. The difference between two halves of the frames holds as much of
that, and no light.

Then only the edges that stand out from this difference are kept, from the finest scale
to the coarsest. Between them the detail is level, so a speck of dust has no halo.
"""

import numpy as np
from scipy import fft, ndimage

from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.core.evidence.slopes import Frames, pooled_slopes
from napari_aniso_osmosis.numerics.cells import enlarged
from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.threads import checkpoint

FEWEST_FRAMES = 4
_SPANS = 1, 6  # cells between a pair: the long one sees past noise and fine texture
_MOST_ROUNDS, _STRIDE = 8, 1.7  # of reweighting, whose plain steps fall short
_SETTLED = 0.12  # the share by which the detail deepens in the last round
_SCALES = 1, 2, 4, 8  # cells: softer edges are left to the smooth field
# An edge starts at a slope that chance reaches in this share of all fields, and goes on
# as far as it is so many times the usual one (Canny 1986, "A computational approach to
# edge detection", doi:10.1109/TPAMI.1986.4767851).
_FALSE_ALARM, _GOES_ON = 0.02, 2.0
_AROUND = 4  # times the scale, over which chance is judged
_FAINTEST_SLOPE = 1e-4  # in a cell: less is rounding
_NARROW = 1 / 3  # of the frame: a peak that is narrower is no light
# The height of a cell that stands still, in the log, after a blur over so many cells.
# Smaller peaks are noise at the edge of dust.
_STILL_CELL, _SMALLEST_CELL = 0.05, 2.0
_NEIGHBOURS = np.eye(2, dtype=int)


def fit_detail(
    frames: Frames, flat: np.ndarray, dark: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray:
    """Return the log of the light that the frames share beyond these fields."""
    detail = np.zeros(flat.shape, np.float32) if start is None else start
    by_chance: dict[int, np.ndarray] = {}
    for _ in range(_MOST_ROUNDS):
        left, chance = _pooled(frames, flat * np.exp(before := detail), dark)
        by_chance = by_chance or _power_by_chance(_STRIDE * chance)
        detail = _standing_out(detail + _STRIDE * left, by_chance)
        # Noise changes the edges from round to round, but does not deepen them.
        power = np.vdot(detail, detail)
        if abs(np.vdot(detail - before, detail)) <= _SETTLED * power:
            break
    return detail


def without_bright_spots(detail: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """Light has no narrow peak, so one is a cell that stands still. Leave it out.

    A peak in the detail that only amends the `smooth` log stays. With no such cell, the
    `detail` itself is returned.
    """
    if detail.max() <= _STILL_CELL:
        return detail
    spots = np.minimum(peaks(smooth + detail), np.minimum(peaks(detail), detail))
    labels, smoothed = ndimage.label(spots > 0)[0], blur(spots, _SMALLEST_CELL)
    cells = np.isin(labels, labels[(smoothed > _STILL_CELL) & (labels > 0)])
    return detail - spots * cells if cells.any() else detail


def peaks(logs: np.ndarray) -> np.ndarray:
    """Return the height of narrow peaks above their surroundings: the top hat."""
    size = max(round(_NARROW * min(logs.shape)), 1)
    return ndimage.white_tophat(logs, size, mode="nearest")


def integrated(
    slopes: np.ndarray, steps: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the image whose slopes are nearest to these, in weighted least squares.

    `slopes` has an image for each step, with a pair at the cell where it starts. For
    steps of more than a cell, the answer falls short near the border.
    """
    rows, columns = slopes.shape[1:]
    inflow, eigenvalues = np.zeros((2, rows, columns), np.float32)
    down_waves, right_waves = np.ogrid[:rows, :columns]
    for slope, (down, right), weight in zip(slopes, steps, weights, strict=True):
        flow = np.float32(weight) * slope[: rows - down, : columns - right]
        inflow[down:, right:] += flow
        inflow[: rows - down, : columns - right] -= flow
        phase = down * down_waves / rows if down else right * right_waves / columns
        eigenvalues += np.float32(weight * (2 - 2 * np.cos(np.pi * phase)))
    eigenvalues[0, 0] = np.inf
    return fft.idctn(fft.dctn(inflow) / eigenvalues)


def _pooled(
    frames: Frames, flat: np.ndarray, dark: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of what the frames share, and of what chance could give."""
    spans = [span for span in _SPANS if span == 1 or 4 * span < min(flat.shape)]
    steps = np.vstack([span * _NEIGHBOURS for span in spans])
    # In a time-lapse, the first and last quarter still differ from the middle half.
    quarter = np.arange(len(frames)) * 4 // len(frames)
    halves = [np.flatnonzero(np.isin(quarter, half)) for half in ((0, 3), (1, 2))]
    (one, weight), (other, other_weight) = pooled_slopes(
        frames, flat, dark, steps, halves
    )
    usual = (weight + other_weight).mean(axis=(1, 2)) + np.float32(1e-9)
    # Where the frames have little to say, the slopes stay as they are.
    total = weight + other_weight + np.float32(0.01) * usual[:, None, None]
    # The halves' disagreement, scaled to the spread that chance gives their sum.
    difference = one * other_weight - other * weight
    difference /= np.sqrt(weight * other_weight) + np.float32(1e-30)
    # Where one half rules, as by one bright object, all that it says may be chance.
    imbalance = (weight - other_weight) / total
    difference += (one + other) * imbalance * imbalance * imbalance
    shared, chance = (
        integrated(pull / total, steps, usual) for pull in (one + other, difference)
    )
    return shared, chance


def _standing_out(shared: np.ndarray, by_chance: dict[int, np.ndarray]) -> np.ndarray:
    """Return the image that has only those edges of `shared` that are not chance."""
    detail = np.zeros_like(shared)
    for scale in by_chance:
        checkpoint()
        rest = shared - detail
        edges = _edges(rest, by_chance[scale], scale)
        if edges.any():  # An edge may be sharper than the scale at which it shows.
            slopes = _slopes(_smoothed(rest, scale / 4) if scale > 1 else rest)
            detail += integrated(slopes * edges, _NEIGHBOURS, np.ones(2))
    return detail - np.median(detail[::3, ::3])


def _power_by_chance(chance: np.ndarray) -> dict[int, np.ndarray]:
    """Return the squared slope that chance gives around each cell, at each scale."""
    found = {}
    for scale in (
        scale for scale in _SCALES if scale == 1 or 12 * scale <= min(chance.shape)
    ):
        power = _power(chance, scale)
        around = _smoothed(cell_means(power, 2 * scale, 2 * scale), _AROUND / 2)
        usual = power.mean() + np.float32(_FAINTEST_SLOPE**2)
        found[scale] = np.maximum(enlarged(around, 2 * scale, chance.shape), usual)
    return found


def _power(logs: np.ndarray, scale: int) -> np.ndarray:
    return (_slopes(_smoothed(logs, scale)) ** 2).sum(axis=0)


def _edges(logs: np.ndarray, by_chance: np.ndarray, scale: int) -> np.ndarray:
    """Return where the slopes at one scale stand out from those of chance."""
    power = _power(logs, scale)
    # By chance, the ratio is exponential, at each of about so many places.
    places = logs.size / scale**2
    starts = power > float(np.log(places / _FALSE_ALARM)) * by_chance
    if not starts.any():
        return starts
    stretches, count = ndimage.label(power > _GOES_ON**2 * by_chance, np.ones((3, 3)))
    started = np.zeros(count + 1, bool)
    started[stretches[starts]] = True
    return started[stretches]


def _slopes(logs: np.ndarray) -> np.ndarray:
    slopes = np.zeros((2, *logs.shape), np.float32)
    slopes[0, :-1], slopes[1, :, :-1] = np.diff(logs, axis=0), np.diff(logs, axis=1)
    return slopes


def _smoothed(values: np.ndarray, scale: float) -> np.ndarray:
    down, across = (blur(np.ones(length), scale) for length in values.shape)
    return blur(values, scale) / np.outer(down, across)
