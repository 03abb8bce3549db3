"""Ask the pixels whether a field of the names matters.

Frames of one channel share their background, their brightness and their light. So some
frames are laid out in a table: each column has one value of the field, and the names in
a row differ in nothing else. A two-way analysis of variance then says whether the
columns differ by more than the specimens do (Fisher, Statistical Methods for Research
Workers, 1925, chapter 8).
"""

from collections.abc import Callable, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.cluster import hierarchy

from napari_aniso_osmosis.core.experiment import passing_over_failure

_SIDE = 256  # pixels of a frame that are looked at, along its shorter side
_DETAIL, _GRID = 64, 8  # cells along a side: for the scene, and for the light
_SAME_SCENE = 0.2  # the correlation of detail, beyond that of unrelated frames
# Smaller differences are of no consequence, however sure they are.
_LEAST_LEVEL = np.log([1.1, 1.25, 1.25, 1.04])  # for each of `Look.levels`
_LEAST_LIGHT, _LEAST_TURN = 0.01, 0.35  # its relative spread, and an angle in radians
_FEWEST, _MOST_LIGHTS = (
    4,
    6,
)  # frames that show a light; lights that no name tells apart
_GENTLE = np.log(1.3)  # a step in brightness from one plane of a series to the next


class Look(NamedTuple):
    """What is compared of a frame.

    Attributes
    ----------
    levels : (4,) array
        The logs of its background, of its contrast and of its noise, and the relative
        spread of its light.
    light : (5,) array
        The light's shape, as a unit vector of linear and quadratic terms.
    detail : array
        The scene without the light, as a unit vector.
    """

    levels: np.ndarray
    light: np.ndarray
    detail: np.ndarray


class Difference(NamedTuple):
    """How the columns of a table differ.

    Attributes
    ----------
    level, light : float
        The chance of so large a difference if there is none. It is 1 for a small one.
    is_gradual : bool
        Whether the brightness changes little from each column to the next.
    is_open : bool
        Whether it differs much, in rows that are too few to rule out chance.
    """

    level: float = 1
    light: float = 1
    is_gradual: bool = True
    is_open: bool = False

    @property
    def chance(self) -> float:
        """That neither differs."""
        return min(self.level, self.light)


class Looks:
    """The looks of some frames. Each is read once, when it is first asked for.

    With no way to read them, all look alike.
    """

    def __init__(self, plane_of: Callable[[int], Any] | None) -> None:
        self._plane_of = plane_of
        self._seen: dict[int, Look | None] = {}

    def of(self, at: int) -> Look | None:
        """Return a frame's look, or None if it is blank or cannot be read."""
        if self._plane_of and at not in self._seen:
            self._seen[at] = None
            with passing_over_failure():
                self._seen[at] = _look(self._plane_of(at))
        return self._seen.get(at)

    def _whole_rows(self, table: Sequence[Sequence[int]]) -> list[list[Look]]:
        rows = [[look for at in row if (look := self.of(at))] for row in table]
        return [row for row in rows if len(row) == len(table[0])]

    def share_scene(self, table: Sequence[Sequence[int]]) -> bool:
        """Whether the frames of a row show the same specimen."""
        if not (rows := self._whole_rows(table)):
            return False
        along = [a.detail @ b.detail for row in rows for a, b in pairwise(row)]
        # Dust is in all frames. One row has only its own first and last to compare.
        across = [a[0].detail @ b[1].detail for a, b in combinations(rows, 2)]
        usual = np.quantile(across, 0.25) if across else 2 * _SAME_SCENE
        return bool(np.median(along) - max(usual, 0) > _SAME_SCENE)

    def difference(self, table: Sequence[Sequence[int]]) -> Difference:
        """Compare the columns. Each row must show another specimen."""
        if len(rows := self._whole_rows(table)) < 2:
            return Difference()
        levels = np.array([[look.levels for look in row] for row in rows])
        lights = np.array([[look.light for look in row] for row in rows])
        means, shapes = levels.mean(axis=0), lights.mean(axis=0)
        level = np.where(np.ptp(means, axis=0) > _LEAST_LEVEL, _chances(levels), 1)
        shapes = shapes[means[:, 3] > _LEAST_LIGHT]
        shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-12
        turned = len(shapes) > 1 and (shapes @ shapes.T).min() < np.cos(_LEAST_TURN)
        light = _chances(lights, together=True) if turned else np.ones(1)
        return Difference(
            min(level.min() * len(level), 1),
            float(light[0]),
            bool(abs(np.diff(means[:, :3], axis=0)).max() < _GENTLE),
            len(rows) < _FEWEST and bool(np.ptp(means[:, :3], axis=0).max() > _GENTLE),
        )

    def recur(self, table: Sequence[Sequence[int]]) -> bool:
        """Whether each row starts anew, so that the frames do not merely drift."""
        if len(rows := self._whole_rows(table)) < 2:
            return False
        values = np.array([[[*it.levels, *it.light] for it in row] for row in rows])
        down = abs(np.diff(values, axis=0)).mean(axis=(0, 1))
        along = abs(np.diff(values.reshape(-1, values.shape[-1]), axis=0)).mean(axis=0)
        return bool((2 * down < along).any())

    def by_light(self, frames: Sequence[int]) -> list[list[int]]:
        """Sort frames of different specimens into the groups that their light shows."""
        seen = {at: look for at in frames if (look := self.of(at))}
        if len(seen) < 2 * _FEWEST:
            return [[*seen]]
        # The direction of a light that is nearly even means little.
        points = np.array(
            [
                it.light * it.levels[3] / (it.levels[3] + _LEAST_LIGHT)
                for it in seen.values()
            ]
        )
        tree = hierarchy.linkage(points, "ward")
        for count in range(min(_MOST_LIGHTS, len(seen) // _FEWEST), 1, -1):
            numbers = hierarchy.fcluster(tree, count, "maxclust")
            groups = [np.flatnonzero(numbers == it) for it in np.unique(numbers)]
            found = [np.array([*seen])[group].tolist() for group in groups]
            if _lie_apart([points[group] for group in groups]) and not any(
                self._show_one_scene(own, other)
                for own, other in pairwise([*found, found[0]])
            ):
                return found
        return [[*seen]]

    def _show_one_scene(self, frames: list[int], others: list[int]) -> bool:
        return self.share_scene([frames[:_FEWEST], others[:_FEWEST]])


def _lie_apart(groups: list[np.ndarray]) -> bool:
    """Whether groups of points are much farther from each other than they are wide."""
    if len(groups) < 2 or min(map(len, groups)) < _FEWEST:
        return False
    for one, other in combinations(groups, 2):
        gap = one.mean(axis=0) - other.mean(axis=0)
        length, pair = np.linalg.norm(gap), (one, other)
        whole = sum(np.sqrt(own.var(axis=0, ddof=1).sum()) for own in pair)
        along = sum((own @ _unit(gap)).std(ddof=1) for own in pair)
        if length < max(_LEAST_TURN, 1.3 * whole, 3 * along):
            return False
    return True


def _chances(table: np.ndarray, *, together: bool = False) -> np.ndarray:
    """Return the F-test's p-value for the columns of (row, column, measure) values.

    Measures on one scale may be tested `together`. Their errors differ in size, so the
    degrees of freedom are those of Satterthwaite (1946, doi:10.2307/3002019).
    """
    rows, columns = table.shape[:2]
    table = table - table.mean(axis=1, keepdims=True)
    effects = table.mean(axis=0)
    between = rows * (effects**2).sum(axis=0) / (columns - 1)
    freedom = (rows - 1) * (columns - 1)
    within = ((table - effects) ** 2).sum(axis=(0, 1)) / freedom
    worth = 1
    if together:
        worth = within.sum() ** 2 / ((within**2).sum() + 1e-24) or 1
        between, within = between.sum(keepdims=True), within.sum(keepdims=True)
    return special.fdtrc(
        worth * (columns - 1), worth * freedom, between / (within + 1e-12)
    )


def _look(plane: Any) -> Look | None:
    step = max(min(plane.shape) // _SIDE, 1)
    pixels = np.asarray(plane[::step, ::step], np.float32)
    if not (known := np.isfinite(pixels)).any() or min(pixels.shape) < 2 * _GRID:
        return None
    pixels = np.where(known, pixels, np.median(pixels[known]))
    low, high = np.quantile(pixels, [0.1, 0.998])
    if not high > low:
        return None
    least = 1e-3 * (high - low)
    noise = np.median(abs(np.diff(pixels)))
    background = np.quantile(_in_cells(pixels, _GRID), 0.25, axis=-1).ravel()
    terms = _SHAPES.T @ background / _GRID
    spread = np.linalg.norm(terms) / max(abs(background.mean()), least)
    cells = _in_cells(pixels, _DETAIL).mean(axis=-1)
    detail = ndimage.zoom(
        cells - ndimage.gaussian_filter(cells, 2),
        _DETAIL / np.array(cells.shape),
        order=0,
    )[4:-4, 4:-4]
    levels = np.log(np.maximum([low, high - low, noise], least))
    return Look(np.append(levels, min(spread, 1)), _unit(terms), _unit(detail.ravel()))


def _in_cells(pixels: np.ndarray, count: int) -> np.ndarray:
    """Return the pixels as (row, column, pixel) of a grid of cells."""
    count = min(count, *pixels.shape)
    height, width = (length // count for length in pixels.shape)
    cut = pixels[: count * height, : count * width].reshape(count, height, count, width)
    return cut.swapaxes(1, 2).reshape(count, count, -1)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)


def _quadratic_shapes() -> np.ndarray:
    y, x = (np.indices((_GRID, _GRID)) - (_GRID - 1) / 2).reshape(2, -1)
    return np.linalg.qr(np.array([x**0, y, x, y * y, x * x, x * y]).T)[0][:, 1:]


_SHAPES = _quadratic_shapes()
