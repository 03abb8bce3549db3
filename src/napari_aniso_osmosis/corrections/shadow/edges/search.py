"""Search a grid of nodes for the shadow around one of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import blur, grow
from napari_aniso_osmosis.numerics.threads import each

from .outlines import Costs, length_of
from .steps import Edge, EdgeSteps

_STEPS = (
    0.13,
    0.24,
    0.4,
    0.62,
    0.9,
    1.3,
)  # in the log: from 12% to 73% of the light lost
# How far a step may vary, as shares of it: its brightness, and its two hues.
_WHILE_GUESSED, _ONCE_FITTED = (
    np.array([0.15, 0.15, 0.05]),
    np.array([0.12, 0.05, 0.025]),
)
_REFITTED = 3  # of the guesses: accuracy against time
_DETOURS = 0.3, 0.8  # shares of an outline's mean reward that a detour must earn
_SURROUNDINGS = 9  # nodes on either side of an outline
_CLEAR = 0.8  # of the usual flux along an outline
_BODY = 0.45  # of its depth: a thinner part of a region may be something else
_HOLE = 0.75  # of the outline's agreement and clarity, which a hole's must have
_SMALLEST_HOLE = 0.01  # of a region: smaller ones are mostly bright objects
_LARGEST = 0.85  # of the nodes: more is the background of a few bright objects
# The misfit of a shadow's edge, and the least that counts. An object's exceeds 1.5.
_USUAL_MISFIT, _LEAST_MISFIT = 1.3, 1.05
_SHALLOWEST, _DEEPEST = 0.7, 1.7  # steps by which a hard shadow's inside is darker
_USUAL_TEXTURE = 0.25  # the log ratio of roughness that a tone curve may give
_ROUNDING = 2.5  # nodes over which a shadow's outline hardly bends
# How much each mark of a shadow counts in its quality, as the power of a factor.
_SMOOTHNESS_POWER, _CROSSING_POWER, _TEXTURE_POWER, _CLARITY_POWER = 3, 0.3, 1.2, 0.8
_WEAK_TO_CLEAR, _STEADINESS_POWERS = (0.3, 0.42), (2.5, 0.5)
_SHORTEST = 25  # nodes round a region: fewer are hardly longer than one line


@dataclass(frozen=True)
class Candidate:
    """A region of nodes that may be a shadow with this `step`."""

    steps: EdgeSteps
    step: np.ndarray
    costs: Costs
    region: np.ndarray

    @cached_property
    def edge(self) -> Edge:
        """The steps out of it."""
        return self.steps.along(self.region)

    @cached_property
    def length(self) -> float:
        """That of its outline, in nodes."""
        return length_of(self.region)

    @cached_property
    def clarity(self) -> float:
        """The mean flux along its outline, from 0 to 1."""
        return float(np.hypot(*self.costs.flux)[self.edge.nodes].mean())

    @property
    def enough(self) -> float:
        """The flux of the clearer parts of its outline."""
        strength = np.hypot(*self.costs.flux)[self.edge.nodes]
        return _CLEAR * float(np.median(strength)) + 0.02 if strength.size else 1

    @cached_property
    def depth(self) -> float:
        """The step of the log between its margin and its surroundings."""
        near = grow(self.region, _SURROUNDINGS) & grow(~self.region, _SURROUNDINGS)
        near &= ~grow(self.edge.nodes) & np.isfinite(self.steps.levels)
        sides = [self.steps.levels[near & side] for side in (self.region, ~self.region)]
        if not all(map(len, sides)):
            return float(self.step[0])
        # Where bright objects cover half of it, the median is not steady.
        inner, outer = (np.quantile(side, [0.25, 0.5]) for side in sides)
        return float(
            min(outer - inner, key=lambda difference: abs(difference - self.step[0]))
        )

    @cached_property
    def quality(self) -> float:
        """How much it looks like a shadow, from 0 to about 1.

        The main evidence is the share of its outline that has the step. Each further
        mark of a shadow is a factor on that share, and is about 1 for a plain shadow.
        """
        if self.length < _SHORTEST or self.region.mean() > _LARGEST:
            return 0
        quality = (
            self.edge.agreement(self.step)
            * self._has_smooth_outline()
            * self._is_one_step_deep()
            * self._lets_structures_through()
            * self._has_one_texture()
            * self.clarity**_CLARITY_POWER
        )
        return quality * self._has_steady_step(quality)

    def _has_smooth_outline(self) -> float:
        """Return less than 1 for a ragged outline, which rounding off shortens."""
        rounded = blur(np.pad(self.region, 8, "edge"), _ROUNDING)[8:-8, 8:-8] > 0.5
        return min(length_of(rounded) / self.length, 1) ** _SMOOTHNESS_POWER

    def _is_one_step_deep(self) -> float:
        """Return less than 1 unless the inside is about as dark as the edge says.

        Behind a thin dark line, it is less dark. On a long slope, it is much darker.
        """
        steps_deep = max(self.depth / self.step[0], 1e-3)
        if steps_deep < _SHALLOWEST:
            return (steps_deep + 1 - _SHALLOWEST) ** 1.5
        return min(_DEEPEST / steps_deep, 1) ** 2

    def _lets_structures_through(self) -> float:
        """Return more than 1 if the specimen's structures run across the outline."""
        return float(np.exp(_CROSSING_POWER * self.edge.crossing))

    def _has_one_texture(self) -> float:
        """Return less than 1 if the specimen is rougher on one side of the outline."""
        other = max(self.edge.other_texture(self.step) - _USUAL_TEXTURE, 0)
        return float(np.exp(-_TEXTURE_POWER * other))

    def _has_steady_step(self, quality: float) -> float:
        """Return less than 1 if the step varies along the outline, as an object's does.

        That counts most where the other evidence, its `quality`, is weak. A clear edge
        may vary, as it does in photographs.
        """
        steadiness = _USUAL_MISFIT / max(self.edge.misfit(self.step), _LEAST_MISFIT)
        return float(
            steadiness ** np.interp(quality, _WEAK_TO_CLEAR, _STEADINESS_POWERS)
        )

    @property
    def merit(self) -> float:
        """Its quality, less for a short outline and for one that the border hides."""
        border = self.region[[0, -1]].sum() + self.region[:, [0, -1]].sum()
        return self.quality * (self.length / (self.length + border + _SHORTEST)) ** 0.8


def costs_for(steps: EdgeSteps, step: np.ndarray) -> Costs:
    """Return the costs for a step that was fitted to an edge."""
    return Costs.of(steps, step, _ONCE_FITTED[: len(step)] * step[0])


def guessed(steps: EdgeSteps, size: float) -> tuple[np.ndarray, Costs]:
    """Return a grey step of some size, and the costs for one that is roughly so."""
    step = np.array([size, 0, 0][: len(steps.sizes)])
    return step, Costs.of(steps, step, _WHILE_GUESSED[: len(step)] * size)


def best_around(
    steps: EdgeSteps,
    centre: tuple[int, ...],
    lit: np.ndarray,
    sizes: Sequence[float] = _STEPS,
) -> Candidate:
    """Return the likeliest shadow round a node, which has none of those that are `lit`.

    Its step is near one of the `sizes`.
    """
    inside = np.zeros_like(lit)
    inside[centre] = True
    inside = grow(inside) & ~lit

    def first_try(size: float) -> tuple[float, Candidate]:
        step, costs = guessed(steps, size)
        rough = Candidate(steps, step, costs, costs.cheapest(inside, lit, centre))
        rough = replace(rough, step=rough.edge.common_step(step))
        return rough.merit, rough

    def second_try(rough: Candidate) -> Candidate:
        costs = costs_for(steps, rough.step)
        reward, found = max(rough.costs.reward(rough.region), 0), []
        for detour in _DETOURS:
            region = costs.dearer(detour * reward).cheapest(inside, lit, centre)
            star = Candidate(steps, rough.step, costs, region)
            is_long = star.length > _SHORTEST
            found.append(completed(star, inside, lit) if is_long else star)
        return max(found, key=lambda candidate: candidate.merit)

    tries = sorted(each(first_try, sizes), key=lambda attempt: -attempt[0])
    hopeful = [_no_warmer(rough) for merit, rough in tries[:_REFITTED] if merit]
    if not hopeful:
        return tries[0][1]
    best = max(each(second_try, hopeful, spare=1), key=lambda found: found.merit)
    again = second_try(replace(best, step=best.edge.common_step(best.step)))
    return max(best, again, key=lambda found: found.merit)


def _no_warmer(rough: Candidate) -> Candidate:
    """Make a step grey if the region is redder than its surroundings.

    A shadow is grey, or blue from the sky. A red hue mostly comes from a stain or an
    object that the rough outline has followed, and would lead the next one there too.
    """
    if len(rough.step) < 3 or rough.step[1] >= 0:
        return rough
    return replace(rough, step=rough.step * [1, 0, 0])


def holes_in(found: Candidate, centre: tuple[int, ...]) -> np.ndarray:
    """Return the patches of light in a shadow, whose edge is as good as its own."""
    rim = grow(~found.region, 3)
    rim[centre] = True
    costs = Costs(-found.costs.flux, found.costs.length).dearer(found.clarity / 4)
    parts = ndimage.label(costs.cheapest(np.zeros_like(rim), rim))[0]
    sizes, holes = np.bincount(parts.ravel()), np.zeros_like(rim)
    for part in np.flatnonzero(sizes[1:] > _SMALLEST_HOLE * found.region.sum()) + 1:
        around = replace(found, region=parts != part)
        agreement = [
            candidate.edge.agreement(candidate.step) for candidate in (around, found)
        ]
        if (
            around.length > _SHORTEST
            and agreement[0] > _HOLE * agreement[1]
            and around.clarity > _HOLE * found.clarity
            and around.depth > _HOLE * found.step[0]
        ):
            holes |= parts == part
    return holes


def completed(found: Candidate, inside: np.ndarray, lit: np.ndarray) -> Candidate:
    """Add the parts that the centre cannot see, and cut off dark things that adjoin.

    The region's body stays in, and the light beside its clear edges stays out.
    """
    region, strength = found.region, np.hypot(*found.costs.flux)
    enough = found.enough
    depth = ndimage.distance_transform_edt(region)
    radius = _BODY * depth.max()
    body = ndimage.distance_transform_edt(depth < radius) < radius - 2
    parts = ndimage.label(body | inside)[0]
    body = np.isin(parts, parts[inside]) & ~grow(lit, 3)
    clear = found.edge.nodes & (strength > enough)
    unclear = found.edge.nodes & ~clear
    beside = grow(clear, 3) & ~grow(region, 2) & ~grow(unclear, 3)
    if not beside.any():
        return found
    region = found.costs.without_rewards(enough).cheapest(
        body, (beside & ~inside) | lit
    )
    parts = ndimage.label(region)[0]
    region = np.isin(parts, parts[inside & region])
    return replace(found, region=ndimage.binary_fill_holes(region))
