"""Directed flows between arbitrary nodes, as a list of edges."""

from typing import NamedTuple

import numpy as np

from ..jit import kernel

GROUND = 0
"""The node whose value is always zero. What flows into it is lost."""


class Edges(NamedTuple):
    """Each edge carries ``forward * x[first] - backward * x[second]`` to second."""

    first: np.ndarray  # uint32
    second: np.ndarray  # uint32
    forward: np.ndarray  # float32
    backward: np.ndarray  # float32

    def merged(self, size: int) -> "Edges":
        """Sum parallel edges, drop loops, and make `first` the larger node."""
        merged = Edges(*(np.empty_like(part) for part in self))
        ends, slots = np.zeros((2, size + 1), np.int32)
        count = _merge(self, ends, slots, np.empty(len(self.first), np.int32), merged)
        return Edges(*(part[:count].copy() for part in merged))

    def renumbered(self, number: np.ndarray) -> "Edges":
        """Return the edges with node ``i`` renamed ``number[i]``."""
        return self._replace(
            first=number.take(self.first), second=number.take(self.second)
        )


def as_edges(
    first: np.ndarray, second: np.ndarray, forward: np.ndarray, backward: np.ndarray
) -> Edges:
    """Convert four arrays to the types that the kernels are compiled for."""
    return Edges(
        first.astype(np.uint32, copy=False),
        second.astype(np.uint32, copy=False),
        forward.astype(np.float32, copy=False),
        backward.astype(np.float32, copy=False),
    )


@kernel
def _merge(
    edges: Edges, ends: np.ndarray, slots: np.ndarray, order: np.ndarray, out: Edges
) -> int:
    first, second, forward, backward = edges
    new_first, new_second, new_forward, new_backward = out
    # A counting sort by the larger node brings parallel edges close together.
    for edge in range(len(first)):
        if first[edge] != second[edge]:
            ends[max(first[edge], second[edge]) + 1] += 1
    for node in range(1, len(ends)):
        ends[node] += ends[node - 1]
    for edge in range(len(first)):
        if first[edge] != second[edge]:
            high = max(first[edge], second[edge])
            order[ends[high]] = edge
            ends[high] += 1
    count = 0
    for position in range(ends[-1]):
        edge = order[position]
        high, low, down, up = first[edge], second[edge], forward[edge], backward[edge]
        if high < low:
            high, low, down, up = low, high, up, down
        slot = slots[low] - 1
        if slot >= 0 and new_first[slot] == high:
            new_forward[slot] += down
            new_backward[slot] += up
        else:
            new_first[count], new_second[count] = high, low
            new_forward[count], new_backward[count] = down, up
            count += 1
            slots[low] = count
    return count
