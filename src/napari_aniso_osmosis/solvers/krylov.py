"""The decay ``mass * dx/dt = -M x`` at any time, by a rational Krylov method."""

from itertools import cycle

import numpy as np
from scipy.linalg import expm

from ..errors import ConvergenceError
from . import vectors
from .multigrid import Multigrid
from .network import Network

BASIS_SIZE = 24
_POLES = (1 / 4, 1 / 12, 1.0)  # as shares of the time to reach
_SOLVE_TOLERANCE = 0.01
# Later times are approached in stages, so that no shift vanishes in rounding.
_FIRST_HORIZON = 1e6


class Decay:
    """Follows a deviation from the steady state as it dies away.

    Sums are weighted by ``mass / steady``, where M dissipates although it is not
    symmetric. So the projected system is stable at any time, and a basis from
    inexact solves loses no more than a little efficiency.

    `tolerance` bounds the error in ``mass * x``.
    """

    def __init__(
        self,
        network: Network,
        solver: Multigrid,
        steady: np.ndarray,
        deviation: np.ndarray,
        tolerance: float,
    ) -> None:
        self._network, self._solver, self._tolerance = network, solver, tolerance
        self._steady, self._latest = steady, deviation
        self._basis = network.grid.vector(BASIS_SIZE)
        self._reciprocal, self._zeros, self._one, self._two = network.grid.vector(4)
        np.divide(1, steady, out=self._reciprocal, where=network.mass > 0)
        self._weight = network.mass * self._reciprocal
        self._time = 0.0
        self._restart()

    @property
    def size(self) -> float:
        """The largest deviation in ``mass * x`` at the latest time."""
        return vectors.largest_product(self._network.mass, self._latest)

    def at(self, time: float) -> np.ndarray:
        """Advance to `time` and return the deviation, which the next call reuses."""
        while self._time < time and self.size > 0.1 * self._tolerance:
            stage = min(time, max(_FIRST_HORIZON, 16 * self._time))
            if not self._advance(stage):
                self._restart()
                if not self._advance(stage):
                    raise ConvergenceError(
                        f"The time step to t = {stage:g} did not converge. Ask for "
                        "some earlier times as well, or for the steady state alone."
                    )
        return self._latest

    def _restart(self) -> None:
        self._origin, self._count = self._time, 0
        self._poles: list[float] = []
        self._rates = np.zeros((BASIS_SIZE, BASIS_SIZE))
        if not self._network.grounded:
            # With the steady state in the basis, the total mass is kept exactly.
            self._append(self._steady)
        self._start = np.zeros(BASIS_SIZE)
        self._append(self._latest)
        self._start[: self._count] = self._project(self._latest)

    def _advance(self, time: float) -> bool:
        span = time - self._origin
        for share in cycle(_POLES):
            if self._converged(span):
                break
            if self._count == BASIS_SIZE:
                return False
            vectors.multiply(
                1.0, self._network.mass, self._basis[self._count - 1], self._one
            )
            self._poles.append(share * span)
            solution = self._solver.solve(
                self._one, tolerance=_SOLVE_TOLERANCE, shift=1 / self._poles[-1]
            )
            self._append(solution.x)
        vectors.combine(
            self._coefficients(span, self._count), self._basis, self._latest
        )
        self._time = time
        return True

    def _converged(self, span: float) -> bool:
        """Whether the last two basis vectors made little difference."""
        if sum(span / 20 <= pole <= 2 * span for pole in self._poles) < 2:
            return False
        best = self._coefficients(span, self._count)
        for dropped, allowance in ((1, 1), (2, 6)):
            change = best.copy()
            change[:-dropped] -= self._coefficients(span, self._count - dropped)
            vectors.combine(change, self._basis, self._one)
            size = vectors.largest_product(self._network.mass, self._one)
            if not size <= allowance * self._tolerance:
                return False
        return True

    def _coefficients(self, span: float, count: int) -> np.ndarray:
        return expm(span * self._rates[:count, :count]) @ self._start[:count]

    def _project(self, vector: np.ndarray) -> np.ndarray:
        vectors.multiply(1.0, self._weight, vector, self._one)
        return vectors.dots(self._basis[: self._count], self._one)

    def _append(self, vector: np.ndarray) -> None:
        last, network = self._count, self._network
        new = self._basis[last]
        new[:] = vector
        self._count += 1
        for _ in range(3):
            *overlaps, square = self._project(new)
            rest = square - np.sum(np.square(overlaps))
            length = np.sqrt(max(rest, 1e-10 * square)) + 1e-300
            vectors.combine(
                np.append(np.negative(overlaps), 1) / length, self._basis, new
            )
            if rest > 1e-3 * square:  # Otherwise rounding has spoilt the angles.
                break
        basis = self._basis[: self._count]
        network.residual(new, self._zeros, 0.0, self._one)
        vectors.multiply(1.0, self._reciprocal, self._one, self._two)
        self._rates[: last + 1, last] = vectors.dots(basis, self._two)
        vectors.multiply(1.0, self._reciprocal, new, self._two)
        network.transposed_product(self._two, self._zeros, self._one)
        self._rates[last, : last + 1] = vectors.dots(basis, self._one)
        if not network.grounded:
            self._rates[0] = self._rates[:, 0] = 0
