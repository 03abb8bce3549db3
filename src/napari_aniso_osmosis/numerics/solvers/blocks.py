"""Kernels that coarsen a grid by blocks of up to 2 x 2 x 2 nodes.

Each works on a range of the coarse grid's rows.
"""

import numpy as np

from ..jit import kernel


@kernel
def _holds_together(links: np.ndarray, weights: np.ndarray, limit: float) -> bool:
    """Test an aggregate's quality as Napov and Notay (2012) define it.

    It is within `limit` when a certain matrix is positive semi-definite, which an
    elimination shows. `links` is the lower triangle, and is overwritten.
    """
    count = len(weights)
    total = 0.0
    for i in range(count):
        total += weights[i]
    for i in range(count):
        for j in range(i):
            links[i, j] = limit * links[i, j] - weights[i] * weights[j] / total
    remaining = 0
    for i in range(count):
        remaining += weights[i] > 0
    for i in range(count - 1, 0, -1):
        if weights[i] > 0 and remaining > 1:
            remaining -= 1
            pivot = 0.0
            for j in range(i):
                pivot += links[i, j]
            if pivot <= 0:
                return False
            for j in range(i):
                for k in range(j):
                    links[j, k] += links[i, j] * links[i, k] / pivot
    return True


@kernel
def mark_regular(
    first_row: int,
    last_row: int,
    shape: tuple[int, int, int],
    factors: tuple[int, int, int],
    origin: int,
    conductance: np.ndarray,
    diagonal: np.ndarray,
    limit: float,
    regular: np.ndarray,
) -> None:
    """Mark the linked nodes of each block that makes a good aggregate."""
    depth, height, width = shape
    by_z, by_y, by_x = factors
    rows = (height + by_y - 1) // by_y
    strides = (1, width, width * height)
    links, weights = np.empty((8, 8)), np.empty(8)
    members = by_z * by_y * by_x
    corner = np.empty(8, np.int64)
    axes = np.empty(3, np.int64)
    count = 0
    for axis in range(3):
        if factors[2 - axis] == 2:
            axes[count] = axis
            count += 1
    for member in range(members):
        corner[member] = 0
        for bit in range(count):
            corner[member] += (member >> bit & 1) * strides[axes[bit]]
    for row in range(first_row, last_row):
        z, y = row // rows * by_z, row % rows * by_y
        for x in range(0, width, by_x):
            base = origin + (z * height + y) * width + x
            room = (width - x, height - y, depth - z)
            beyond = 0
            for bit in range(count):
                beyond |= (room[axes[bit]] == 1) << bit
            weakest, heaviest = np.inf, 0.0
            for member in range(members):
                if member & beyond == 0:
                    node = np.uint64(base + corner[member])
                    heaviest = max(heaviest, diagonal[node])
                    for bit in range(count):
                        if (member | beyond) >> bit & 1 == 0:
                            weakest = min(weakest, conductance[axes[bit], node])
            if heaviest == 0:
                continue
            if heaviest <= 2 * limit * weakest and weakest < np.inf:
                for member in range(members):
                    if member & beyond == 0:
                        regular[np.uint64(base + corner[member])] = 1
                continue
            for member in range(members):
                weights[member] = 0
                for other in range(member):
                    links[member, other] = 0
            for member in range(members):
                if member & beyond == 0:
                    at = base + corner[member]
                    for axis in range(len(conductance)):
                        behind = conductance[axis, at - strides[axis]]
                        if conductance[axis, at] + behind > 0:
                            weights[member] = diagonal[at]
                    for bit in range(count):
                        if (member | beyond) >> bit & 1 == 0:
                            link = conductance[axes[bit], at]
                            links[member | 1 << bit, member] = link
            if _holds_together(links, weights[:members], limit):
                for member in range(members):
                    if weights[member] > 0:
                        regular[base + corner[member]] = 1


@kernel
def sum_links(
    first_row: int,
    last_row: int,
    factors: tuple[int, int, int],
    axis: int,
    links: np.ndarray,
    regular: np.ndarray,
    regular_ahead: np.ndarray,
    coarse: np.ndarray,
) -> None:
    """Add up the links along `axis` (x is 0) that join two regular blocks."""
    depth, height, width = links.shape
    by_z, by_y, by_x = factors
    first_x, step_x = (by_x - 1, by_x) if axis == 0 else (0, 1)
    for row in range(first_row, last_row):
        k, j = row // coarse.shape[1], row % coarse.shape[1]
        total = coarse[k, j]
        for z in range(k * by_z + (axis == 2) * (by_z - 1), min((k + 1) * by_z, depth)):
            last_y = min((j + 1) * by_y, height)
            for y in range(j * by_y + (axis == 1) * (by_y - 1), last_y):
                link, here, ahead = links[z, y], regular[z, y], regular_ahead[z, y]
                for x in range(first_x, width, step_x):
                    at = np.uint64(x)
                    kept = np.float32(here[at] & ahead[at])
                    total[np.uint64(x >> (by_x - 1))] += link[at] * kept


@kernel
def restrict(
    first_row: int,
    last_row: int,
    factors: tuple[int, int, int],
    regular: np.ndarray,
    fine: np.ndarray,
    coarse: np.ndarray,
) -> None:
    """Sum the regular nodes of each block."""
    depth, height, width = fine.shape
    by_z, by_y, by_x = factors
    column = np.empty(coarse.shape[2] * by_x, np.float32)
    for row in range(first_row, last_row):
        k, j = row // coarse.shape[1], row % coarse.shape[1]
        for x in range(len(column)):
            column[x] = 0
        for z in range(k * by_z, min((k + 1) * by_z, depth)):
            for y in range(j * by_y, min((j + 1) * by_y, height)):
                values, kept = fine[z, y], regular[z, y]
                for x in range(width):
                    column[x] += values[x] * np.float32(kept[x])
        total = coarse[k, j]
        if by_x == 2:
            for x in range(len(total)):
                total[x] = column[2 * x] + column[2 * x + 1]
        else:
            for x in range(len(total)):
                total[x] = column[x]


@kernel
def prolong(
    first_row: int,
    last_row: int,
    factors: tuple[int, int, int],
    regular: np.ndarray,
    weight: float,
    coarse: np.ndarray,
    fine: np.ndarray,
) -> None:
    """Add `weight` times each block's value to its regular nodes."""
    depth, height, width = fine.shape
    by_z, by_y, by_x = factors
    step = np.float32(weight)
    column = np.empty(coarse.shape[2] * by_x, np.float32)
    for row in range(first_row, last_row):
        k, j = row // coarse.shape[1], row % coarse.shape[1]
        change = coarse[k, j]
        if by_x == 2:
            for x in range(len(change)):
                column[2 * x] = column[2 * x + 1] = step * change[x]
        else:
            for x in range(len(change)):
                column[x] = step * change[x]
        for z in range(k * by_z, min((k + 1) * by_z, depth)):
            for y in range(j * by_y, min((j + 1) * by_y, height)):
                values, kept = fine[z, y], regular[z, y]
                for x in range(width):
                    values[x] += column[x] * np.float32(kept[x])
