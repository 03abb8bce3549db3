"""The unknowns that all tiles share, and the fields that they stand for."""

from functools import cache

import numpy as np

from ..shading import terms
from .nodes import NODES, Fields

_FLAT_DEGREE, _DARK_DEGREE = 12, 6  # more follow finer patterns, and take longer
BROAD_DEGREE = 4
_NODES = terms.spanning((NODES, NODES))
_LENS, _SPECIMEN_SLOPE = slice(terms.LENS_TERMS), slice(-2, None)
ROUND, TILT = 0, 1  # the groups of a lens's terms
_OF_LENS, _OF_FLAT, _OF_DARK, _OF_SPECIMEN = range(4)  # in the order of the unknowns


class Unknowns:
    """The coefficients of the flat field, the dark field and the specimen's own slope.

    The flat field is a lens's vignette, which polynomials amend. Fields that are
    `known` have no coefficients. Those of `lanes` vary only along that axis.

    Attributes
    ----------
    group : (unknown,) array
        The unknowns of a group have the same prior variance.
    dark_terms : (node, term) array
    """

    def __init__(
        self, known: Fields | None, *, dark_unit: float, lanes: int | None
    ) -> None:
        self._known, self._dark_unit = known, dark_unit
        self._has_lens = known is None and lanes is None
        # Each unknown's group, as what it belongs to and which part of that it is.
        groups = [(_OF_LENS, part) for part in (ROUND, ROUND, TILT, TILT)]
        groups *= self._has_lens
        if known:
            self._polynomials = self.dark_terms = np.zeros((known.flat.size, 0))
        else:
            lowest = 2 if self._has_lens else 1  # A lens has a tilt of its own.
            self._polynomials, degrees = _polynomials(lowest, _FLAT_DEGREE, lanes)
            highest = _DARK_DEGREE * bool(dark_unit)
            self.dark_terms, dark_degrees = _polynomials(1, highest, lanes)
            groups += [(_OF_FLAT, degree) for degree in degrees]
            groups += [(_OF_DARK, degree) for degree in dark_degrees]
        groups += [(_OF_SPECIMEN, 0)] * 2
        self.group = np.unique(groups, axis=0, return_inverse=True)[1].ravel()
        self.values = np.zeros(len(self.group))

    @property
    def specimen_slope(self) -> np.ndarray:
        """The rise of the specimen's log over a tile, down and across."""
        return self.values[_SPECIMEN_SLOPE]

    def flat_terms(self) -> np.ndarray:
        """Return the (node, term) derivatives of the flat field's log."""
        if not self._has_lens:
            return self._polynomials
        lens = terms.lens_derivatives(_NODES, self.values[_LENS])
        return np.hstack([lens, self._polynomials])

    def fields(self) -> Fields:
        """Return the fields of the present values."""
        if self._known:
            return self._known
        first = terms.LENS_TERMS * self._has_lens
        last = first + self._polynomials.shape[1]
        flat = (self._polynomials @ self.values[first:last]).reshape(NODES, NODES)
        if self._has_lens:
            flat += terms.lens(_NODES, self.values[_LENS])
        dark = self.dark_terms @ self.values[last : _SPECIMEN_SLOPE.start]
        return Fields(flat, self._dark_unit * dark.reshape(NODES, NODES))


def broad_part(flat: np.ndarray) -> np.ndarray:
    """Return what polynomials of a low degree hold of a flat field, less its mean."""
    shapes = terms.polynomials(terms.spanning(flat.shape), BROAD_DEGREE)
    shapes = shapes - shapes.mean(axis=0)
    return (shapes @ np.linalg.lstsq(shapes, flat.ravel())[0]).reshape(flat.shape)


@cache
def _polynomials(
    lowest: int, highest: int, only_along: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return (node, term) Legendre polynomials of some degrees, and each one's."""
    exponents = terms.exponents(_FLAT_DEGREE)
    degrees = exponents.sum(axis=1)
    chosen = (degrees >= lowest) & (degrees <= highest)
    if only_along is not None:
        chosen &= exponents[:, only_along] == degrees
    return terms.polynomials(_NODES, _FLAT_DEGREE)[:, chosen], degrees[chosen]
