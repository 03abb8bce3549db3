"""Finite differences on a grid of cells, as sparse matrices."""

from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse


class GridOperators:
    """The operators of a grid whose cells `inside` are unknown, and the others 0.

    Each is a (cell, unknown) matrix.

    Attributes
    ----------
    first : list
        The forward difference along each axis.
    second : dict
        The second difference for each pair of axes.
    """

    def __init__(self, inside: np.ndarray) -> None:
        self.shape, self.ndim = inside.shape, inside.ndim
        self.free = sparse.eye_array(inside.size, format="csc")[:, inside.ravel()]
        axes = range(self.ndim)
        self.first = [self._along({a: (0, -1, 1)}) for a in axes]
        self.second = {
            (a, b): self._along(
                {a: (1, -2, 1)} if a == b else dict.fromkeys((a, b), (-0.5, 0, 0.5))
            )
            for a, b in product(axes, axes)
        }

    def _along(self, stencils: dict[int, tuple[float, ...]]) -> sparse.csr_array:
        factors = []
        for axis, length in enumerate(self.shape):
            before, here, after = stencils.get(axis, (0, 1, 0))
            matrix: Any = sum(
                tap * np.eye(length, k=k)
                for k, tap in enumerate((before, here, after), -1)
            )
            matrix[0] *= not before
            matrix[-1] *= not after
            factors.append(sparse.csr_array(matrix))
        return sparse.csr_array(reduce(sparse.kron, factors) @ self.free)
