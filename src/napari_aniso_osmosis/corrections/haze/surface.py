"""Fit a smooth surface to the background of one plane, between its objects.

The plane is ``haze + specimen + noise``. The haze is smooth. The specimen is never
negative, is 0 in places, and has edges or grain where it is not. The surface is a
penalised spline, which is fitted to the means of small cells in two stages.

1. To the slopes between calm cells. Edges have no say, so an object of any size is
   left out with all of its height. This is why no size needs to be given.
2. To the cells' values, by reweighted least squares. A cell loses its weight if it is
   not calm, or lies above the surface by more than others lie below it. That follows
   Baek et al. 2015, "Baseline correction using asymmetrically reweighted penalized
   least squares smoothing", doi:10.1039/C4AN01061B.

A given size replaces the first stage by a morphological opening of that width. So does
a second try, where the first leaves much of the plane below the surface.

Noise on either side of the surface counts alike, so the surface runs through the
background's mean, and not along its lower edge as a rolling ball does.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import blur, grow
from napari_aniso_osmosis.numerics.graphs import nearest_outside
from napari_aniso_osmosis.numerics.splines import Splines, basis
from napari_aniso_osmosis.numerics.threads import checkpoint

_KNOTS_APART = 12.8  # cells: closer ones follow finer haze, and enter soft objects
_MOST_KNOTS = 100**2  # that a small size may ask for: accuracy against time
_NEARBY = 0.75  # cells over which evidence is pooled: more would close narrow gaps
# The pooled cells have 0.38 of the noise. A little less keeps more of faint objects,
# and much less would let the surface sink to the noise's lower edge.
_NEARBY_NOISE = 0.32
_BACKGROUND = 0.1  # the share of the cells that are surely as calm as background
_CROWD = 4  # knots: the width that a second try starts from
_ROUNDS = 8
# The penalties on differences of the orders 0 to 3. The lower ones keep the surface
# from overshooting under a large object.
_ON_SLOPES, _ON_VALUES = (1e-8, 0.002, 0.02, 0.05), (1e-8, 0.05, 0.5, 1)
_STIFFNESS, _ADAPTING = 0.3, 0.8  # times (scatter / curvature)², to this power
_STIFFEST = 1e4
_ABOVE = 1.9  # scatters, at which a cell has lost half of its weight
_NEGLIGIBLE = 0.01  # of the objects' height: the least scatter
_DOUBTFUL = 0.04  # of the objects' height, by which the background may miss the surface
_CROWDED = 0.85  # of the plane: the gaps between more objects may be dim objects
_TINY = 1e-5  # of the plane's range: the noise of a plane that has none


@dataclass(frozen=True)
class Surface:
    """The background of a plane, with the camera's offset in it.

    Attributes
    ----------
    extent : tuple of int
        The pixels that its cells cover, which may be a few more than the plane has.
    size : float
        The width of the widest object that it passes under, in pixels.
    is_sure : bool
        Whether what it was fitted to is as smooth as a background is.
    """

    coefficients: np.ndarray
    extent: tuple[int, ...]
    low: float
    high: float
    size: float
    is_sure: bool

    def within(self, rows: slice, columns: slice, dtype: type = float) -> np.ndarray:
        """Return its values at some pixels."""
        parts = zip((rows, columns), self.extent, self.coefficients.shape, strict=True)
        down, across = (basis((np.r_[cut] + 0.5) / n, count) for cut, n, count in parts)
        return (down @ self.coefficients).astype(dtype) @ across.T.astype(dtype)


def cell_side(shape: tuple[int, ...]) -> int:
    """Return the pixels along a cell: 2 in a plane of 512², and 4 in one of 2048²."""
    return max(min(round(prod(shape) ** 0.25 / 128**0.5), min(shape) // 8), 1)


def fit_surface(
    cells: np.ndarray, shape: tuple[int, ...], size: float | None = None
) -> Surface | None:
    """Fit the `cells` of a plane of some `shape`. With no data, there is no surface.

    Whatever is wider than `size` pixels is background, and nothing narrower is.
    """
    if not (known := np.isfinite(cells)).any():
        return None
    side, cells = cell_side(shape), cells.copy()
    if len(missing := np.flatnonzero(~known)):
        cells.put(missing, cells.take(nearest_outside(~known, missing)))
    base, unit = float(cells.min()), float(np.ptp(cells)) or 1
    cells = (cells - base) / unit
    fit = _Fit(cells, known, size and size / side)
    fit.settle(size and size / side)
    is_sure = fit.is_sure()
    if not (size or is_sure):  # In a crowd, most calm cells are objects.
        fit.settle(_CROWD * _KNOTS_APART)
    return Surface(
        base + unit * fit.coefficients,
        tuple(side * length for length in cells.shape),
        base + unit * float(fit.surface[known].min()),
        base + unit * float(fit.surface[known].max()),
        size or side * fit.widest_object(),
        is_sure,
    )


class _Fit:
    """The surface under cells that run from 0 to 1."""

    def __init__(
        self, cells: np.ndarray, known: np.ndarray, size: float | None
    ) -> None:
        self._cells, self._known, self._size = cells, known, size
        self._sampled = np.flatnonzero(known)[:: known.sum() // 20_000 | 1]
        self._reach = blur(np.ones(cells.shape), _NEARBY)
        self._smooth = self._nearby(cells)
        # A square of four cells with alternating signs leaves little but the noise.
        crossed = np.pad(np.diff(np.diff(cells, axis=0), axis=1), (0, 1), "edge")
        self._grain = abs(crossed.take(self._sampled)) * np.sqrt(np.pi / 8)
        apart = _KNOTS_APART if size is None else np.clip(_KNOTS_APART, size / 8, size)
        apart = max(apart, min(np.sqrt(cells.size / _MOST_KNOTS), _KNOTS_APART), 3)
        self._splines = splines = Splines(
            [(np.arange(length) + 0.5) / length for length in cells.shape],
            [max(round(length / apart), 1) + 3 for length in cells.shape],
        )
        self._roughness = np.array([*map(splines.roughness, range(4))])
        self._penalty = np.tensordot(_ON_VALUES, self._roughness, 1)

    def settle(self, width: float | None) -> None:
        """Fit it, from below all that is narrower than a `width`, or from slopes."""
        if width:
            floor = _opened(self._smooth, width)
            matrix, right = self._splines.to_values(floor, np.ones_like(floor))
            self._move_to(self._splines.solve(matrix + self._penalty, right))
        else:
            self._to_slopes()
        self._calm = self._calmness(self._cells - self.surface)
        self._noise = np.zeros_like(self._cells)  # of the heights
        for _ in range(_ROUNDS):
            checkpoint()
            self._to_values()
        self._centre()

    def _to_slopes(self) -> None:
        calm = self._calmness(self._cells)
        matrix, right = self._splines.to_slopes(
            [np.diff(self._cells, axis=0), np.diff(self._cells, axis=1)],
            [np.minimum(calm[1:], calm[:-1]), np.minimum(calm[:, 1:], calm[:, :-1])],
        )
        penalty = np.tensordot(_ON_SLOPES, self._roughness, 1)
        self._move_to(self._splines.solve(matrix + penalty, right))
        # Slopes say nothing of the level.
        level = np.quantile(self._heights.take(self._sampled), 2 * _BACKGROUND)
        self._move_to(self.coefficients + level)

    def _to_values(self) -> None:
        """Weigh the cells by how likely they are background, and fit them."""
        heights, limit = self._heights, self._limit()
        if self._size:
            heights = heights - np.maximum(_opened(heights, self._size), 0)
        is_low = 1 / (1 + self._nearby(np.maximum(heights / limit, 0) ** 2) ** 2)
        weights = is_low * np.where(heights < -limit, self._known, self._calm)
        matrix, right = self._splines.to_values(self._cells, weights)
        # Where the haze is faint beside the scatter, the surface is held stiffer.
        bends = [np.diff(self.coefficients, 2, axis).ravel() for axis in (0, 1)]
        curvature = np.median(np.hstack(bends) ** 2) + _TINY**2
        stiffness = _STIFFNESS * (self._scatter() ** 2 / curvature) ** _ADAPTING
        penalty = min(stiffness, _STIFFEST) * self._penalty
        self._move_to(self._splines.solve(matrix + penalty, right))
        self._measure_noise(is_low.take(self._sampled))

    def _measure_noise(self, weights: np.ndarray) -> None:
        """Fit the background's noise as a line, since it grows with the haze."""
        level = self.surface.take(self._sampled)
        terms = np.array([np.ones_like(level), level], float)
        line = np.linalg.lstsq(weights * terms @ terms.T, weights * terms @ self._grain)
        start, rise = (_NEARBY_NOISE * line[0]).tolist()
        self._noise = np.maximum(start + rise * self.surface, 0)

    def _limit(self) -> np.ndarray:
        """Return the height at which each cell has lost half of its weight."""
        return _ABOVE * np.maximum(self._noise, self._scatter())

    def _centre(self) -> None:
        """Move the surface to the plain mean of the cells that are clear of objects."""
        clear = ~grow(abs(self._heights) > 2 * self._limit(), 2) & self._known
        if clear.mean() > _BACKGROUND:
            shift = (self._cells - self.surface)[clear].mean(dtype=float)
            self._move_to(self.coefficients + shift)

    def widest_object(self) -> float:
        """Return the diameter of the largest disc that fits into the objects."""
        objects = np.pad((self._objects() & self._known)[::2, ::2], 1)
        return max(4 * float(ndimage.distance_transform_edt(objects).max()) - 2, 0)

    def is_sure(self) -> bool:
        """Whether enough cells lie on the surface, and none far below it."""
        if np.mean(self._objects().take(self._sampled)) > _CROWDED:
            return False
        heights = self._heights.take(self._sampled)
        below, noise = np.minimum(heights, 0), 2 * np.mean(self._noise**2)
        misfit = np.sum(below**2) / max(np.count_nonzero(below), 1) - noise
        return bool(misfit <= (_DOUBTFUL * np.quantile(heights, 0.99)) ** 2 + _TINY)

    def _move_to(self, coefficients: np.ndarray) -> None:
        self.coefficients = coefficients
        self.surface = self._splines.at_grid(coefficients)
        self._heights = self._smooth - self.surface

    def _objects(self) -> np.ndarray:
        return self._heights > 2 * self._limit()

    def _scatter(self) -> float:
        """Return the background's standard deviation, from the cells below 0."""
        heights = self._heights.take(self._sampled)
        below = heights[heights < 0]
        scatter = -1.48 * np.median(below) if len(below) else 0
        return (
            float(np.hypot(scatter, _NEGLIGIBLE * np.quantile(heights, 0.98))) + _TINY
        )

    def _calmness(self, values: np.ndarray) -> np.ndarray:
        """Return 1 for a cell as smooth as the background, less for a rougher one."""
        roughness = np.full_like(values, _TINY**2)
        for turned, total in (values, roughness), (values.T, roughness.T):
            steps = np.diff(turned, axis=0) ** 2
            total[1:] += steps
            total[:-1] += steps
        roughness = self._nearby(roughness)
        usual = 2 * np.quantile(roughness.take(self._sampled), _BACKGROUND)
        return np.minimum(usual / roughness, 1) ** 1.6 * self._known

    def _nearby(self, values: np.ndarray) -> np.ndarray:
        return blur(values, _NEARBY) / self._reach


def _opened(values: np.ndarray, width: float) -> np.ndarray:
    """Return the values without their peaks of up to some width."""
    return ndimage.grey_opening(values, min(int(width) + 2, 2 * max(values.shape)))
