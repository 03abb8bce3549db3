"""Smooth surfaces, fitted to weighted values or slopes on a grid.

A surface is a sum of cubic B-splines on evenly spaced knots, with a penalty on the
differences of their coefficients (Eilers and Marx 1996, "Flexible smoothing with
B-splines and penalties", doi:10.1214/ss/1038425655). The normal equations are made
axis by axis. They are banded, so Cholesky's method solves them directly.
"""

from functools import cached_property
from math import comb

import numpy as np
from scipy import linalg, sparse

_REACH = 3  # knots over which two cubic B-splines overlap


def basis(places: np.ndarray, count: int) -> np.ndarray:
    """Return `count` B-splines as (place, spline), at places from 0 to 1."""
    distance = abs(places[:, None] * (count - _REACH) + 1 - np.arange(count))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


class Splines:
    """The surfaces on a grid whose rows and columns lie at `places`, from 0 to 1.

    A matrix is held as (4, knot row, 7, knot column): each coefficient's entry with
    those 0 to 3 rows further down, and from 3 columns to the left to 3 to the right.
    """

    def __init__(self, places: list[np.ndarray], counts: list[int]) -> None:
        self.counts = counts
        self._bases = [*map(basis, places, counts)]

    def at_grid(self, coefficients: np.ndarray) -> np.ndarray:
        """Return a surface's values, in single precision."""
        down, across = self._bases
        return (down @ coefficients).astype(np.float32) @ across.T.astype(np.float32)

    def to_values(
        self, values: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrix and the right side for ``sum(w (values - surface)²)``."""
        return self._terms[0].equations(values, weights)

    def to_slopes(
        self, slopes: list[np.ndarray], weights: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for differences between neighbours, down and across."""
        down, across = map(_Term.equations, self._terms[1:], slopes, weights)
        return down[0] + across[0], down[1] + across[1]

    def roughness(self, order: int) -> np.ndarray:
        """Return the matrix of the summed squares of all differences of an order."""
        total = np.zeros((_REACH + 1, self.counts[0], 2 * _REACH + 1, self.counts[1]))
        for down in range(order + 1):
            steps = [
                np.diff(np.eye(count), times, axis=0)
                for count, times in zip(self.counts, (down, order - down), strict=True)
            ]
            rows, columns = (own.sum(axis=0) for own in _products(*steps))
            total += comb(order, down) * np.outer(rows, columns).reshape(total.shape)
        return total

    def solve(self, matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the coefficients that solve some normal equations."""
        columns = self.counts[1]
        bands = np.zeros((right.size, _REACH * columns + _REACH + 1))
        for down in range(_REACH + 1):
            for across in range(-_REACH if down else 0, _REACH + 1):
                entries = matrix[down, :, across + _REACH]
                bands[:, down * columns + across] += entries.ravel()
        return linalg.solveh_banded(
            bands.T, right.ravel(), overwrite_ab=True, lower=True, check_finite=False
        ).reshape(right.shape)

    @cached_property
    def _terms(self) -> list["_Term"]:
        down, across = self._bases
        return [
            _Term(down, across),
            _Term(np.diff(down, axis=0), across),
            _Term(down, np.diff(across, axis=0)),
        ]


class _Term:
    """A sum of squares of ``down @ coefficients @ across.T - values``."""

    def __init__(self, down: np.ndarray, across: np.ndarray) -> None:
        self._down, self._across = down, across
        products = _products(down, across)
        self._rows, self._columns = (sparse.csr_array(own.T) for own in products)

    def equations(
        self, values: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        right = self._down.T @ (weights * values) @ self._across
        matrix = (self._columns @ (self._rows @ weights).T).T
        return matrix.reshape(_REACH + 1, len(right), -1, right.shape[1]), right


def _products(down: np.ndarray, across: np.ndarray) -> list[np.ndarray]:
    """Return each axis's columns times their neighbours, as (place, shift * column)."""
    found = []
    for own, first in (down, _REACH), (across, 0):
        padded, count = np.pad(own, [(0, 0), (_REACH, _REACH)]), own.shape[1]
        shifts = range(first, 2 * _REACH + 1)
        found.append(np.hstack([own * padded[:, at : at + count] for at in shifts]))
    return found
