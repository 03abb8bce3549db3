"""Find a field of directions for stripes that bend.

In each of a grid of windows, stripes make a ray in the spectrum. The field minimises
its bending, plus its distance from the rays that lie near it and from any lines that
the user drew. So it grows outwards from where the main direction holds.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage, sparse

from napari_aniso_osmosis.numerics.threads import each

from .bands import Bands
from .bent import BentBands
from .direction import power_of_detail

_WINDOWS, _SIDES = (
    (6, 10),
    (48, 128),
)  # down and across, and their least and most pixels
_SLOPES = np.linspace(-1.2, 1.2, 241)
_FREQUENCIES = np.geomspace(1 / 24, 0.35, 24)  # cycles a pixel
_REACHES = 0.06, 0.08, 0.1, 0.12, 0.12, 0.1, 0.08, 0.05  # of the slope, in each round
_STIFFNESS = 0.03  # against a window's squared score
_BY_CHANCE = 0.45  # a ray's score, in the log of its power
_DRAWN = 10  # a line's weight
_BENT = 0.025  # the slope by which a field must differ from straight stripes
_REFINEMENTS = 2


def bent_course(
    bands: Bands, light: np.ndarray, lines: np.ndarray | None
) -> BentBands | None:
    """Return the grid along stripes near `bands`, or None if they are straight.

    `lines` are (line, 2, 2) starts and projections that run along some of them.
    """
    upright = bands.stood_up(light)
    side = int(np.clip(min(upright.shape) // 4, *_SIDES))
    if min(upright.shape) < 2 * side:
        return None
    rows, columns = (
        np.linspace(side / 2, length - side / 2, count)
        for length, count in zip(upright.shape, _WINDOWS, strict=True)
    )
    grid = np.meshgrid(rows, columns, indexing="ij")
    straight, drawn = bands.slopes(*grid), _drawn(bands, lines, rows, columns)
    field = _smoothed(straight, np.full(straight.shape, 1e-4), drawn)
    scores = _rays(upright, *grid, side)
    for reach in _REACHES:
        slopes, weights = _nearest_rays(scores, field, reach)
        field = _smoothed(slopes, weights, drawn)
    departure = np.sqrt(np.average((field - straight) ** 2, weights=weights))
    if departure < _BENT and lines is None:
        return None
    course = BentBands(bands, (rows, columns), field)
    for _ in range(_REFINEMENTS):
        course = _refined(course, light, side, drawn)
    return course


def _refined(
    course: BentBands, light: np.ndarray, side: int, drawn: np.ndarray
) -> BentBands:
    """Add the slopes that are left in the straightened copy, where rays are sharper."""
    rows, columns = np.meshgrid(*course.places, indexing="ij")
    own = 8 * np.arange(course.traces.shape[1])
    traces = course.traces[np.rint(course.places[0] / 8).astype(int)]
    places = np.array(
        [np.interp(at, trace, own) for at, trace in zip(columns, traces, strict=True)]
    )
    spacing = np.gradient(columns, axis=1) / np.maximum(np.gradient(places, axis=1), 1)
    scores = _rays(course.straightened(light), rows, places, side)
    left, weights = _nearest_rays(scores, 0 * rows, _REACHES[-1])
    field = _smoothed(course.field + left * spacing, weights, drawn)
    return BentBands(course.main, course.places, field)


def _rays(
    image: np.ndarray, rows: np.ndarray, columns: np.ndarray, side: int
) -> np.ndarray:
    """Return (row, column, slope) scores: how far lines of each slope stand out."""
    starts = [
        np.rint(middles - side / 2).astype(int).clip(0).ravel()
        for middles in (rows, columns)
    ]
    windows = [image[y : y + side, x : x + side] for y, x in zip(*starts, strict=True)]
    power = np.array(each(lambda tile: power_of_detail(tile, side), windows))
    logs = np.log(power + 1e-6 * power.mean() + 1e-30).reshape(len(windows), -1)
    rays = logs @ _along_rays(side)
    scores = rays - ndimage.uniform_filter1d(rays, len(_SLOPES) // 4, mode="nearest")
    return scores.reshape(*rows.shape, -1)


@cache
def _along_rays(side: int) -> sparse.csr_array:
    """Return the matrix that averages a spectrum along the ray of each slope."""
    across = side * _FREQUENCIES / np.hypot(1, _SLOPES[:, None])
    places = np.array([-_SLOPES[:, None] * across, across])
    low, ray = np.floor(places).astype(int), np.indices(across.shape)[0].ravel()
    matrix = sparse.csr_array((side * (side // 2 + 1), len(_SLOPES)))
    for corner in np.reshape([*product((0, 1), repeat=2)], (4, 2, 1, 1)):
        share = (1 - abs(places - low - corner)).prod(axis=0) / len(_FREQUENCIES)
        down, right = low + corner
        index = down % side * (side // 2 + 1) + right
        matrix += sparse.csr_array((share.ravel(), (index.ravel(), ray)), matrix.shape)
    return matrix


def _nearest_rays(
    scores: np.ndarray, field: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope of each window's best ray near the field, and its weight."""
    near = scores * np.exp(-0.5 * ((_SLOPES - field[..., None]) / reach) ** 2)
    best = near.argmax(axis=-1)[..., None].clip(2, len(_SLOPES) - 3) + np.arange(-2, 3)
    peak = np.take_along_axis(scores, best, axis=-1)
    shares = (peak - peak.min(axis=-1, keepdims=True)) ** 2 + 1e-12
    weights = np.maximum(near.max(axis=-1) - _BY_CHANCE, 0) ** 2
    slopes = np.where(weights > 0, np.average(_SLOPES[best], -1, shares), field)
    return slopes, weights + 1e-5


def _drawn(
    bands: Bands, lines: np.ndarray | None, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Return (line, 1 + node) rows: a slope, and the nodes' shares at its place."""
    if lines is None:
        return np.zeros((0, 1 + rows.size * columns.size))
    starts, steps = np.moveaxis(lines[..., ::-1] if bands.lying else lines, 1, 0)
    upright = abs(steps[:, 1]) < _SLOPES[-1] * abs(steps[:, 0])
    starts, steps = starts[upright], steps[upright]
    down, across = (
        np.transpose([np.interp(at, nodes, unit) for unit in np.eye(len(nodes))])
        for at, nodes in zip((starts + steps / 2).T, (rows, columns), strict=True)
    )
    shares = (down[:, :, None] * across[:, None]).reshape(
        len(steps), rows.size * columns.size
    )
    return np.column_stack([steps[:, 1] / steps[:, 0], shares])


def _smoothed(slopes: np.ndarray, weights: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Return the field that bends least, and follows the windows and the lines."""
    down, across = (np.eye(length) for length in slopes.shape)
    bends = np.vstack(
        [
            np.kron(np.diff(down, 2, axis=0), across),
            np.kron(down, np.diff(across, 2, axis=0)),
            0.1 * np.kron(np.diff(down, axis=0), np.diff(across, axis=0)),
        ]
    )
    shares = drawn[:, 1:]
    normal = np.diag(weights.ravel()) + _STIFFNESS * bends.T @ bends
    pull = (weights * slopes).ravel() + _DRAWN * drawn[:, 0] @ shares
    field = np.linalg.solve(normal + _DRAWN * shares.T @ shares, pull)
    return field.reshape(slopes.shape).clip(_SLOPES[0], _SLOPES[-1])
