"""The decay ``mass * dx/dt = -M x`` at any time, by a rational Krylov method."""

from itertools import cycle

import numpy as np
from scipy.linalg import expm

from . import ConvergenceError, vectors
from .multigrid import Multigrid
from .network import Network

BASIS_SIZE = 24  # memory against restarts
# Two complex implicit steps, at these nodes, give the exponential to 1e-4 (Cody,
# Meinardus and Varga 1969). Their weighted real and imaginary parts are probed.
_FAR, _NEAR = -0.37 + 3.66j, 1.55 + 1.19j
_PROBES = ((_FAR, 2), (_NEAR, 3), (_FAR, 2j), (_NEAR, 3j))
_SHIFT = 4.0  # over the time span: the real step that stands in for the complex ones
_SOLVE_TOLERANCE = 0.3  # looser solves are quicker, and need more of them
_CALM_STEPS = 3  # that end a search: safety against time
# Later times are approached in stages, so that no shift vanishes in rounding.
_FIRST_HORIZON = 1e6


class Decay:
    """Follows a deviation from the steady state as it dies away.

    Sums are weighted by ``mass / steady``, where M dissipates although it is not
    symmetric. So the projected system is stable at any time.

    `tolerance` bounds the error in ``mass * x``. A `hasty` search for it ends at the
    first step that changes little, which is quicker and less sure.
    """

    def __init__(
        self,
        network: Network,
        solver: Multigrid,
        steady: np.ndarray,
        deviation: np.ndarray,
        tolerance: float,
        *,
        hasty: bool = False,
    ) -> None:
        self._calm_steps = 1 if hasty else _CALM_STEPS
        self._network, self._solver, self._tolerance = network, solver, tolerance
        self._steady, self._latest = steady, deviation
        self._basis = network.grid.vector(BASIS_SIZE)
        self._reciprocal, self._zeros = network.grid.vector(2)
        self._one, self._two, self._three = network.grid.vector(3)
        np.divide(1, steady, out=self._reciprocal, where=network.mass > 0)
        self._weight = network.mass * self._reciprocal
        self._time = 0.0
        self._restart()

    @property
    def size(self) -> float:
        """The largest deviation in ``mass * x`` at the latest time."""
        return self._size_of(self._latest)

    def at(self, time: float) -> np.ndarray:
        """Advance to `time` and return the deviation, which the next call reuses."""
        while self._time < time and self.size > 0.1 * self._tolerance:
            stage = min(time, max(_FIRST_HORIZON, 16 * self._time))
            while not self._advance(stage):
                if self._origin == self._time:  # Even a fresh basis was too small.
                    stage = self._time + (stage - self._time) / 16
                if stage - self._time < 1e-3 * max(self._time, 1):
                    raise ConvergenceError(
                        f"The time step after t = {self._time:g} did not converge."
                    )
                self._restart()
        return self._latest

    def _restart(self) -> None:
        self._origin, self._count = self._time, 0
        self._rates = np.zeros((BASIS_SIZE, BASIS_SIZE))
        if not self._network.grounded:
            # With the steady state in the basis, the total mass is kept exactly.
            self._append(self._steady)
        self._start = np.zeros(BASIS_SIZE)
        self._append(self._latest)
        self._start[: self._count] = self._project(self._latest)

    def _advance(self, time: float) -> bool:
        """Extend the basis until several steps in a row change little at `time`."""
        span, calm = time - self._origin, 0
        before = self._coefficients(span)
        for probe in cycle(_PROBES):
            if self._count == BASIS_SIZE:
                return False
            error = self._extend(span, *probe)
            after = self._coefficients(span)
            vectors.combine((after - before)[: self._count], self._basis, self._one)
            small = max(error, self._size_of(self._one)) <= self._tolerance
            before, calm = after, (calm + 1) * small
            if calm == self._calm_steps:
                break
        vectors.combine(before[: self._count], self._basis, self._latest)
        self._time = time
        return True

    def _extend(self, span: float, node: complex, weight: complex) -> float:
        """Add what the basis lacks for one probe, and return its size.

        Solving for the residual mends the errors of earlier solves, so loose ones do.
        """
        count, network = self._count, self._network
        rates = self._rates[:count, :count]
        step = np.linalg.solve(node * np.eye(count) - span * rates, self._start[:count])
        state = (weight * step).real
        vectors.combine(rates @ state, self._basis, self._one)
        vectors.multiply(-1.0, network.mass, self._one, self._one)
        vectors.combine(state, self._basis, self._two)
        network.residual(self._two, self._one, 0.0, self._three)
        lacking = self._solver.solve(
            self._three, tolerance=_SOLVE_TOLERANCE, shift=_SHIFT / span
        ).x
        size = self._size_of(lacking)
        if size > 1e-3 * self._tolerance:
            self._append(lacking)
        return size

    def _size_of(self, vector: np.ndarray) -> float:
        return vectors.largest_product(self._network.mass, vector)

    def _coefficients(self, span: float) -> np.ndarray:
        count, coefficients = self._count, np.zeros(BASIS_SIZE)
        coefficients[:count] = (
            expm(span * self._rates[:count, :count]) @ self._start[:count]
        )
        return coefficients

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
