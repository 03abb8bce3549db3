"""Pair up strongly linked nodes: the algebraic half of coarsening."""

import numpy as np

from ..jit import kernel
from .edges import GROUND, Edges

# Higher values coarsen faster, and leave more for the smoother.
_LOPSIDED, _PREFER_PAIRS = 3, 2


def match(
    edges: Edges, first_free: int, weights: np.ndarray, limit: float
) -> tuple[np.ndarray, int]:
    """Group the nodes from `first_free` on, whose diagonals are `weights`.

    A node pairs with a free neighbour, or else joins a group or a fixed node, as
    long as the ratio of weight to link stays within `limit`. `edges` is merged.

    Returns each free node's new number, and the number of groups.
    """
    group = np.full(len(weights), -1, np.int64)
    starts = np.zeros(len(weights) + 2, np.int64)
    incident = np.empty(2 * len(edges.first), np.int32)
    count = _match(edges, first_free, weights, limit, starts, incident, group)
    return group.astype(np.uint32), count


@kernel
def _match(
    edges: Edges,
    first_free: int,
    weights: np.ndarray,
    limit: float,
    starts: np.ndarray,
    incident: np.ndarray,
    group: np.ndarray,
) -> int:
    first, second, forward, backward = edges
    for edge in range(len(first)):
        for end in (first[edge], second[edge]):
            if end >= first_free:
                starts[end - first_free + 2] += 1
    for node in range(2, len(starts)):
        starts[node] += starts[node - 1]
    for edge in range(len(first)):
        for end in (first[edge], second[edge]):
            if end >= first_free:
                incident[starts[end - first_free + 1]] = edge
                starts[end - first_free + 1] += 1

    count = 0
    for node in range(len(weights)):
        if group[node] >= 0:
            continue
        partner, partner_cost = -1, limit
        host, host_cost = -1, limit
        for position in range(starts[node], starts[node + 1]):
            edge = incident[position]
            other = np.int64(first[edge]) + second[edge] - (node + first_free)
            # Where the flow is lopsided, the two ends' values differ as much.
            low = np.float64(min(forward[edge], backward[edge]))
            high = np.float64(max(forward[edge], backward[edge]))
            link = min(0.5 * (low + high), _LOPSIDED * low * low / high) + 1e-300
            if other == GROUND:
                link = 0.5 * forward[edge]
            cost = weights[node] / link
            if other >= first_free and group[other - first_free] < 0:
                theirs = weights[other - first_free]
                cost *= theirs / (theirs + weights[node])
                if cost < partner_cost:
                    partner, partner_cost = other - first_free, cost
            elif cost < host_cost:
                host = other if other < first_free else group[other - first_free]
                host_cost = cost
        if host >= 0 and (partner < 0 or _PREFER_PAIRS * host_cost < partner_cost):
            group[node] = host
        else:
            group[node] = first_free + count
            if partner >= 0:
                group[partner] = first_free + count
            count += 1
    return count
