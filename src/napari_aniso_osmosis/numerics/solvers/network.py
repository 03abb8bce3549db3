"""A conservation law on a grid and a list of edges, applied without a matrix."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from ..jit import kernel
from ..threads import checkpoint, split
from .edges import GROUND, Edges


class Grid:
    """Where a box of nodes, and some extra nodes, lie in a flat vector.

    A margin at both ends lets kernels read any neighbour without a check. The
    first node of the margin is the ground.
    """

    def __init__(self, shape: tuple[int, int, int], extras: int = 0) -> None:
        depth, height, width = self.shape = shape
        # The distance to the next node along x, y and, in a volume, z.
        self.strides = (1, width, width * height) if depth > 1 else (1, width)
        self.start = max(self.strides)
        self.first_extra = self.start + prod(shape)
        self.stop = self.first_extra + extras
        self.size = self.stop + self.start

    def vector(self, *rows: int) -> np.ndarray:
        """Return a vector of zeros, or several."""
        return np.zeros((*rows, self.size), np.float32)

    def box(self, vector: np.ndarray) -> np.ndarray:
        """View the box's part of a vector in the box's shape."""
        return vector[self.start : self.first_extra].reshape(self.shape)


@dataclass
class Network:
    """The operator M of ``mass * dx/dt = -M x``.

    M x is the net flow out of each node. It is summed from the flows, and never
    through a rounded diagonal, so single precision invents no leak that could
    outweigh a weak link.
    """

    grid: Grid
    conductance: np.ndarray  # (axis, node): to the next node along x, y, z
    edges: Edges
    mass: np.ndarray

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The diagonal of M. It is zero on nodes that take no part."""
        grid = self.grid
        diagonal = grid.vector()
        strides = np.array(grid.strides)
        split(_sum_links, grid.start, grid.stop, self.conductance, strides, diagonal)
        _sum_edges(self.edges, diagonal)
        diagonal[GROUND] = 0
        return diagonal

    @property
    def grounded(self) -> bool:
        """Whether anything flows to the ground. If not, M is singular."""
        return bool((self.edges.second == GROUND).any())

    def residual(
        self, x: np.ndarray, source: np.ndarray, shift: float, out: np.ndarray
    ) -> None:
        """Write ``source - (M + shift * mass) x`` to `out`."""
        self.relax(x, source, shift, 0.0, source, out)
        out[GROUND] = 0

    def relax(
        self,
        x: np.ndarray,
        source: np.ndarray,
        shift: float,
        weight: float,
        scale: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Write ``x + weight * scale * residual``, or for weight 0 the residual."""
        grid = self.grid
        checkpoint()
        links = self.conductance, grid.strides[1], grid.strides[-1]
        step = self.mass, shift, x, source, weight, scale, out
        split(_relax_grid, grid.start, grid.stop, *links, *step)
        _relax_edges(self.edges, x, weight, scale, out)

    def transposed_product(
        self, x: np.ndarray, zeros: np.ndarray, out: np.ndarray
    ) -> None:
        """Write ``-M.T x`` to `out`."""
        no_edges = Edges(*(part[:0] for part in self.edges))
        grid_only = Network(self.grid, self.conductance, no_edges, self.mass)
        grid_only.residual(x, zeros, 0.0, out)
        _transpose_edges(self.edges, x, out)
        out[GROUND] = 0

    def links(self, nodes: np.ndarray, axis: int) -> Edges:
        """Return the grid's links from `nodes` along `axis`, as edges."""
        nodes = nodes[self.conductance[axis, nodes] > 0].astype(np.uint32)
        values = self.conductance[axis, nodes]
        return Edges(nodes, nodes + np.uint32(self.grid.strides[axis]), values, values)

    def matrix(self) -> sparse.csr_array:
        """Return M in double precision. The ground has a row and a column too."""
        nodes = np.arange(self.grid.size)
        parts = [self.links(nodes, axis) for axis in range(len(self.conductance))]
        first, second, forward, backward = map(
            np.concatenate, zip(self.edges, *parts, strict=True)
        )
        return sparse.csr_array(
            (
                np.concatenate([forward, -forward, backward, -backward], dtype=float),
                (
                    np.concatenate([first, second, second, first]),
                    np.concatenate([first, first, second, second]),
                ),
            ),
            shape=(len(nodes), len(nodes)),
        )


# Unsigned indices spare Numba its check for negative ones, which blocks SIMD.


@kernel
def _sum_links(
    start: int, stop: int, conductance: np.ndarray, strides: np.ndarray, out: np.ndarray
) -> None:
    for axis in range(len(strides)):
        link, step = conductance[axis], np.uint64(strides[axis])
        for node in range(np.uint64(start), np.uint64(stop)):
            out[node] += link[node] + link[node - step]


@kernel
def _sum_edges(edges: Edges, out: np.ndarray) -> None:
    first, second, forward, backward = edges
    for edge in range(len(first)):
        out[first[edge]] += forward[edge]
        out[second[edge]] += backward[edge]


@kernel
def _relax_grid(
    start: int,
    stop: int,
    conductance: np.ndarray,
    row_stride: int,
    plane_stride: int,
    mass: np.ndarray,
    shift: float,
    x: np.ndarray,
    source: np.ndarray,
    weight: float,
    scale: np.ndarray,
    out: np.ndarray,
) -> None:
    one, row, plane = np.uint64(1), np.uint64(row_stride), np.uint64(plane_stride)
    along_x, along_y, along_z = conductance[0], conductance[1], conductance[-1]
    damping, step = np.float32(shift), np.float32(weight)
    # Short runs stay in the first-level cache from one loop to the next.
    for run in range(start, stop, 512):
        begin, end = np.uint64(run), np.uint64(min(run + 512, stop))
        for i in range(begin, end):
            here = x[i]
            out[i] = source[i] + (
                along_x[i] * (x[i + one] - here)
                + along_x[i - one] * (x[i - one] - here)
                + along_y[i] * (x[i + row] - here)
                + along_y[i - row] * (x[i - row] - here)
            )
        if len(conductance) == 3:
            for i in range(begin, end):
                above = along_z[i] * (x[i + plane] - x[i])
                out[i] += above + along_z[i - plane] * (x[i - plane] - x[i])
        if shift != 0:
            for i in range(begin, end):
                out[i] -= damping * mass[i] * x[i]
        if weight != 0:
            for i in range(begin, end):
                out[i] = x[i] + step * scale[i] * out[i]


@kernel
def _relax_edges(
    edges: Edges, x: np.ndarray, weight: float, scale: np.ndarray, out: np.ndarray
) -> None:
    first, second, forward, backward = edges
    for edge in range(len(first)):
        i, j = first[edge], second[edge]
        flow = np.float64(forward[edge]) * x[i] - np.float64(backward[edge]) * x[j]
        if weight == 0:
            out[i] -= np.float32(flow)
            out[j] += np.float32(flow)
        else:
            moved = np.float32(weight * flow)
            out[i] -= scale[i] * moved
            out[j] += scale[j] * moved


@kernel
def _transpose_edges(edges: Edges, x: np.ndarray, out: np.ndarray) -> None:
    first, second, forward, backward = edges
    for edge in range(len(first)):
        rise = x[second[edge]] - x[first[edge]]
        out[first[edge]] += forward[edge] * rise
        out[second[edge]] -= backward[edge] * rise
