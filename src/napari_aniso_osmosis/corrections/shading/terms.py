"""The smooth shapes that a flat field and a dark field are made of."""

from functools import lru_cache

import numpy as np

LENS_TERMS = 4


def spanning(shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return the places of nodes along both axes, from -1 to 1."""
    return [np.linspace(-1, 1, length) for length in shape]


def cell_middles(shape: tuple[int, ...], side: int = 1) -> list[np.ndarray]:
    """Return the places of a frame's cells. Its edges lie at -1 and 1."""
    starts = [np.arange(0, length, side) for length in shape]
    return [
        (start + np.minimum(start + side, length)) / length - 1
        for start, length in zip(starts, shape, strict=True)
    ]


@lru_cache
def exponents(degree: int) -> np.ndarray:
    """Return each polynomial's degree down and across, by rising total degree."""
    totals = range(1, degree + 1)
    return np.array(
        [(first, total - first) for total in totals for first in range(total + 1)]
    )


def polynomials(places: list[np.ndarray], degree: int) -> np.ndarray:
    """Return Legendre polynomials, without the constant, as (place, polynomial)."""
    down, across = (np.polynomial.legendre.legvander(place, degree) for place in places)
    first, second = exponents(degree).T
    return (down[:, None, first] * across[:, second]).reshape(-1, len(first))


def polynomial(
    places: list[np.ndarray], degree: int, coefficients: np.ndarray
) -> np.ndarray:
    """Return a sum of `polynomials` on the grid of places, without making each."""
    down, across = (np.polynomial.legendre.legvander(place, degree) for place in places)
    table = np.zeros((degree + 1, degree + 1))
    table[*exponents(degree).T] = coefficients
    return down @ table @ across.T


def lens(places: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
    """Return the log of a lens's vignette.

    Light falls with the fourth power of the cosine of its angle to the axis, so as
    ``1 / (1 + a r²)²``. The coefficients are a, and then those of three terms beside
    it that make the vignette oval, and move it off centre.
    """
    return -2 * np.log(_secant_squared(places, coefficients))


def lens_derivatives(places: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
    """Return the derivatives of `lens` by its coefficients, as (place, coefficient)."""
    y, x = (place.ravel() for place in np.meshgrid(*places, indexing="ij"))
    shapes = np.column_stack([y**2 + x**2, y**2 - x**2, y, x])
    return -2 * shapes / _secant_squared(places, coefficients).reshape(-1, 1)


def _secant_squared(places: list[np.ndarray], coefficients: np.ndarray) -> np.ndarray:
    (y, x), (round_part, oval, down, across) = places, coefficients
    rows = (round_part + oval) * y**2 + down * y
    columns = (round_part - oval) * x**2 + across * x
    return np.maximum(1 + rows[:, None] + columns, 0.2)
