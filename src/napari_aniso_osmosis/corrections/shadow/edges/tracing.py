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

from napari_aniso_osmosis.numerics.filters import blur, grow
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
        points, normals = (
            self.points,
            np.vstack([outline.normals for outline in self.outlines]),
        )
        near = np.argwhere(grow(rough, reach) & grow(~rough, reach))
        nearest = KDTree(points).query(near)[1]
        region = rough.copy()
        region[*near.T] = ((near - points[nearest]) * normals[nearest]).sum(axis=1) < 0
        return region


def outlines_of(region: np.ndarray, smoothing: float) -> list[Outline]:
    """Return a region's outlines, but for specks."""
    contours = find_contours(region, 0.5, positive_orientation="high")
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
        tries = each(partial(_best_trace, strips), shapes)
        best = max(tries, key=lambda trace: trace.odds.mean())
        outlines = [
            Outline.through(outline.points, _SMOOTHING[2], outline.is_closed)
            for outline in best.outlines
        ]
        shapes = [(best.step, width) for width in _BLURS]
    return best


def _best_trace(strips: Sequence["_Strip"], shape: tuple[np.ndarray, float]) -> Trace:
    outlines, odds, steps = zip(
        *(strip.best_path(*shape) for strip in strips), strict=True
    )
    step = np.median(np.hstack(steps), axis=1)
    return Trace(list(outlines), np.hstack(odds), step, shape[1])


def _along(
    values: np.ndarray, width: float, is_closed: bool, order: int = 0
) -> np.ndarray:
    mode = "wrap" if is_closed else "nearest"
    return ndimage.gaussian_filter1d(values, width, 0, order, mode=mode)


class _Strip:
    """The (component, point, offset) slopes across one outline."""

    def __init__(self, logs: np.ndarray, outline: Outline, reach: int) -> None:
        self._outline, self._reach = outline, reach
        offsets = np.arange(-reach - _BEYOND - 0.5, reach + _BEYOND + 1)
        places = outline.points.T[..., None] + outline.normals.T[..., None] * offsets
        profiles = [
            ndimage.map_coordinates(component, places, order=1, mode="nearest")
            for component in logs
        ]
        self._slopes = blur(np.nan_to_num(np.diff(profiles)), (0, _SMOOTHING[0], 0))
        self._roughness = np.exp(
            ndimage.gaussian_filter(np.log(abs(self._slopes) + _CALMEST), (0, *_AROUND))
        )

    def best_path(
        self, step: np.ndarray, width: float
    ) -> tuple[Outline, np.ndarray, np.ndarray]:
        """Return the outline on the likeliest edge, its log odds, and its steps."""
        half = int(np.ceil(2.2 * width))
        shares = np.diff(special.ndtr(np.arange(-half - 0.5, half + 1) / width))
        odds = np.zeros((self._slopes.shape[1], 2 * self._reach + 1), np.float32)
        for shift, share in enumerate(shares, _BEYOND - half):
            part = np.s_[..., shift : shift + odds.shape[1]]
            expected = (share * step).astype(np.float32)[:, None, None]
            rough = self._roughness[part] ** 2
            loose = rough + (_TOLERANCE * expected[0]) ** 2
            without = (self._slopes[part] ** 2 / rough).sum(axis=0)
            misfit = ((self._slopes[part] - expected) ** 2 / loose).sum(axis=0)
            odds += (2 + len(step)) / 2 * np.log((2 + without) / (2 + misfit))
            odds -= np.log(loose[0] / rough[0]) / 2
        odds = _CONVINCING * np.tanh(odds / _CONVINCING)
        points, normals, is_closed = self._outline
        lead = min(len(odds), 40) * is_closed  # A ring gets a run-up at both ends.
        odds = np.pad(odds, [(lead, lead), (0, 0)], "wrap")
        path = np.empty(len(odds), np.int64)
        _best_path(odds, np.zeros(odds.shape, np.int8), path)
        own = np.s_[lead : lead + len(points)]
        rows, path = np.arange(len(points)), path[own]
        gained = odds[own][rows, path] - _SIDEWAYS * abs(np.diff(path, append=path[-1]))
        across = path[:, None] + _BEYOND + np.arange(-half, half + 1)
        steps = self._slopes[:, rows[:, None], across].sum(axis=2) / shares.sum()
        moved = points + normals * (path[:, None] - self._reach)
        outline = Outline.through(moved, _SMOOTHING[1], is_closed)
        places = np.linspace(0, len(rows) - 1, len(outline.points))
        return outline, np.interp(places, rows, gained), steps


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
