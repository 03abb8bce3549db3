"""Build a coarser network by aggregation.

Where the grid's links are even, a block of nodes becomes one node of a coarser
grid, which keeps the fast kernels. All other nodes are matched along their strong
links, and become extra nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..jit import kernel
from ..threads import checkpoint, split
from . import blocks
from .edges import GROUND, Edges
from .matching import match
from .network import Grid, Network

# The largest ratio of an aggregate's weight to its weakest cut. An even grid has 2.
_QUALITY_LIMIT = 5.0
_MATCHING_ROUNDS = 2  # more make fewer levels, and more cycles
_STRONG_AXIS = 0.3  # of the strongest: halving a weaker one would cost cycles


@dataclass
class Transfer:
    """Moves vectors between a network and its coarser version."""

    fine: Grid
    coarse: Grid
    factors: tuple[int, int, int]
    regular: np.ndarray  # 1 where a node belongs to its block
    others: np.ndarray  # the remaining nodes
    parents: np.ndarray  # and the coarse nodes that they belong to

    def restrict(self, fine: np.ndarray, coarse: np.ndarray) -> None:
        """Write the sum over each aggregate to `coarse`."""
        boxes = self.fine.box(self.regular), self.fine.box(fine)
        _by_rows(blocks.restrict, self, *boxes, self.coarse.box(coarse))
        coarse[self.coarse.first_extra :] = 0
        _add_at(coarse, self.parents, 1.0, fine, self.others)
        coarse[GROUND] = 0

    def prolong(self, coarse: np.ndarray, weight: float, fine: np.ndarray) -> None:
        """Add `weight` times each aggregate's value to its nodes in `fine`."""
        boxes = self.coarse.box(coarse), self.fine.box(fine)
        _by_rows(blocks.prolong, self, self.fine.box(self.regular), weight, *boxes)
        _add_at(fine, self.others, weight, coarse, self.parents)


def coarsen(network: Network, leniency: float = 1.0) -> tuple[Network, Transfer]:
    """Return the Galerkin coarse network. More `leniency` makes larger aggregates."""
    fine, limit = network.grid, _QUALITY_LIMIT * leniency
    factors = _strong_axes(network)
    depth, height, width = (
        -(-length // factor) for length, factor in zip(fine.shape, factors, strict=True)
    )
    box = Grid((depth, height, width))
    regular = np.zeros(fine.size, np.uint8)
    split(
        blocks.mark_regular,
        0,
        depth * height,
        fine.shape,
        factors,
        fine.start,
        network.conductance,
        network.diagonal,
        limit,
        regular,
        cost=8 * width,
    )
    others = np.flatnonzero((network.diagonal > 0) > regular.view(bool))
    edges = _edges_off_blocks(network, others, regular)
    number = np.zeros(fine.size, np.uint32)
    for ends in (edges.first, edges.second):
        _number_blocks(
            ends, regular, fine.shape, fine.start, factors, box.start, number
        )
    parents = box.first_extra + np.arange(len(others), dtype=np.uint32)
    number[others] = parents
    edges = edges.renumbered(number).merged(box.first_extra + len(others))

    weights = network.diagonal[others].astype(float)
    number = np.arange(box.first_extra + len(others), dtype=np.uint32)
    for _ in range(_MATCHING_ROUNDS):
        checkpoint()
        group, count = match(edges, box.first_extra, weights, limit)
        number[box.first_extra :][: len(group)] = group
        edges = edges.renumbered(number).merged(box.first_extra + count)
        parents = number[parents]
        free = group >= box.first_extra
        weights = np.bincount(group[free] - box.first_extra, weights[free], count)
        weights = weights.astype(float)

    coarse = Grid(box.shape, len(weights))
    transfer = Transfer(
        fine, coarse, factors, regular, others.astype(np.uint32), parents
    )
    mass = coarse.vector()
    transfer.restrict(network.mass, mass)
    return Network(coarse, _block_links(network, transfer), edges, mass), transfer


def _strong_axes(network: Network) -> tuple[int, int, int]:
    """Halve only the axes with strong links: smoothing is poor along the others."""
    stride = network.grid.size // 20_000 | 1
    strength = np.zeros(3)
    for axis, links in enumerate(network.conductance[:, ::stride]):
        if links.any():
            strength[axis] = links.sum() / np.count_nonzero(links)
    by_x, by_y, by_z = (
        1 + int(each >= _STRONG_AXIS * strength.max()) for each in strength
    )
    return by_z, by_y, by_x


def _edges_off_blocks(
    network: Network, others: np.ndarray, regular: np.ndarray
) -> Edges:
    """Return the edges, and the links that the coarse grid cannot hold."""
    parts = [network.edges]
    for axis, stride in enumerate(network.grid.strides):
        behind = others - stride
        parts.append(network.links(others, axis))
        parts.append(network.links(behind[regular[behind] > 0], axis))
    return Edges(*map(np.concatenate, zip(*parts, strict=True)))


def _block_links(network: Network, transfer: Transfer) -> np.ndarray:
    fine, coarse, regular = transfer.fine, transfer.coarse, transfer.regular
    conductance = coarse.vector(len(coarse.strides))
    for axis, links in enumerate(conductance):
        _by_rows(
            blocks.sum_links,
            transfer,
            axis,
            fine.box(network.conductance[axis]),
            fine.box(regular),
            fine.box(regular[fine.strides[axis] :]),
            coarse.box(links),
        )
    return conductance


def _by_rows(function: Callable[..., None], transfer: Transfer, *args: Any) -> None:
    depth, height, width = transfer.coarse.shape
    split(function, 0, depth * height, transfer.factors, *args, cost=4 * width)


@kernel
def _number_blocks(
    nodes: np.ndarray,
    regular: np.ndarray,
    shape: tuple[int, int, int],
    origin: int,
    factors: tuple[int, int, int],
    coarse_origin: int,
    number: np.ndarray,
) -> None:
    _, height, width = shape
    by_z, by_y, by_x = factors
    rows, columns = (height + by_y - 1) // by_y, (width + by_x - 1) // by_x
    for node in nodes:
        if regular[node] and number[node] == 0:
            row, x = (node - origin) // width, (node - origin) % width
            coarse_row = row // height // by_z * rows + row % height // by_y
            number[node] = coarse_origin + coarse_row * columns + x // by_x


@kernel
def _add_at(
    target: np.ndarray,
    targets: np.ndarray,
    weight: float,
    source: np.ndarray,
    sources: np.ndarray,
) -> None:
    for index in range(len(targets)):
        target[targets[index]] += np.float32(weight) * source[sources[index]]
