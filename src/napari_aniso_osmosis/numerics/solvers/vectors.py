"""Long single-precision vectors, combined on all cores and summed in double."""

import numpy as np

from ..jit import kernel, reduction
from ..threads import split


def dots(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Return ``rows @ vector``."""
    return np.sum(split(_dots, 0, len(vector), rows, vector), axis=0)


def combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Write ``weights @ rows`` to `out`, which may be one of the rows."""
    split(_combine, 0, len(out), np.ascontiguousarray(weights, float), rows, out)


def multiply(
    factor: float, first: np.ndarray, second: np.ndarray, out: np.ndarray
) -> None:
    """Write ``factor * first * second`` to `out`."""
    split(_multiply, 0, len(out), factor, first, second, out)


def relative_change(
    new: np.ndarray, old: np.ndarray, floor: float, change: np.ndarray
) -> float:
    """Write ``new - old`` to `change`. Return its largest ratio to `new`.

    Entries of `new` count as no smaller than `floor`. NaN counts as infinite.
    """
    return _largest(split(_relative_change, 0, len(new), new, old, floor, change))


def largest_product(first: np.ndarray, second: np.ndarray) -> float:
    """Return ``abs(first * second).max()``. NaN counts as infinite."""
    return _largest(split(_largest_product, 0, len(first), first, second))


def _largest(bits: list[int]) -> float:
    # Positive floats sort as their bits do, and a maximum of integers vectorises.
    value = float(np.uint32(max(bits)).view(np.float32))
    return np.inf if np.isnan(value) else value


_RUN = 1024  # elements that stay in the first-level cache


@reduction
def _dots(start: int, stop: int, rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(rows))
    for run in range(start, stop, _RUN):
        for index in range(len(rows)):
            row, total = rows[index], 0.0
            for i in range(np.uint64(run), np.uint64(min(run + _RUN, stop))):
                total += np.float64(row[i]) * vector[i]
            totals[index] += total
    return totals


@kernel
def _combine(
    start: int, stop: int, weights: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    total = np.empty(_RUN)
    for run in range(start, stop, _RUN):
        begin, length = np.uint64(run), np.uint64(min(_RUN, stop - run))
        for i in range(length):
            total[i] = 0
        for index in range(len(weights)):
            row, weight = rows[index], weights[index]
            for i in range(length):
                total[i] += weight * row[begin + i]
        for i in range(length):
            out[begin + i] = total[i]


@kernel
def _multiply(
    start: int,
    stop: int,
    factor: float,
    first: np.ndarray,
    second: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        out[i] = np.float32(factor) * first[i] * second[i]


@kernel
def _relative_change(
    start: int,
    stop: int,
    new: np.ndarray,
    old: np.ndarray,
    floor: float,
    change: np.ndarray,
) -> int:
    largest = np.uint32(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        change[i] = new[i] - old[i]
        ratio = np.float32(abs(change[i] / max(abs(new[i]), np.float32(floor))))
        largest = max(largest, ratio.view(np.uint32))
    return int(largest)


@kernel
def _largest_product(
    start: int, stop: int, first: np.ndarray, second: np.ndarray
) -> int:
    largest = np.uint32(0)
    for i in range(np.uint64(start), np.uint64(stop)):
        largest = max(largest, np.float32(abs(first[i] * second[i])).view(np.uint32))
    return int(largest)
