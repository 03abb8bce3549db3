"""Solve ``(M + shift * mass) x = source`` by aggregation multigrid."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..jit import kernel
from ..threads import split
from . import ConvergenceError, vectors
from .coarsening import Transfer, coarsen
from .elimination import factorise
from .network import Network

# A solve that stalls is tried again without the stretch, and then, if it is small
# enough, by elimination. These are the cycles allowed for each.
MAX_CYCLES = (25, 150, 10)
_MOST_ELIMINATED = 1_500_000  # nodes: a last resort against minutes and gigabytes
_COARSEST_NODES = 2500  # more save cycles, and slow the elimination
# Two Jacobi steps with these weights make Chebyshev's smoother of degree two.
_SMOOTHING = (0.56, 1.39)
# Constant aggregates are too stiff by up to two, so their correction is stretched.
_STRETCH = 1.6
# Below every other level of so many nodes, a second visit costs more than it saves.
_LARGE = 200_000
_HISTORY = 4  # cycles that are mixed: memory against convergence
_ROUNDING = 1e-6  # changes this small are single precision's noise


class Solution(NamedTuple):
    """The solution, the cycles that it took, and its estimated relative error."""

    x: np.ndarray
    cycles: int
    error: float


class _Level:
    """A network with the work space of its part in a cycle."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = int(np.count_nonzero(network.diagonal > 0))
        self.shift = 0.0
        self.inverse, self.scratch, self.x, self.source = network.grid.vector(4)

    def set_shift(self, shift: float) -> bool:
        """Prepare for `shift`. Return whether smoothing alone then solves well."""
        network, self.shift = self.network, shift
        arguments = network.diagonal, network.mass, shift, self.inverse
        return not sum(split(_invert, 0, network.grid.size, *arguments))

    def smooth(
        self, start: np.ndarray | None, source: np.ndarray, out: np.ndarray
    ) -> None:
        """Smooth from `start`, or from zero, into `out`."""
        first, second = _SMOOTHING
        relax = self.network.relax
        if start is None:
            vectors.multiply(first, self.inverse, source, self.scratch)
        else:
            relax(start, source, self.shift, first, self.inverse, self.scratch)
        relax(self.scratch, source, self.shift, second, self.inverse, out)


class Multigrid:
    """A hierarchy of networks, set up once for any number of shifts and sources.

    A network with no ground is singular at shift 0. The solver then returns the
    solution that stays close to where it started.
    """

    def __init__(self, network: Network) -> None:
        self._levels = [_Level(network)]
        self._transfers: list[Transfer] = []
        smallest = max(min(_COARSEST_NODES, self._levels[0].nodes // 8), 16)
        leniency = 1.0
        while (last := self._levels[-1]).nodes > smallest and leniency < 1e6:
            coarse, transfer = coarsen(last.network, leniency)
            level = _Level(coarse)
            if level.nodes > 0.6 * last.nodes:
                leniency *= 3
            else:
                self._levels.append(level)
                self._transfers.append(transfer)
        self._coarsest = self._levels[-1].network.matrix()
        self._shift: float | None = None
        self._attempt = 0

    @property
    def _stretch(self) -> float:
        return 1.0 if self._attempt else _STRETCH

    def solve(
        self,
        source: np.ndarray,
        start: np.ndarray | None = None,
        *,
        tolerance: float,
        shift: float = 0.0,
        floor: float | None = None,
    ) -> Solution:
        """Iterate until no entry's estimated relative error exceeds `tolerance`.

        Errors are relative to the entry or to `floor`, whichever is larger, and
        without a `floor` to the largest entry.

        The change that a cycle makes estimates the error, which a residual would
        not on a weakly linked group of nodes. Anderson mixing minimises it.
        """
        errors: list[float] = []
        while True:
            self._prepare(shift)
            x, error = self._iterate(source, start, tolerance, floor, errors)
            if error <= tolerance:
                return Solution(x, len(errors), error)
            self._attempt += 1
            self._shift = None
            if self._attempt == 2 and self._levels[0].nodes <= _MOST_ELIMINATED:
                del self._levels[1:]
                self._coarsest = self._levels[0].network.matrix()
            elif self._attempt >= 2:
                raise ConvergenceError(
                    f"The solver did not converge: after {len(errors)} cycles the "
                    f"result still changed by {errors[-1]:.1e}."
                )

    def _iterate(
        self,
        source: np.ndarray,
        start: np.ndarray | None,
        tolerance: float,
        floor: float | None,
        errors: list[float],
    ) -> tuple[np.ndarray, float]:
        """Return one attempt's result and error, and add each change to `errors`."""
        grid, earlier = self._levels[0].network.grid, len(errors)
        x = grid.vector() if start is None else start.copy()
        results, changes = grid.vector(2, _HISTORY)
        gram = np.zeros((_HISTORY, _HISTORY))
        for cycle in range(MAX_CYCLES[min(self._attempt, 2)]):
            slot, kept = cycle % _HISTORY, min(cycle + 1, _HISTORY)
            self._cycle(0, x if cycle else start, source, results[slot])
            if floor is None:
                floor = max(results[0].max(), -results[0].min(), 1e-30)
            change = changes[slot]
            errors.append(
                vectors.relative_change(results[slot], x, float(floor), change)
            )
            if errors[-1] > 1e30:
                break
            gram[slot, :kept] = gram[:kept, slot] = vectors.dots(changes[:kept], change)
            vectors.combine(_mixture(gram[:kept, :kept]), results, x)
            if (error := _remaining_error(errors[earlier:])) <= tolerance:
                return x, error
        return x, np.inf

    def _prepare(self, shift: float) -> None:
        if shift == self._shift:
            return
        self._shift, self._direct = None, None
        for depth, level in enumerate(self._levels):
            self._last = depth
            # The mass is not too stiff, so the stretch must not apply to it.
            if level.set_shift(shift * self._stretch**depth):
                break
        else:
            self._direct = _DirectSolver(self._coarsest, level)
        self._shift = shift

    def _cycle(
        self, depth: int, start: np.ndarray | None, source: np.ndarray, out: np.ndarray
    ) -> None:
        level = self._levels[depth]
        if depth == self._last and self._direct is not None:
            self._direct.solve(start, source, out)
            return
        level.smooth(start, source, out)
        if depth < self._last:
            coarse, transfer = self._levels[depth + 1], self._transfers[depth]
            level.network.residual(out, source, level.shift, level.scratch)
            transfer.restrict(level.scratch, coarse.source)
            self._cycle(depth + 1, None, coarse.source, coarse.x)
            hasty = level.nodes > _LARGE and depth % 2 == 0 and not self._attempt
            if depth + 1 < self._last and not hasty:
                self._cycle(depth + 1, coarse.x, coarse.source, coarse.x)
            transfer.prolong(coarse.x, self._stretch, out)
        level.smooth(out, source, out)


class _DirectSolver:
    """SuperLU on the coarsest level."""

    def __init__(self, matrix: sparse.csr_array, level: _Level) -> None:
        network = level.network
        self._level = level
        self._nodes = np.flatnonzero(level.inverse)
        if not len(self._nodes):
            return
        extra = level.shift * network.mass[self._nodes].astype(float)
        if not level.shift and not network.grounded:
            diagonal = network.diagonal[self._nodes]
            extra[diagonal.argmax()] = diagonal.max()
        square = matrix[self._nodes][:, self._nodes] + sparse.diags_array(extra)
        try:
            self._factors = factorise(square.tocsc())
        except RuntimeError as error:
            raise ConvergenceError(
                "The solver did not converge: part of the image is linked too weakly "
                "to the rest."
            ) from error

    def solve(
        self, start: np.ndarray | None, source: np.ndarray, out: np.ndarray
    ) -> None:
        level, nodes = self._level, self._nodes
        if start is not None:
            level.network.residual(start, source, level.shift, level.scratch)
            source = level.scratch
        if len(nodes):
            out[nodes] = self._factors.solve(source[nodes].astype(float))
        if start is not None:
            out += start


def _mixture(gram: np.ndarray) -> np.ndarray:
    """Return the weights, summing to one, of the shortest mix of the changes."""
    lengths = np.sqrt(np.diag(gram)) + 1e-150
    cosines = gram / np.outer(lengths, lengths) + 1e-7 * np.eye(len(gram))
    weights = np.linalg.solve(cosines, lengths.min() / lengths) / lengths
    return weights / weights.sum()


def _remaining_error(changes: list[float]) -> float:
    """Sum the changes still to come, as a geometric series at the recent rate."""
    if changes[-1] < _ROUNDING:
        return changes[-1]
    steps = min(len(changes) - 1, 5)
    rate = 0.95
    if steps:
        rate = float(
            np.clip((changes[-1] / changes[-1 - steps]) ** (1 / steps), 0.3, 0.95)
        )
    return changes[-1] * rate / (1 - rate)


@kernel
def _invert(
    start: int,
    stop: int,
    diagonal: np.ndarray,
    mass: np.ndarray,
    shift: float,
    inverse: np.ndarray,
) -> int:
    """Invert the shifted diagonal, and count the nodes that the shift does not rule."""
    stiff = 0
    for i in range(np.uint64(start), np.uint64(stop)):
        damping = np.float32(shift) * mass[i]
        total = diagonal[i] + damping
        inverse[i] = np.float32(1) / total if total > 0 else np.float32(0)
        stiff += diagonal[i] > np.float32(4) * damping
    return stiff
