"""Follow a shadow's edge to the pixel, along a rough outline.

Across the edge, the slopes of the log are the specimen's plus a blurred step's.
Each place near the outline is scored by how much likelier its slopes are with that step
than without, under Student's t. The path with the best sum, less a cost for moving
sideways, is found by dynamic programming (Amini, Weymouth and Jain 1990, "Using dynamic
programming for solving variational problems in vision", doi:10.1109/34.57681).
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree
from skimage.measure import find_contours

from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.jit import kernel
from napari_aniso_osmosis.numerics.threads import each

_BLURS = 0.7, 1.1, 1.7, 2.6, 4.0, 6.0  # of a penumbra, in pixels
_BEYOND = 14  # pixels of a profile past the last place: half of the widest step
_CALMEST = 0.003  # slope
_AROUND = 3, 3  # pixels along and across that share a roughness
_CONVINCING = 4  # log odds beyond which a place gains little more
_SIDEWAYS = 2  # the cost of moving by a pixel
_TOLERANCE = 0.15  # the share by which the step may vary
_SMOOTHING = 1.5, 2, 4  # pixels along: of slopes, of a path, and before a further pass
_GUESSES = 0.15, 0.35, 0.8  # of the step, in the log
_STRAYING = 2  # the cost of a point that lies about a leash off a drawn outline
_FARTHEST_STRAY, _LONGEST_LEASH = 6, 22  # in usual strays, and in pixels
_FACTORS = 6  # of a density at once: more could leave the range of single precision
_SHORTEST = 12  # points of an outline


class Outline(NamedTuple):
    """(N, 2) points, about a pixel apart, with their normals out of the region."""

    points: np.ndarray
    normals: np.ndarray
    is_closed: bool

    @classmethod
    def through(
        cls, points: np.ndarray, smoothing: float, is_closed: bool
    ) -> "Outline":
        """Return an evenly spaced, smoothed outline through some points."""
        closed = np.vstack([points, points[:1]]) if is_closed else points
        walked = np.r_[0, np.cumsum(np.hypot(*np.diff(closed, axis=0).T))]
        places = np.linspace(0, walked[-1], max(int(walked[-1]), 4), not is_closed)
        even = np.transpose(
            [np.interp(places, walked, coordinate) for coordinate in closed.T]
        )
        smooth = _along(even, smoothing, is_closed)
        tangents = _along(even, smoothing + 1, is_closed, order=1)
        tangents /= np.hypot(*tangents.T)[:, None] + 1e-9
        return cls(smooth, tangents[:, ::-1] * [1, -1], is_closed)


class Zone(NamedTuple):
    """The pixels near an edge, each with the nearest of the edge's points."""

    rows: np.ndarray
    columns: np.ndarray
    point: np.ndarray
    distance: np.ndarray  # from the edge, positive outside

    def where(self, chosen: np.ndarray) -> "Zone":
        """Return some of the pixels."""
        return Zone(*(values[chosen] for values in self))


class Trace(NamedTuple):
    """Outlines on an edge, with the log odds of each point, and the edge's shape."""

    outlines: list[Outline]
    odds: np.ndarray
    step: np.ndarray  # out of the region, for each component
    blur: float

    @property
    def is_soft(self) -> bool:
        """Whether the edge is as blurred as any that was tried, or more."""
        return self.blur == _BLURS[-1]

    @property
    def points(self) -> np.ndarray:
        """Those of all outlines."""
        return np.vstack([outline.points for outline in self.outlines])

    def region(self, rough: np.ndarray, reach: int) -> np.ndarray:
        """Return the outlines' region. They lie within `reach` of a `rough` one's."""
        normals = np.vstack([outline.normals for outline in self.outlines])
        reaches = np.full(len(normals), 1.5 * reach)
        near, region = zone_of(self.points, normals, rough.shape, reaches), rough.copy()
        region[near.rows, near.columns] = near.distance < 0
        return region


def zone_of(
    points: np.ndarray, normals: np.ndarray, shape: tuple[int, ...], reach: np.ndarray
) -> Zone:
    """Return the pixels that lie within the `reach` of some outlines' points."""
    nearest = np.zeros(shape, np.int32)
    _mark_nearest(points, reach, np.empty(shape, np.float32), nearest)
    pixels = np.flatnonzero(nearest > 0)
    point, (rows, columns) = nearest.take(pixels) - 1, np.divmod(pixels, shape[1])
    (down, across), (row, column) = normals.T, points.T
    distance = (rows - row[point]) * down[point]
    distance += (columns - column[point]) * across[point]
    return Zone(rows, columns, point, distance.astype(np.float32))


def contours_of(region: np.ndarray) -> list[np.ndarray]:
    """Return the points round a region. A ring ends on its first point."""
    return find_contours(region, 0.5, positive_orientation="high")


def outlines_of(contours: Sequence[np.ndarray], smoothing: float) -> list[Outline]:
    """Return smooth outlines, but for those of specks."""
    return [
        Outline.through(contour, smoothing, bool((contour[0] == contour[-1]).all()))
        for contour in contours
        if len(contour) > _SHORTEST
    ]


def traced(
    logs: np.ndarray,
    outlines: Sequence[Outline],
    reaches: Sequence[int],
    step: np.ndarray | None = None,
    blur: float = _BLURS[2],
) -> Trace:
    """Move outlines onto an edge in `log_cells`, in passes of up to so many pixels.

    The step and the blur are fitted on the way. Without a first `step`, the region may
    also be the brighter side.
    """
    grey = np.eye(len(logs))[0]
    steps = [sign * size * grey for size in _GUESSES for sign in (1, -1)]
    shapes = [(guess, blur) for guess in (steps if step is None else [step])]
    for reach in reaches:
        strips = each(partial(_Strip, logs, reach=reach), outlines)
        best = _best_trace(strips, shapes)
        outlines = [
            Outline.through(outline.points, _SMOOTHING[2], outline.is_closed)
            for outline in best.outlines
        ]
        shapes = [(best.step, width) for width in _BLURS]
    return best


def held_near(logs: np.ndarray, drawn: Sequence[Outline], free: Trace) -> Trace:
    """Trace an edge again, as near to some drawn outlines as most of a `free` trace is.

    So a careful hand keeps the trace off an object's edge beside the shadow's.
    """
    points = np.vstack([outline.points for outline in drawn])
    stray = float(np.median(KDTree(points).query(free.points[::4])[0])) + 0.05
    reach = min(int(_FARTHEST_STRAY * stray) + 4, _LONGEST_LEASH)
    strips = [_Strip(logs, outline, reach, leash=2 * stray) for outline in drawn]
    return _best_trace(strips, [(free.step, free.blur)])


def _best_trace(
    strips: Sequence["_Strip"], shapes: Sequence[tuple[np.ndarray, float]]
) -> Trace:
    """Return the trace for the best of some pairs of a step and a blur."""
    tries = each(lambda shape: [strip.best_path(*shape) for strip in strips], shapes)
    best = int(np.argmax([sum(odds.sum() for _, odds in paths) for paths in tries]))
    width = shapes[best][1]
    outlines, odds, steps = zip(
        *(
            strip.along(*path, width)
            for strip, path in zip(strips, tries[best], strict=True)
        ),
        strict=True,
    )
    step = np.median(np.hstack(steps), axis=1)
    return Trace(list(outlines), np.hstack(odds), step, width)


def _along(
    values: np.ndarray, width: float, is_closed: bool, order: int = 0
) -> np.ndarray:
    mode = "wrap" if is_closed else "nearest"
    return ndimage.gaussian_filter1d(values, width, 0, order, mode=mode)


def _shares(width: float) -> np.ndarray:
    """Return the share of a blurred step in each slope across it."""
    half = int(np.ceil(2.2 * width))
    return np.diff(special.ndtr(np.arange(-half - 0.5, half + 1) / width))


class _Strip:
    """The (component, offset, point) slopes across one outline.

    A path pays for straying from the outline by more than the `leash`.
    """

    def __init__(
        self, logs: np.ndarray, outline: Outline, reach: int, leash: float = np.inf
    ) -> None:
        self._outline, self._reach = outline, reach
        strays = np.arange(-reach, reach + 1, dtype=np.float32)[:, None]
        self._costs = _STRAYING * np.log1p((strays / leash) ** 2)
        shape = len(logs), 2 * (reach + _BEYOND + 1), len(outline.points)
        profiles = np.empty(shape, np.float32)
        normals = np.ascontiguousarray(outline.normals)
        _sample_across(logs, np.ascontiguousarray(outline.points), normals, profiles)
        slopes = np.diff(profiles, axis=1)
        slopes[np.isnan(slopes)] = 0
        self._slopes = blur(slopes, _SMOOTHING[0], 1)
        sizes = blur(np.log(abs(self._slopes) + _CALMEST), _AROUND, 2)
        self._rough = np.exp(2 * sizes / blur(np.ones(sizes.shape[1:]), _AROUND))
        # What the slopes cost with no step, summed from the strip's inner end.
        squares = (self._slopes**2 / self._rough).sum(axis=0)
        self._power = np.float32(1 + len(logs) / 2)
        costs = self._power * np.log(2 + squares) + np.log(self._rough[0]) / 2
        self._without = np.zeros((len(costs) + 1, costs.shape[1]), np.float32)
        for offset, row in enumerate(costs):
            np.add(self._without[offset], row, out=self._without[offset + 1])

    def best_path(
        self, step: np.ndarray, width: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the likeliest edge's offset at each point, and its log odds."""
        shares, places = _shares(width), len(self._costs)
        first = _BEYOND - len(shares) // 2
        odds = (
            self._without[first + len(shares) :][:places]
            - self._without[first:][:places]
        )
        expected = np.outer(shares, step).astype(np.float32)
        for start in range(0, len(shares), _FACTORS):
            misfits, spreads = np.ones((2, *odds.shape), np.float32)
            some = expected[start : start + _FACTORS]
            _multiply_costs(
                self._slopes, self._rough, first + start, some, misfits, spreads
            )
            odds -= self._power * np.log(misfits) + np.log(spreads) / 2
        odds = _CONVINCING * np.tanh(odds / _CONVINCING) - self._costs
        count = odds.shape[1]
        # A ring gets a run-up at both ends.
        lead = min(count, 40) * self._outline.is_closed
        wrapped = odds.T.take(np.arange(-lead, count + lead), axis=0, mode="wrap")
        path = np.empty(len(wrapped), np.int64)
        _best_path(wrapped, np.zeros(wrapped.shape, np.int8), path)
        path = path[lead : lead + count]
        moves = abs(np.diff(path, append=path[-1]))
        return path, odds[path, np.arange(count)] - _SIDEWAYS * moves

    def along(
        self, path: np.ndarray, odds: np.ndarray, width: float
    ) -> tuple[Outline, np.ndarray, np.ndarray]:
        """Return the outline on a path, its log odds, and its steps."""
        (points, normals, is_closed), shares = self._outline, _shares(width)
        across = path + _BEYOND + np.arange(len(shares))[:, None] - len(shares) // 2
        rows = np.arange(len(points))
        steps = self._slopes[:, across, rows].sum(axis=1) / shares.sum()
        moved = points + normals * (path[:, None] - self._reach)
        outline = Outline.through(moved, _SMOOTHING[1], is_closed)
        places = np.linspace(0, len(rows) - 1, len(outline.points))
        return outline, np.interp(places, rows, odds), steps


@kernel
def _sample_across(
    logs: np.ndarray, points: np.ndarray, normals: np.ndarray, out: np.ndarray
) -> None:
    """Interpolate linearly along the normals. Values repeat beyond the border."""
    _, height, width = logs.shape
    for at in range(len(points)):
        for offset in range(out.shape[1]):
            distance = offset - (out.shape[1] - 1) / 2
            y = min(max(points[at, 0] + distance * normals[at, 0], 0), height - 1)
            x = min(max(points[at, 1] + distance * normals[at, 1], 0), width - 1)
            top, left = int(y), int(x)
            bottom, right = min(top + 1, height - 1), min(left + 1, width - 1)
            for part in range(len(logs)):
                upper, lower = logs[part, top, left], logs[part, bottom, left]
                upper += (x - left) * (logs[part, top, right] - upper)
                lower += (x - left) * (logs[part, bottom, right] - lower)
                out[part, offset, at] = upper + (y - top) * (lower - upper)


@kernel
def _multiply_costs(
    slopes: np.ndarray,
    rough: np.ndarray,
    first: int,
    expected: np.ndarray,
    misfits: np.ndarray,
    spreads: np.ndarray,
) -> None:
    """Multiply up both parts of Student's density. `expected` has a row a slope."""
    squares = np.empty(slopes.shape[2], np.float32)
    for place in range(len(misfits)):
        for tap in range(len(expected)):
            row, slack = (
                first + place + tap,
                np.float32(_TOLERANCE * expected[tap, 0]) ** 2,
            )
            for at in range(len(squares)):
                squares[at] = 2
                spreads[place, at] *= rough[0, row, at] + slack
            for part in range(len(slopes)):
                wanted = expected[tap, part]
                for at in range(len(squares)):
                    misfit = slopes[part, row, at] - wanted
                    squares[at] += misfit * misfit / (rough[part, row, at] + slack)
            for at in range(len(squares)):
                misfits[place, at] *= squares[at]


@kernel
def _best_path(odds: np.ndarray, moves: np.ndarray, path: np.ndarray) -> None:
    """Find the path through each row that moves by a column at most (Viterbi)."""
    totals, width = odds[0].copy(), odds.shape[1]
    for row in range(1, len(odds)):
        before = totals.copy()
        for at in range(width):
            best = before[at]
            for move in (-1, 1):
                if 0 <= at + move < width and before[at + move] - _SIDEWAYS > best:
                    best, moves[row, at] = before[at + move] - _SIDEWAYS, move
            totals[at] = best + odds[row, at]
    path[-1] = totals.argmax()
    for row in range(len(odds) - 1, 0, -1):
        path[row - 1] = path[row] + moves[row, path[row]]


@kernel
def _mark_nearest(
    points: np.ndarray, reach: np.ndarray, least: np.ndarray, nearest: np.ndarray
) -> None:
    """Give each pixel within reach the number of its nearest point, from 1."""
    height, width = nearest.shape
    for at in range(len(points)):
        row, column, radius = points[at, 0], points[at, 1], reach[at]
        left, right = max(int(column - radius), 0), min(int(column + radius) + 2, width)
        for y in range(max(int(row - radius), 0), min(int(row + radius) + 2, height)):
            for x in range(left, right):
                square = (y - row) ** 2 + (x - column) ** 2
                if square < radius**2 and (not nearest[y, x] or square < least[y, x]):
                    least[y, x], nearest[y, x] = square, at + 1
