"""Tell a soft shadow's slopes from the specimen's, by pooling them along its contours.

The drift keeps what is left of each slope once the light's is taken off. A slope counts
by the inverse of the roughness around it, so objects' edges have no say. The light
bends little along its own contours, which are found again from each estimate of it.
"""

from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from ..compute.threads import checkpoint
from .background import Background

_ROUNDS = 5  # accuracy against time
_NEARBY = 1.0  # cells over which roughness is judged: fewer single out edges, and noise
_CALMEST = 0.3  # of the usual roughness: no cell counts as calmer, or one would rule
_POOLED = 6.0  # cells over which the light's shape is judged: steady against sharp
# What it costs the light to bend across its contours, to change slope along them, and
# to curve them. More leaves the specimen alone, and more of the shadow.
_ACROSS, _ALONG, _CURVE = 80.0, 1.2e5, 1200.0
# Of the light's mean bend: less keeps flat parts flatter, and may lock them.
_USUAL_CELLS = 60  # across an area, for which those costs hold
_LEAST = 0.2
# The bend at which a light with flanks gives way: less follows the specimen too.
_GIVES = 0.01
# An edge's roughness over the usual, and the stiffness of a light with flanks. Lower
# ones follow a tail more closely, and lead into objects.
_EDGE, _STIFF = 5, 4
# A leftover is this many times the specimen's usual spread, lies this deep in the log,
# and shrinks to this share. Looser limits take objects for leftovers.
_LEFT_OVER, _IN_SHADOW, _SHRUNK = 8, 0.12, 0.45
_STRETCH = 4  # cells over which the specimen's slopes are tested for going together


class Shade(NamedTuple):
    """The log of the light in each cell, and the standard error of its mean."""

    logs: np.ndarray
    error: float


class Differences:
    """The operators of a grid whose cells `inside` are unknown, and the others 0."""

    def __init__(self, inside: np.ndarray) -> None:
        self.shape, self.ndim = inside.shape, inside.ndim
        self.free = sparse.eye_array(inside.size, format="csc")[:, inside.ravel()]
        axes = range(self.ndim)
        self.first = [self._along({a: (0, -1, 1)}) for a in axes]
        self.second = {
            (a, b): self._along(
                {a: (1, -2, 1)} if a == b else dict.fromkeys((a, b), (-0.5, 0, 0.5))
            )
            for a, b in product(axes, axes)
        }

    def _along(self, stencils: dict[int, tuple[float, ...]]) -> sparse.csr_array:
        factors = []
        for axis, length in enumerate(self.shape):
            before, here, after = stencils.get(axis, (0, 1, 0))
            matrix: Any = sum(
                tap * np.eye(length, k=k)
                for k, tap in enumerate((before, here, after), -1)
            )
            matrix[0] *= not before
            matrix[-1] *= not after
            factors.append(sparse.csr_array(matrix))
        return sparse.csr_array(reduce(sparse.kron, factors) @ self.free)


def find_shade(logs: np.ndarray, inside: np.ndarray) -> list[Shade]:
    """Return each channel's light, from (channel, plane, *cells) logs that may be NaN.

    The planes share the light, and the channels its contours.
    """
    grid, light = Differences(inside), np.zeros(inside.shape)
    lit = np.isfinite(logs).reshape(len(logs), -1).any(axis=1)
    if not (lit.any() and inside.any()):
        return [Shade(light, 0)] * len(logs)
    shared = logs[lit].mean(axis=0)
    shade, prior = _fitted(grid, shared, light, inside, flanks=False)
    left = _left(shared - shade.logs, inside)
    # What is left deep in a shadow may be more of it, between sharp flanks.
    odd = left * np.sign(shade.logs[inside]) > _LEFT_OVER * np.median(abs(left))
    if odd.any() and np.median(abs(shade.logs[inside][odd])) > _IN_SHADOW:
        other, looser = _fitted(
            grid, shared, _flanked(grid, shared, inside), inside, flanks=True
        )
        still_left = abs(_left(shared - other.logs, inside))
        deepens = np.sum((other.logs - shade.logs) * shade.logs) > 0
        if deepens and still_left.mean() < _SHRUNK * abs(left).mean():
            shade, prior = other, looser
    if lit.sum() == 1:
        return [shade if is_lit else Shade(light, 0) for is_lit in lit]
    shades = [shade] * len(logs)
    for _ in range(_ROUNDS // 2 + 1):
        checkpoint()
        shades = [
            _refit(grid, channel, own.logs, prior, inside)
            for channel, own in zip(logs, shades, strict=True)
        ]
    return shades


def _fitted(
    grid: Differences,
    logs: np.ndarray,
    light: np.ndarray,
    inside: np.ndarray,
    *,
    flanks: bool,
) -> tuple[Shade, sparse.csr_array]:
    for _ in range(_ROUNDS):
        checkpoint()
        prior = _prior(grid, light, inside, flanks)
        shade = _refit(grid, logs, light, prior, inside)
        light = shade.logs
    return shade, prior


def _refit(
    grid: Differences,
    logs: np.ndarray,
    light: np.ndarray,
    prior: sparse.csr_array,
    inside: np.ndarray,
) -> Shade:
    """Return a better light, from evidence that is weighted by an earlier one."""
    background = Background.of(logs, inside)
    levels = background.evidence(logs, light) if background else None
    return _solve(grid, *_evidence(logs - light, light), prior, inside, levels)


def _flanked(grid: Differences, logs: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return a light that may jump at edges, as a tail with sharp flanks does.

    Edges have no say in it. So it follows only what a smooth path leads into, and an
    object with an edge all round stays.
    """
    slopes = np.nan_to_num(
        [np.diff(logs, axis=a + 1, append=np.nan) for a in range(grid.ndim)]
    ).mean(axis=1)
    # Along its own axis, a smooth slope goes on, and an edge's does not.
    odd = np.array(
        [
            slope - ndimage.median_filter(slope, 5, axes=(axis,))
            for axis, slope in enumerate(slopes)
        ]
    )
    odd = np.array(
        [
            ndimage.maximum_filter(excess**2, 3, axes=(axis,))
            for axis, excess in enumerate(odd)
        ]
    )
    usual = np.median(odd) + 1e-8
    calm = 1 / (1 + odd / (_EDGE * usual)) ** 2
    bends = sum(
        second.T
        @ (sparse.diags_array((calm[a] ** 0.5).ravel() * _STIFF / usual) @ second)
        for (a, b), second in grid.second.items()
        if a == b
    )
    return _solve(grid, calm / usual, calm / usual * slopes, bends, inside).logs


def _left(specimen: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return how far broad parts of the area are above the usual brightness."""
    deviation = np.nan_to_num(specimen - np.nanmedian(specimen)).mean(axis=0)
    return ndimage.median_filter(deviation, 3)[inside]


def _evidence(specimen: np.ndarray, light: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each slope's weight and weighted value over the planes."""
    axes = range(1, specimen.ndim)
    slopes = np.array([np.diff(specimen, axis=axis, append=np.nan) for axis in axes])
    known = np.isfinite(slopes)
    slopes[~known] = 0
    nearby = (0, *[_NEARBY] * light.ndim)
    square, count = (
        ndimage.gaussian_filter(values.sum(axis=0, dtype=float), nearby)
        for values in (slopes**2, known)
    )
    rough = square / np.maximum(count, 1e-6)
    usual = float(np.median(rough[known[0]])) + 1e-8 if known[0].any() else 1.0
    weight = known / (rough + slopes**2 / 2 + _CALMEST**2 * usual)
    # Noise's slopes cancel over a stretch, and a smooth structure's add up.
    size = (1, 1, *[_STRETCH] * light.ndim)
    pull, total = (
        ndimage.uniform_filter(values, size) for values in (weight * slopes, weight)
    )
    alike = (
        _STRETCH**light.ndim
        * np.sum(pull**2 / (total + 1e-30))
        / max(np.sum(weight * slopes**2), 1e-30)
    )
    weight /= max(alike, 0.1)
    whole = (
        slopes + np.array([np.diff(light, axis=a - 1, append=0) for a in axes])[:, None]
    )
    return weight.sum(axis=1), (weight * whole).sum(axis=1)


def _prior(
    grid: Differences, light: np.ndarray, inside: np.ndarray, flanks: bool
) -> sparse.csr_array:
    """Return the cost of a light's bends, given the contours of the one before."""
    values, axes = light[inside], range(grid.ndim)
    # On fewer cells, the same light bends more in each.
    size = min(len(values) ** (1 / grid.ndim) / _USUAL_CELLS, 1)

    def pooled(field: np.ndarray, cells: float = _POOLED) -> np.ndarray:
        return ndimage.gaussian_filter(field.reshape(grid.shape), cells * size).ravel()

    slopes = np.array([difference @ values for difference in grid.first])
    tensor = np.array([[pooled(a * b) for a in slopes] for b in slopes]).T
    strengths, vectors = np.linalg.eigh(tensor)
    normal, steep = vectors[..., -1].T, strengths.sum(axis=1)
    clear = (strengths[:, -1] - strengths[:, -2]) / (steep + 1e-30)
    local = np.sum([(second @ values) ** 2 for second in grid.second.values()], axis=0)
    bend = pooled(local)
    bend = bend / (bend[inside.ravel()].mean() + 1e-30) + _LEAST + (not light.any())
    if flanks:
        bend += pooled(local, _POOLED / 4) / _GIVES**2
    bend /= size**3

    def cost(rows: list[sparse.csr_array], weight: np.ndarray) -> sparse.csr_array:
        stacked = sparse.vstack(rows, format="csr")
        return stacked.T @ (sparse.diags_array(np.tile(weight, len(rows))) @ stacked)

    def towards(parts: list[sparse.csr_array]) -> sparse.csr_array:
        return sum(
            sparse.diags_array(n) @ part for n, part in zip(normal, parts, strict=True)
        )

    turning = [towards([grid.second[a, b] for b in axes]) for a in axes]
    across = towards(turning)
    return (
        cost(list(grid.second.values()), _CURVE / bend)
        + cost(turning, clear * (_ALONG - 2 * _CURVE) / bend)
        + cost([across], clear * (_ACROSS - _ALONG + _CURVE) / bend)
    )


def _solve(
    grid: Differences,
    weight: np.ndarray,
    pull: np.ndarray,
    prior: sparse.csr_array,
    inside: np.ndarray,
    levels: tuple[np.ndarray, np.ndarray] | None = None,
) -> Shade:
    """Solve the normal equations of the slopes, the prior, and any `levels`."""
    level_weights, level_pulls = (
        values[inside] for values in levels or (0.0 * inside,) * 2
    )
    slopes = sparse.vstack(grid.first, format="csr")
    matrix = prior + slopes.T @ (sparse.diags_array(weight.ravel()) @ slopes)
    matrix = matrix + sparse.diags_array(level_weights + 1e-9)
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    logs, mean = np.zeros(inside.shape), np.full(matrix.shape[0], 1 / matrix.shape[0])
    logs[inside] = factors.solve(slopes.T @ pull.ravel() + level_pulls)
    return Shade(logs, float(np.sqrt(abs(mean @ factors.solve(mean)))))
