"""The action of the matrix exponential, by interpolation at Leja points.

This is the method of Caliari, Kandolf, Ostermann and Rainer (2016,
doi:10.1137/15M1027620), with the degree chosen from the size of the terms as they come.
"""

from functools import cache, lru_cache
from math import ceil

import numpy as np
from scipy import sparse

from ..jit import kernel
from ..threads import checkpoint, split
from . import ConvergenceError

_DEGREE = 256  # more allows longer substeps, and loses digits
_TOLERANCE = 1e-12  # of a substep: accuracy against terms
# A substep times a quarter of the spectrum's width. It needs a degree of about 200.
_LONGEST_SUBSTEP = 400.0
# Terms this much larger than the result would cancel away too many digits.
_LARGEST_HUMP = 1e3


class Leja:
    """Applies ``exp(t A)``, for A with its spectrum in ``[-2 max|diagonal|, 0]``.

    Gershgorin's theorem bounds an osmosis operator so. Complex eigenvalues slow the
    interpolation, and the substep is then halved.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._quarter = float(abs(matrix.diagonal()).max()) / 2 or 1.0
        # Scaled and moved to [-2, 2], where Newton's basis neither grows nor shrinks.
        identity = sparse.eye_array(matrix.shape[0])
        scaled = sparse.csr_array(matrix / self._quarter + 2 * identity)
        self._rows = (
            scaled.indptr.astype(np.uint64),
            scaled.indices.astype(np.uint32),
            scaled.data,
        )
        self._longest = _LONGEST_SUBSTEP

    def apply(self, time: float, vector: np.ndarray) -> np.ndarray:
        """Return ``exp(time * A) @ vector``."""
        remaining = time * self._quarter
        while remaining > 0:
            substep = remaining / ceil(remaining / self._longest)
            result = self._interpolate(substep, vector)
            if result is not None:
                vector, remaining = result, remaining - substep
            elif substep > 1e-3:
                self._longest = substep / 2
            else:
                raise ConvergenceError("Leja's steps did not converge.")
        return vector

    def _interpolate(self, substep: float, vector: np.ndarray) -> np.ndarray | None:
        differences = _divided_differences(float(f"{substep:.14g}"))
        basis, following = vector.copy(), np.empty_like(vector)
        result = differences[0] * vector
        size, small_terms = float(np.linalg.norm(vector)), 0
        for point, difference in zip(_points(), differences[1:], strict=False):
            checkpoint()
            arguments = *self._rows, point, difference, basis, following, result
            squares = split(_next_term, 0, len(vector), *arguments, cost=2)
            basis, following = following, basis
            term = abs(difference) * np.sqrt(sum(squares))
            if not term <= _LARGEST_HUMP * size:
                return None
            small_terms = small_terms + 1 if term <= _TOLERANCE * size else 0
            if small_terms == 5:
                return result
        return None


@cache
def _points() -> np.ndarray:
    """Leja points on [-2, 2]: each is as far as can be from those before it."""
    candidates = 2 * np.cos(np.linspace(0, np.pi, 64 * _DEGREE + 1))
    distance, points = np.ones_like(candidates), [2.0]
    for _ in range(_DEGREE):
        distance *= abs(candidates - points[-1])
        points.append(candidates[distance.argmax()])
    return np.array(points)


@lru_cache(maxsize=16)
def _divided_differences(substep: float) -> np.ndarray:
    points = _points()
    table = np.exp(substep * (points - 2))
    for done in range(_DEGREE):
        table[done + 1 :] = (table[done + 1 :] - table[done]) / (
            points[done + 1 :] - points[done]
        )
    return table


@kernel
def _next_term(
    start: int,
    stop: int,
    row_starts: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    point: float,
    difference: float,
    basis: np.ndarray,
    following: np.ndarray,
    result: np.ndarray,
) -> float:
    squares = 0.0
    for row in range(np.uint64(start), np.uint64(stop)):
        value = -point * basis[row]
        for entry in range(row_starts[row], row_starts[row + np.uint64(1)]):
            value += entries[entry] * basis[columns[entry]]
        following[row] = value
        result[row] += difference * value
        squares += value * value
    return squares
