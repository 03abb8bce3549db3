"""Tell a soft shadow's slopes from the specimen's, by pooling them along its contours.

On a coarse grid, the log of the image is the specimen's plus the light's, x. That is 0
outside the painted area. The fit minimises

    Σ w (slope of the log image - slope of x)²  +  x' P x  +  Σ v (level - x)².

A slope's weight w is the inverse of the roughness around it, so objects' edges hardly
count. P is the cost of bending, from `prior`. The last term is there only where
`background` finds an even background to measure against. The weights and P depend on x,
so the fit is repeated. That is reweighted least squares, for a cost with heavy tails
(Lange, Little and Taylor 1989, "Robust statistical modeling using the t distribution",
doi:10.1080/01621459.1989.10478852).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import SuperLU, splu

from napari_aniso_osmosis.numerics.threads import checkpoint

from .area import GridOperators
from .background import GLOW_WIDTHS, Background, glow_of
from .prior import bending_cost

_ROUNDS = 5  # of reweighting: accuracy against time
_GLOW_ROUNDS = 6  # likewise
_SLACK = 0.4  # of the prior is enough where an even background holds the light
_NEARBY = 1.0  # cells over which roughness is judged: fewer single out edges, and noise
_CALMEST = 0.3  # of the usual roughness: no cell counts as calmer, or one would rule
_LEAST_REDUNDANCY = 0.1  # white noise's slopes cancel, but count no more than tenfold
# An edge's roughness over the usual, and the stiffness of a light with flanks. Lower
# ones follow a tail more closely, and lead into objects.
_EDGE, _STIFF = 5, 4
_SMOOTH_SLOPE, _AT_AN_EDGE = 5, 3  # cells over which a slope lasts, and an edge spoils
# A leftover is this many times the specimen's usual spread, lies this deep in the log,
# and shrinks to this share. Looser limits take objects for leftovers.
_LEFT_OVER, _IN_SHADOW, _SHRUNK = 8, 0.12, 0.45
_STRETCH = 4  # cells over which the specimen's slopes are tested for going together


class Shade(NamedTuple):
    """The log of the light in each cell, and the standard error of its mean."""

    logs: np.ndarray
    error: float


def find_shade(logs: np.ndarray, inside: np.ndarray) -> list[Shade]:
    """Return each channel's light, from (channel, plane, *cells) logs that may be NaN.

    The planes share the light, and the channels its contours.
    """
    grid, light = GridOperators(inside), np.zeros(inside.shape)
    lit = np.isfinite(logs).reshape(len(logs), -1).any(axis=1)
    if not (lit.any() and inside.any()):
        return [Shade(light, 0)] * len(logs)
    if logs.shape[1] == 1:  # Over several planes, the glow averages out.
        logs = np.array([_without_glow(grid, channel, inside) for channel in logs])
    shared = logs[lit].mean(axis=0)
    shade, prior = _fitted(grid, shared, light, inside, flanks=False)
    left = _left(shared - shade.logs, inside)
    # What is left deep in a shadow may be more of it, between sharp flanks.
    is_left_over = left * np.sign(shade.logs[inside]) > _LEFT_OVER * np.median(
        abs(left)
    )
    if (
        is_left_over.any()
        and np.median(abs(shade.logs[inside][is_left_over])) > _IN_SHADOW
    ):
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


def _without_glow(
    grid: GridOperators, logs: np.ndarray, inside: np.ndarray
) -> np.ndarray:
    """Return one plane's (1, *cells) logs, less the glow round any bright objects."""
    if not (background := Background.of(logs, inside)):
        return logs
    light, amounts = np.zeros(inside.shape), np.zeros(len(GLOW_WIDTHS))
    for _ in range(_GLOW_ROUNDS):
        checkpoint()
        glow, terms = glow_of(logs[0] - light - background.level, amounts)
        background = Background.of(logs - glow, inside) or background
        # A last term changes the background's level, either way.
        terms = np.array([*terms, np.ones(inside.shape)])
        least = np.append(-amounts, -np.inf)
        light, change = _refit_with_terms(
            grid, logs - glow, light, inside, background, terms, least
        )
        amounts = amounts + change[:-1]
        background = replace(background, level=background.level + change[-1])
    return logs - glow_of(logs[0] - light - background.level, amounts)[0]


def _refit_with_terms(
    grid: GridOperators,
    logs: np.ndarray,
    light: np.ndarray,
    inside: np.ndarray,
    background: Background,
    terms: np.ndarray,
    least: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a better light, and how much of some `terms` the logs hold besides.

    The light is eliminated from the normal equations. That leaves a small problem for
    the amounts, in which each can be kept above its `least`.
    """
    weight, pull = _evidence(logs - light, light)
    level_weight, level_pull = background.evidence(logs, light)
    prior = _SLACK * bending_cost(grid, light, inside, flanks=False)
    factors = _factorised(grid, weight, prior, level_weight[inside])

    # The evidence has a row for each slope, and then for each level.
    of_light = sparse.vstack([*grid.first, grid.free], format="csr")
    slopes = [np.diff(terms, axis=axis, append=0) for axis in range(1, terms.ndim)]
    of_terms = np.stack([*slopes, terms], axis=1).reshape(len(terms), -1).T
    weighted = np.append(weight, level_weight)[:, None] * of_terms
    pulls = np.append(pull, level_pull)

    coupling = of_light.T @ weighted
    alone, response = factors.solve(of_light.T @ pulls), factors.solve(coupling)
    matrix = of_terms.T @ weighted - coupling.T @ response
    root = np.linalg.cholesky(matrix + np.diag(1 + 1e-6 * matrix.diagonal()))
    target = np.linalg.solve(root, of_terms.T @ pulls - coupling.T @ alone)
    amounts = lsq_linear(root.T, target, (least, np.inf), "bvls").x
    better = np.zeros(inside.shape)
    better[inside] = alone - response @ amounts
    return better, amounts


def _fitted(
    grid: GridOperators,
    logs: np.ndarray,
    light: np.ndarray,
    inside: np.ndarray,
    *,
    flanks: bool,
) -> tuple[Shade, sparse.csr_array]:
    for _ in range(_ROUNDS):
        checkpoint()
        prior = bending_cost(grid, light, inside, flanks=flanks)
        shade = _refit(grid, logs, light, prior, inside)
        light = shade.logs
    return shade, prior


def _refit(
    grid: GridOperators,
    logs: np.ndarray,
    light: np.ndarray,
    prior: sparse.csr_array,
    inside: np.ndarray,
) -> Shade:
    """Return a better light, from evidence that is weighted by an earlier one."""
    background = Background.of(logs, inside)
    levels = background.evidence(logs, light) if background else None
    prior = _SLACK * prior if background else prior
    brightness = np.nansum(np.exp(logs - light), axis=0)
    return _solve(
        grid, *_evidence(logs - light, light), prior, inside, levels, brightness
    )


def _flanked(grid: GridOperators, logs: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return a light that may jump at edges, as a tail with sharp flanks does.

    Edges have no weight in it. So it follows only what a smooth path leads into, and an
    object with an edge all round stays.
    """
    slopes = np.nan_to_num(
        [np.diff(logs, axis=a + 1, append=np.nan) for a in range(grid.ndim)]
    ).mean(axis=1)
    # Along its own axis, a smooth slope goes on, and an edge's does not.
    sharpness = np.array(
        [
            slope - ndimage.median_filter(slope, _SMOOTH_SLOPE, axes=(axis,))
            for axis, slope in enumerate(slopes)
        ]
    )
    sharpness = np.array(
        [
            ndimage.maximum_filter(excess**2, _AT_AN_EDGE, axes=(axis,))
            for axis, excess in enumerate(sharpness)
        ]
    )
    usual = np.median(sharpness) + 1e-8
    calm = 1 / (1 + sharpness / (_EDGE * usual)) ** 2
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
    """Return the (axis, *cells) sums over the planes of w, and of w times the slope.

    `specimen` holds (plane, *cells) logs, with the `light` so far taken out.
    """
    axes = range(1, specimen.ndim)
    slopes = np.array([np.diff(specimen, axis=axis, append=np.nan) for axis in axes])
    known = np.isfinite(slopes)
    slopes[~known] = 0
    nearby = (0, *[_NEARBY] * light.ndim)
    square, count = (
        ndimage.gaussian_filter(values.sum(axis=0, dtype=float), nearby)
        for values in (slopes**2, known)
    )
    roughness = square / np.maximum(count, 1e-6)
    usual = float(np.median(roughness[known[0]])) + 1e-8 if known[0].any() else 1.0
    weight = known / (roughness + slopes**2 / 2 + _CALMEST**2 * usual)
    # Noise's slopes cancel over a stretch, and a smooth structure's add up.
    size = (1, 1, *[_STRETCH] * light.ndim)
    pull, total = (
        ndimage.uniform_filter(values, size) for values in (weight * slopes, weight)
    )
    redundancy = (
        _STRETCH**light.ndim
        * np.sum(pull**2 / (total + 1e-30))
        / max(np.sum(weight * slopes**2), 1e-30)
    )
    weight /= max(redundancy, _LEAST_REDUNDANCY)
    whole = (
        slopes + np.array([np.diff(light, axis=a - 1, append=0) for a in axes])[:, None]
    )
    return weight.sum(axis=1), (weight * whole).sum(axis=1)


def _solve(
    grid: GridOperators,
    weight: np.ndarray,
    pull: np.ndarray,
    prior: sparse.csr_array,
    inside: np.ndarray,
    levels: tuple[np.ndarray, np.ndarray] | None = None,
    brightness: np.ndarray | None = None,
) -> Shade:
    """Solve the normal equations of the slopes, the prior, and any `levels`.

    The error is that of the mean over the specimen's `brightness`, which is what a
    measurement of the area sums up.
    """
    level_weights, level_pulls = (
        values[inside] for values in levels or (0.0 * inside,) * 2
    )
    slopes = sparse.vstack(grid.first, format="csr")
    factors = _factorised(grid, weight, prior, level_weights)
    logs, mean = (
        np.zeros(inside.shape),
        (inside if brightness is None else brightness)[inside] + 1e-30,
    )
    mean /= mean.sum()
    logs[inside] = factors.solve(slopes.T @ pull.ravel() + level_pulls)
    return Shade(logs, float(np.sqrt(abs(mean @ factors.solve(mean)))))


def _factorised(
    grid: GridOperators,
    weight: np.ndarray,
    prior: sparse.csr_array,
    level_weights: np.ndarray,
) -> SuperLU:
    slopes = sparse.vstack(grid.first, format="csr")
    matrix = prior + slopes.T @ (sparse.diags_array(weight.ravel()) @ slopes)
    matrix = matrix + sparse.diags_array(level_weights + 1e-9)
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
