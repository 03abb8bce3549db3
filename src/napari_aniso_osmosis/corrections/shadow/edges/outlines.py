"""Find the outline that best follows the evidence for a shadow's edge.

An outline costs ``∫ (g - V·n) ds``, where n is its outward normal. The flux V points to
the light wherever lines show the shadow's step, and g is higher where they show that
there is none. A minimum cut finds the cheapest one exactly (Kolmogorov and Boykov 2005,
"What metrics can be approximated by geo-cuts, or global optimization of length/area
and flux").
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from napari_aniso_osmosis.numerics.solvers.min_cut import min_cut

from .steps import NORMALS, EdgeSteps

_ARCS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)])
_LENGTHS = (
    np.pi / 8 / np.hypot(*_ARCS.T, dtype="f4")
)  # that cutting each stands for (Cauchy-Crofton)
_CONVINCING = 2.5  # log odds beyond which a line gains little more
# The cost of a unit of length, and what it costs more where there is clearly no edge.
_LENGTH_COST, _NO_EDGE_COST = 0.25, 0.4
_BORDER_COST = 0.05  # without it, the whole image would be a shadow for free
# Evidence counts as far as it exceeds this share of the image's best in its direction.
# So the edges of a texture, which are everywhere, count for little.
_BEST, _OF_BEST = 0.98, 0.7
_ON_AN_EDGE = 0.08  # what a unit of length costs there, when nothing is a reward
_FIXED = 1e5


@dataclass(frozen=True)
class Costs:
    """The (2, row, column) `flux` V, and the (row, column) `length` cost g."""

    flux: np.ndarray
    length: np.ndarray

    @classmethod
    def of(cls, steps: EdgeSteps, step: np.ndarray, tolerance: np.ndarray) -> "Costs":
        """Return the costs for a shadow with this step."""
        odds = steps.evidence(step, tolerance)
        if steps.nodes.all():
            some = np.sort(odds[:, ::7])
            odds -= _OF_BEST * some[:, [int(_BEST * some.shape[1])]].clip(0)
        best = odds.max(axis=0)
        towards = NORMALS.T @ odds.clip(0) ** 2
        flux = np.zeros((2, *steps.nodes.shape), np.float32)
        length = np.full(steps.nodes.shape, _LENGTH_COST + _NO_EDGE_COST, np.float32)
        flux[:, steps.nodes] = (
            towards / (np.hypot(*towards) + 1e-9) * np.tanh(best.clip(0) / _CONVINCING)
        )
        against = np.tanh(-best.clip(None, 0) / (2 * _CONVINCING))
        length[steps.nodes] = _LENGTH_COST + _NO_EDGE_COST * against
        return cls(flux, length)

    def dearer(self, more: float) -> "Costs":
        """Return the costs with `more` for each unit of length."""
        return replace(self, length=self.length + np.float32(more))

    def without_rewards(self, enough: float) -> "Costs":
        """Return costs by which an edge with `enough` flux is nearly free.

        No detour then pays, however many of the specimen's edges it could follow.
        """
        strength = np.maximum(np.hypot(*self.flux), enough)
        return Costs(self.flux / strength, self.length - _LENGTH_COST + 1 + _ON_AN_EDGE)

    def reward(self, region: np.ndarray) -> float:
        """Return what a region's outline gains, for each unit of its length."""
        cut = _leaving(region)
        cost = self._capacities()[cut].sum() - self._supply()[region].sum()
        return float(-cost / (length_of(region) + 1))

    def cheapest(
        self,
        inside: np.ndarray,
        outside: np.ndarray,
        centre: tuple[int, ...] | None = None,
    ) -> np.ndarray:
        """Return the region that holds the nodes `inside`, and none of those `outside`.

        All of it can be seen from its `centre`, if it has one (Veksler 2008, "Star
        shape prior for graph-cut image segmentation",
        doi:10.1007/978-3-540-88690-7_34).
        """
        supply = np.where(outside, -_FIXED, np.where(inside, _FIXED, self._supply()))
        capacities = self._capacities()
        if centre is not None:
            arcs = _arcs_towards(centre, inside.shape)
            np.put_along_axis(capacities, arcs[None], _FIXED / 100, 0)
        supply = np.pad(supply.astype(np.float32), 1)
        capacity = np.zeros((*supply.shape, len(_ARCS)), np.float32)
        capacity[1:-1, 1:-1] = np.moveaxis(capacities, 0, -1)
        steps = _ARCS @ [supply.shape[1], 1]
        side = min_cut(supply.ravel(), capacity.reshape(-1, len(_ARCS)), steps)
        return side.reshape(supply.shape)[1:-1, 1:-1]

    def _capacities(self) -> np.ndarray:
        """Return (arc, row, column) costs of ending the region at each arc."""
        ends = _neighbours(np.pad(self.length, 1, constant_values=-np.inf))
        return (ends + self.length).clip(0) * _LENGTHS[:, None, None] / 2

    def _supply(self) -> np.ndarray:
        """Return what each node gains by being inside: the flux's divergence."""
        supply = np.zeros_like(self.length)
        for lines, flux in ((supply, self.flux[0]), (supply.T, self.flux[1].T)):
            between = (flux[1:] + flux[:-1]) / 2
            lines[:-1] += between
            lines[1:] -= between
            lines[[0, -1]] -= _BORDER_COST
        return supply


def length_of(region: np.ndarray) -> float:
    """Return the length of a region's outline in nodes, less the image's border."""
    return float(_leaving(region).sum(axis=(1, 2)) @ _LENGTHS)


def _leaving(region: np.ndarray) -> np.ndarray:
    return region & ~_neighbours(np.pad(region, 1, constant_values=True))


def _neighbours(padded: np.ndarray) -> np.ndarray:
    height, width = np.subtract(padded.shape, 2)
    return np.array([padded[y:, x:][:height, :width] for y, x in _ARCS + 1])


@lru_cache(maxsize=2)
def _arcs_towards(centre: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    """Return each node's arc to the centre, dithered so that paths run straight."""
    offsets = np.reshape(centre, (2, 1, 1)) - np.indices(shape)
    distance = abs(offsets).max(axis=0).clip(1)
    dither = distance * (5**0.5 - 1) / 2 % 1
    steps = np.sign(offsets) * (abs(offsets) / distance + dither).astype(int)
    numbers = np.zeros((3, 3), int)
    numbers[*_ARCS.T] = range(len(_ARCS))
    arcs = numbers[*steps]
    arcs[centre] = centre[1] > 0  # Any arc will do that stays in the image.
    return arcs
