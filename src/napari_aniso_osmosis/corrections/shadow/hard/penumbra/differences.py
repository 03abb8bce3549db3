"""What the differences between neighbours near an edge say about its light.

Once the right light is divided out, the differences are the specimen's alone, and go
with no change of the light. Each is weighted by the inverse of the mean square of its
kind nearby. So differences that run along the specimen's structures count most, and
those across an object's edge hardly at all.

There are five families: first and second differences of pixels and of cells of 2², and
first differences of cells of 4². Second ones suit a smooth specimen, and cells a noisy
one. The families are mixed so that the step's variance is least, as their scatter along
the edge shows. That is the generalised method of moments (Hansen 1982, "Large sample
properties of generalized method of moments estimators", doi:10.2307/1912775).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from napari_aniso_osmosis.numerics.jit import kernel, reduction

from .shape import Zone

SIDES = 1, 2, 4  # of the cells, in pixels
TERMS = 4  # ways in which the light can change. The step is the last
_FAMILIES, _OF_PIXELS = 5, 2
_CALMEST, _DARK = (
    0.002,
    0.3,
)  # no pixel is calmer than this share of its level plus dark
_STRETCH, _FEWEST_STRETCHES = 24, 12  # points that are alike, and groups of them
_CAUTION = 0.5  # added to each family's variance, as few stretches tell it roughly


class Normal(NamedTuple):
    """Normal equations for each point: (term, point) and (term, term, point) sums."""

    pull: np.ndarray
    information: np.ndarray


class Cells:
    """The whole cells of one side in a zone, and their neighbours in 8 directions."""

    def __init__(self, zone: Zone, chosen: np.ndarray, side: int) -> None:
        rows, columns = zone.rows[chosen] // side, zone.columns[chosen] // side
        width = int(columns.max(initial=0)) + 3
        codes = (rows + 1) * width + columns + 1
        order = np.argsort(codes, kind="stable")
        codes, first, count = np.unique(codes[order], True, return_counts=True)
        codes, first = codes[count == side**2], first[count == side**2]
        self._members = np.flatnonzero(chosen)[order[first[:, None] + range(side**2)]]
        self._point = zone.point[self._members[:, side**2 // 2]]
        numbers = np.zeros(codes.max(initial=0) + width + 2, np.int32)
        numbers[codes] = np.arange(1, len(codes) + 1)
        steps = np.array([1, width, width + 1, width - 1])
        self._neighbours = numbers.take(codes[:, None] + np.r_[steps, -steps]) - 1
        self._calmest = _CALMEST / side

    def sums(self, values: np.ndarray, points: int) -> np.ndarray:
        """Return (order, point, term, 1 + term) pulls and information.

        `values` is (pixel, 1 + term): the specimen, and the log light's derivatives.
        """
        means = np.zeros((len(self._members), 1 + TERMS), np.float32)
        _pool(values, self._members, means)
        squares, spare = np.zeros((2, len(means), 16), np.float32)
        _square_differences(means, self._neighbours, squares)
        _add_neighbours(squares, self._neighbours, spare)
        _add_neighbours(spare, self._neighbours, squares)
        sums = np.zeros((2, points, TERMS, 1 + TERMS))
        _add_up(means, self._neighbours, squares, self._calmest, self._point, sums)
        return sums


def normal_equations(
    scales: list[Cells], values: np.ndarray, places: np.ndarray, *, is_sharp: bool
) -> Normal:
    """Return the best mix of all families, in units of the log likelihood.

    Within a pixel, a sharp edge has no known shape, so only cells then tell its step.
    `places` has each point's row and column, or zeros if the step has no tilt.
    """
    points = len(places)
    families = np.vstack([cells.sums(values, points) for cells in scales])[:_FAMILIES]
    starts = np.arange(0, points, np.clip(points // _FEWEST_STRETCHES, 1, _STRETCH))
    pulls, says = (np.add.reduceat(families[..., -1, at], starts, 1) for at in (0, -1))
    say = says.sum(axis=1) + 1e-30
    # What a better step or tilt would explain is no scatter.
    plane = np.column_stack(
        [np.ones(len(starts)), places[starts] - places.mean(axis=0)]
    )
    for pull, weights in zip(pulls, says, strict=True):
        design = weights[:, None] * plane
        pull -= design @ np.linalg.lstsq(plane.T @ design, plane.T @ pull)[0]
    covariance = pulls @ pulls.T
    # A drawing has no scatter at all, so each family has a little of what it expects.
    covariance += np.diag(_CAUTION * covariance.diagonal() + 1e-3 * say)

    def best_mix(first: int) -> np.ndarray:
        root = np.linalg.cholesky(covariance[first:, first:])
        mix = nnls(root.T, np.linalg.solve(root, say[first:]))[0]
        return np.moveaxis(np.tensordot(mix, families[first:], 1), 0, -1)

    mixed = best_mix(0)
    if is_sharp:
        mixed[-1] = best_mix(_OF_PIXELS)[-1]
    return Normal(mixed[:, 0], mixed[:, 1:])


@kernel
def _pool(values: np.ndarray, members: np.ndarray, means: np.ndarray) -> None:
    share = np.float32(1 / members.shape[1])
    for cell in range(len(members)):
        for member in range(members.shape[1]):
            pixel = np.uint64(members[cell, member])
            for term in range(1 + TERMS):
                means[cell, term] += share * values[pixel, term]


@kernel
def _square_differences(
    means: np.ndarray, neighbours: np.ndarray, squares: np.ndarray
) -> None:
    """Write 4 first and 4 second differences, squared, and then 1 for each that is."""
    for cell in range(len(means)):
        for way in range(4):
            ahead, behind = neighbours[cell, way], neighbours[cell, way + 4]
            if ahead >= 0:
                first = means[ahead, 0] - means[cell, 0]
                squares[cell, way], squares[cell, way + 8] = first * first, 1
                if behind >= 0:
                    second = first + means[behind, 0] - means[cell, 0]
                    squares[cell, way + 4], squares[cell, way + 12] = second * second, 1


@reduction
def _add_neighbours(
    values: np.ndarray, neighbours: np.ndarray, out: np.ndarray
) -> None:
    for cell in range(len(values)):
        for kind in range(16):
            out[cell, kind] = values[cell, kind]
        for way in range(8):
            if neighbours[cell, way] >= 0:
                other = np.uint64(neighbours[cell, way])
                for kind in range(16):
                    out[cell, kind] += values[other, kind]


@reduction
def _add_up(
    means: np.ndarray,
    neighbours: np.ndarray,
    squares: np.ndarray,
    calmest: float,
    point: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Regress the specimen's differences on those of its level times each term."""
    changes, weights = np.zeros((1 + TERMS, 8), np.float32), np.zeros(8, np.float32)
    for cell in range(len(means)):
        around = np.float32(0)
        for way in range(8):
            other = neighbours[cell, way]
            around += means[other if other >= 0 else cell, 0] / np.float32(12)
        for way in range(4):
            ahead, behind = neighbours[cell, way], neighbours[cell, way + 4]
            weights[way] = weights[way + 4] = 0
            if ahead < 0:
                continue
            # Both ends of a first difference count alike in its level.
            level = around + np.float32(0.125) * means[ahead, 0]
            level += np.float32(5 / 24) * means[cell, 0]
            least = np.float32((calmest * (abs(level) + _DARK)) ** 2)
            for order in range(1 + (behind >= 0)):
                kind = way + 4 * order
                count = squares[cell, kind + 8]
                weights[kind] = count / (squares[cell, kind] + count * least)
            for term in range(1 + TERMS):
                factor = level if term else np.float32(1)
                first = means[ahead, term] - means[cell, term]
                second = first + means[behind, term] - means[cell, term]
                changes[term, way], changes[term, way + 4] = (
                    factor * first,
                    factor * second,
                )
        for order in range(2):
            for term in range(TERMS):
                for other in range(1 + TERMS):
                    total = np.float32(0)
                    for kind in range(4 * order, 4 * order + 4):
                        total += (
                            weights[kind]
                            * changes[term + 1, kind]
                            * changes[other, kind]
                        )
                    sums[order, np.uint64(point[cell]), term, other] += total
