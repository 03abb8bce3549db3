"""Find a mosaic's seams: a comb along each axis, and then each tile's own edges."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.threads import each

from .comb import TOOTH, Comb, best_comb
from .ragged import find_ragged
from .reduced import Reduced
from .regular import regular_seams, step_energy
from .slopes import FAINT, Slopes, filtered, pooled_logs, scored
from .tiles import Tiles

# Each of these trades seams that are missed against lines that are taken for seams.
_SURE, _SURE_BESIDE = 5.0, 3.5  # a comb's score, alone and once the other axis has one
_SHARP, _SHARP_IN_BLEND = 4.5, 7  # the score of a pasted edge, and among blended ones
_PASTED, _IN_STEP = 3, 2.5  # that of most of a line's tiles at one place, and of all
_SPIKE = 3  # pixels within which a pasted edge ends: more allow for blur, and blends
_NEAR = 9  # pixels about a comb's tooth that may hold its edge
_ALIKE = 0.8  # what a change of pitch must leave of the tiles' differences
_SAME_PITCH, _AT_ALL = 0.02, 0.4  # as shares, of a pitch and of a comb's score
_STANDS_OUT = 3  # times the steps of the specimen, for a line at the border
_SHIFT, _SLIVER = 0.12, 0.15  # of the pitch: a stitcher's shifts, and a tile in doubt
# The cost of the largest shift, and a factor that justifies one.
_FAR, _BETTER = 0.3, 1.5
_FAR_BETTER = 4  # the same factor, to leave a regular grid
_STRONG = 0.85  # the quantile of all positions that stands for the specimen's steps


def find_grids(planes: Sequence[Reduced], pitch: Sequence[float] | None) -> list[Tiles]:
    """Return the tiles that all these planes and channels may share, if any."""
    slopes = each(
        lambda axis: Slopes(pooled_logs(planes, axis), planes[0].band), (0, 1)
    )
    combs = each(
        lambda axis: best_comb(slopes[axis], pitch[axis] if pitch else None), (0, 1)
    )
    if pitch:  # Where no seams show, the tiles most likely start with the data.
        combs = [
            comb if comb.score > _SURE_BESIDE else comb._replace(start=along_axis.first)
            for along_axis, comb in zip(slopes, combs, strict=True)
        ]
    options = [combs, *([] if pitch else _squares(slopes, combs))]
    grids = (_grid(slopes, option, given=bool(pitch)) for option in options)
    straight = [grid for grid in grids if grid and len(grid) > 1]
    ragged = find_ragged(slopes, pitch, straight)
    return [ragged, *straight] if ragged else straight


def _grid(slopes: list[Slopes], combs: list[Comb], *, given: bool) -> Tiles | None:
    lines = [
        _lines(along_axis, comb) for along_axis, comb in zip(slopes, combs, strict=True)
    ]
    if not given:
        # One straight edge is no mosaic, however clear.
        sure = [
            comb.score > _SURE and len(at) > 3
            for comb, at in zip(combs, lines, strict=True)
        ]
        if not any(sure) and min(comb.score for comb in combs) < _SURE:
            return None
        lines = [
            at if comb.score > _SURE_BESIDE else at[[0, -1]]
            for comb, at in zip(combs, lines, strict=True)
        ]
    lines = [
        _without_slivers(slopes[a], lines[a], combs[a], lines[1 - a]) for a in (0, 1)
    ]
    down, along = (_edges(slopes[a], lines[a], combs[a], lines[1 - a]) for a in (0, 1))
    return Tiles.of_seams(down, along)


def _squares(slopes: list[Slopes], combs: list[Comb]) -> Iterator[list[Comb]]:
    """Yield the combs with one axis's pitch on both, where that fits at all.

    Many tiles are square, and with its pitch known a comb needs less evidence.
    """
    for axis, (own, other) in enumerate([combs, combs[::-1]]):
        if other.score > _SURE and abs(own.pitch / other.pitch - 1) > _SAME_PITCH:
            square = best_comb(slopes[axis], other.pitch)
            if square.score > max(_SURE_BESIDE, _AT_ALL * own.score):
                yield [square, other][:: 1 - 2 * axis]


def _lines(slopes: Slopes, comb: Comb) -> np.ndarray:
    """Return the borders and the comb's teeth between them."""
    teeth = np.arange(comb.start % comb.pitch, slopes.length, comb.pitch)
    teeth = np.ceil(teeth[(teeth > slopes.first) & (teeth < slopes.last - 1)])
    return np.r_[0, teeth, slopes.length].astype(int)


def _by_rows(slopes: Slopes, across: np.ndarray) -> np.ndarray:
    """Return the (row of tiles, pixel) slopes, between the other axis's lines."""
    return np.array([slopes.pooled(*span) for span in pairwise(across)])


def _steps(slopes: Slopes, across: np.ndarray) -> np.ndarray:
    """Score each position as a pasted edge, for each row of tiles."""
    rows = _by_rows(slopes, across)
    steps = filtered(rows, 1)[0]
    # A blend's end is a step of the slope, which goes on to one side.
    sides = np.roll(rows, _SPIKE, axis=1), np.roll(rows, -_SPIKE, axis=1)
    spikes = rows - np.clip(rows, np.fmin(*sides), np.fmax(*sides))
    return abs(scored(steps, FAINT)) * np.fmin(
        2 * abs(spikes) / (abs(steps) + FAINT), 1
    )


def _without_slivers(
    slopes: Slopes, lines: np.ndarray, comb: Comb, across: np.ndarray
) -> np.ndarray:
    """Drop a line close to the data's end, where a blended tile just shows more."""
    steps = ndimage.maximum_filter1d(_steps(slopes, across), _NEAR)[:, lines[1:-1]]
    # In a few rows, a tile that lies beneath may peep out at the canvas.
    near = np.quantile(steps, 0.5, axis=0, method="lower")
    room = np.minimum(lines[1:-1] - slopes.first, slopes.last - lines[1:-1])
    at_canvas = room < np.minimum(lines[1:-1], slopes.length - lines[1:-1])
    pasted = len(near) and np.median(steps.mean(axis=0)) > TOOTH
    sharp = near > np.where(at_canvas, _SHARP, TOOTH if pasted else np.inf)
    inner = room > _SLIVER * (1 + at_canvas) * comb.pitch
    kept = inner | sharp
    if inner.sum() > 2:  # Its place is known, so a faint line needs less.
        energy = step_energy(_by_rows(slopes, across))
        on_lines = ndimage.maximum_filter1d(energy, 3)[lines[1:-1]]
        kept |= (on_lines > _STANDS_OUT * np.quantile(energy, _STRONG)) & ~at_canvas
    return lines[np.r_[True, kept, True]]


def _edges(
    slopes: Slopes, lines: np.ndarray, comb: Comb, across: np.ndarray
) -> np.ndarray:
    """Return (line, row of tiles) positions: a tile's own step, or else its line's."""
    edges = np.repeat(lines[:, None], len(across) - 1, axis=1)
    if len(lines) < 3:
        return edges
    # One line has no pitch.
    reach = round(_SHIFT * (comb.pitch if len(lines) > 3 else np.diff(lines).max()))
    steps, middles = _steps(slopes, across), lines[1:-1]
    regular = regular_seams(_by_rows(slopes, across), middles, comb.pitch)
    places, scores = _scores_near(steps, middles if regular is None else regular, reach)
    if regular is not None:
        chosen = _on_regular_grid(scores)
    else:
        # A rough comb may lie so far off that it misses some edges, so look again.
        best = np.take_along_axis(places, scores.argmax(axis=2), 1)
        sure = np.median(scores.max(axis=2), axis=1) > _SHARP
        middles = np.where(sure, np.median(best, axis=1).astype(int), middles)
        places, scores = _scores_near(steps, middles, reach)
        if _are_pasted(scores):
            usual, least_score = _usual_edges(scores), _SHARP
        else:
            shifts = _aligned(slopes, lines[1:-1], comb.pitch, reach)
            middle = _middle_of_blend(slopes, places + shifts[:, None], across)
            usual, least_score = (shifts + middle).clip(0, 2 * reach), _SHARP_IN_BLEND
        chosen = _own_or_usual(scores, usual, least_score)
    edges[1:-1] = np.take_along_axis(places, chosen, axis=1)
    return edges


def _scores_near(
    steps: np.ndarray, lines: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return (line, offset) pixels near lines, and their (line, row, offset) scores."""
    places = lines[:, None] + np.arange(-reach, reach + 1)
    places = places.clip(1, steps.shape[1] - 1)
    return places, steps[:, places].swapaxes(0, 1)


def _on_regular_grid(scores: np.ndarray) -> np.ndarray:
    """Return (line, row) offsets. A tile has its own only if the grid shows no edge."""
    on_grid = scores.shape[2] // 2
    others = np.quantile(scores, 0.25, axis=1, keepdims=True, method="lower")
    unlike_others = scores * (others < scores / 2)  # All rows show a band's edge.
    best = unlike_others.max(axis=2)
    grid_shows_none = scores[..., on_grid] < np.fmax(TOOTH, best / _FAR_BETTER)
    has_own = (best > _SHARP_IN_BLEND) & grid_shows_none
    return np.where(has_own, unlike_others.argmax(axis=2), on_grid)


def _are_pasted(scores: np.ndarray) -> bool:
    """Whether most tiles have a sharp edge. Fainter ones must lie at one place."""
    return bool(
        np.median(scores.max(axis=2)) >= _SHARP
        or np.median(np.median(scores, axis=1).max(axis=1)) > _PASTED
        or scores.mean(axis=(0, 1)).max() > _IN_STEP
    )


def _nearness(scores: np.ndarray) -> np.ndarray:
    """Return a factor for each offset, which favours small ones."""
    reach = scores.shape[2] // 2
    return 1 - _FAR * abs(np.arange(-reach, reach + 1)) / reach


def _usual_edges(scores: np.ndarray) -> np.ndarray:
    """Return the offset at which each line's tiles share an edge, or else its own."""
    shared = np.sqrt((scores**2).mean(axis=1)) * _nearness(scores)
    is_clear = shared.max(axis=1) > TOOTH * np.median(shared, axis=1).clip(1)
    return np.where(is_clear, shared.argmax(axis=1), scores.shape[2] // 2)


def _own_or_usual(scores: np.ndarray, usual: np.ndarray, least: float) -> np.ndarray:
    """Return (line, row) offsets: a tile's best, if that beats its line's `usual`."""
    on_line = np.take_along_axis(scores, usual[:, None, None], axis=2)[..., 0]
    has_own = scores.max(axis=2) > np.maximum(least, _BETTER * on_line)
    return np.where(
        has_own, (scores * _nearness(scores)).argmax(axis=2), usual[:, None]
    )


def _middle_of_blend(slopes: Slopes, places: np.ndarray, across: np.ndarray) -> int:
    """Return the column of `places` where tiles' gains make the slopes differ most."""
    rows = _by_rows(slopes, across)
    count = places.shape[1]
    profiles = np.nan_to_num(
        rows[:, places.clip(0, slopes.length - 1)].reshape(-1, count)
    )
    profiles = ndimage.uniform_filter1d(profiles, count // 3, mode="constant")
    spread = np.quantile(abs(profiles - np.median(profiles, axis=0)), 0.75, axis=0)
    return (
        int(spread.argmax()) if spread.max() > _BETTER**2 * spread.min() else count // 2
    )


def _aligned(slopes: Slopes, lines: np.ndarray, pitch: float, reach: int) -> np.ndarray:
    """Return the shifts of a change in pitch that makes the tiles' slopes alike."""
    if len(lines) < 2:
        return np.zeros(len(lines), int)
    half = int(pitch / 2)
    whole = np.pad(slopes.pooled(0, slopes.width), half + reach, constant_values=np.nan)
    whole = (
        ndimage.uniform_filter1d(np.nan_to_num(whole), max(half // 16, 1)) + 0 * whole
    )
    ranks = np.linspace(-1, 1, len(lines))

    def unlikeness(end: float) -> float:
        starts = lines + reach + np.rint(end * ranks).astype(int)
        profiles = whole[starts[:, None] + np.arange(2 * half)]
        changes = abs(np.diff(profiles, axis=0))
        known = np.isfinite(changes)
        return float(changes[known].mean()) if known.any() else np.inf

    end = min(np.arange(-reach, reach, 0.5), key=unlikeness)
    return np.rint(end * ranks * (unlikeness(end) < _ALIKE * unlikeness(0))).astype(int)
