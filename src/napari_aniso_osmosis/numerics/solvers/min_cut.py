"""The minimum cut of a graph whose nodes all have the same steps to their neighbours.

This is the algorithm of Boykov and Kolmogorov (2004), "An experimental comparison of
min-cut/max-flow algorithms for energy minimization in vision",
doi:10.1109/TPAMI.2004.60. Two trees grow from the source and the sink. Where they
touch, flow is pushed, and the nodes that this cuts off look for new parents. SciPy's
`maximum_flow` is many times slower on such grids.
"""

import numpy as np

from ..jit import kernel

_FREE, _ROOT, _ORPHAN = -1, -2, -3  # in the place of an arc to a parent
_FAR = 1 << 30


def min_cut(supply: np.ndarray, capacity: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the nodes on the source's side. The arrays are overwritten.

    Parameters
    ----------
    supply : (node,) array of float32
        The capacity from the source, less that to the sink.
    capacity : (node, arc) array of float32
        Arc ``a`` leads to ``node + steps[a]``, and arc ``a ^ 1`` leads back. Nodes
        whose arcs would leave the array must have no supply and no capacity.
    """
    side = np.sign(supply).astype(np.int8)
    parent = np.where(side, _ROOT, _FREE).astype(np.int8)
    _flow(supply, capacity, steps, side, parent, np.zeros((5, len(side)), np.int32))
    return side > 0


@kernel
def _flow(
    supply: np.ndarray,
    capacity: np.ndarray,
    steps: np.ndarray,
    side: np.ndarray,
    parent: np.ndarray,
    scratch: np.ndarray,
) -> None:
    count, arcs = capacity.shape
    active, is_active, orphans = scratch[0], scratch[1], scratch[2]
    stamp, depth = scratch[3], scratch[4]  # when the way to the root was last measured
    head = tail = time = 0  # `active` is a ring
    for node in range(count):
        if side[node]:
            active[tail], is_active[node], tail = node, 1, tail + 1
    while head < tail:
        node, start, bridge = active[head % count], -1, -1
        for arc in range(arcs if side[node] else 0):  # Grow its tree.
            other = node + steps[arc]
            origin, along = (node, arc) if side[node] > 0 else (other, arc ^ 1)
            if capacity[origin, along] <= 0:
                continue
            if side[other] == -side[node]:
                start, bridge = origin, along
                break
            if side[other] == 0:
                side[other], parent[other] = side[node], arc ^ 1
                stamp[other], depth[other] = stamp[node], depth[node] + 1
                if not is_active[other]:
                    active[tail % count], is_active[other], tail = other, 1, tail + 1
        if start < 0:
            is_active[node], head = 0, head + 1
            continue
        time += 1
        first, last = 0, _push(start, bridge, supply, capacity, steps, parent, orphans)
        while first < last:
            orphan, first = orphans[first % count], first + 1
            if _adopted(orphan, time, capacity, steps, side, parent, stamp, depth):
                continue
            for arc in range(arcs):  # Set it free, and its children with it.
                other = orphan + steps[arc]
                if side[other] != side[orphan]:
                    continue
                room = (
                    capacity[other, arc ^ 1]
                    if side[other] > 0
                    else capacity[orphan, arc]
                )
                if room > 0 and not is_active[other]:
                    active[tail % count], is_active[other], tail = other, 1, tail + 1
                if parent[other] == arc ^ 1:
                    parent[other], orphans[last % count], last = (
                        _ORPHAN,
                        other,
                        last + 1,
                    )
            side[orphan], parent[orphan] = 0, _FREE


@kernel
def _push(
    start: int,
    bridge: int,
    supply: np.ndarray,
    capacity: np.ndarray,
    steps: np.ndarray,
    parent: np.ndarray,
    orphans: np.ndarray,
) -> int:
    """Fill the path through an arc between the trees, and count the new orphans."""
    end, flow, count = start + steps[bridge], capacity[start, bridge], 0
    for is_pushing in (False, True):  # The first pass finds the narrowest arc.
        for node, sign in ((start, 1), (end, -1)):
            while parent[node] != _ROOT:
                arc = np.int64(parent[node])
                above = node + steps[arc]
                origin, along = (above, arc ^ 1) if sign > 0 else (node, arc)
                if not is_pushing:
                    flow = min(flow, capacity[origin, along])
                else:
                    capacity[origin, along] -= flow
                    capacity[origin + steps[along], along ^ 1] += flow
                    if capacity[origin, along] <= 0:
                        parent[node], orphans[count], count = _ORPHAN, node, count + 1
                node = above
            if not is_pushing:
                flow = min(flow, abs(supply[node]))
            else:
                supply[node] -= sign * flow
                if supply[node] == 0:
                    parent[node], orphans[count], count = _ORPHAN, node, count + 1
    capacity[start, bridge] -= flow
    capacity[end, bridge ^ 1] += flow
    return count


@kernel
def _adopted(
    orphan: int,
    time: int,
    capacity: np.ndarray,
    steps: np.ndarray,
    side: np.ndarray,
    parent: np.ndarray,
    stamp: np.ndarray,
    depth: np.ndarray,
) -> bool:
    """Give an orphan the parent that is nearest to its tree's root, if there is one."""
    best, least = -1, _FAR
    for arc in range(len(steps)):
        other = orphan + steps[arc]
        if side[other] != side[orphan]:
            continue
        if (
            capacity[other, arc ^ 1] if side[other] > 0 else capacity[orphan, arc]
        ) <= 0:
            continue
        node, way = other, 0
        while stamp[node] != time and parent[node] >= 0:
            node, way = node + steps[parent[node]], way + 1
        if parent[node] == _ORPHAN:
            continue
        way += depth[node] if stamp[node] == time else 0
        if way < least:
            best, least = arc, way
        while other != node:
            stamp[other], depth[other] = time, way
            other, way = other + steps[parent[other]], way - 1
    if best >= 0:
        parent[orphan], stamp[orphan], depth[orphan] = best, time, least + 1
    return best >= 0
