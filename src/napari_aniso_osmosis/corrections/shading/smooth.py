"""The smooth part of a flat field and a dark field, as sums of a few terms."""

from dataclasses import dataclass, replace

import numpy as np

from . import terms

FLAT_DEGREE, DARK_DEGREE = 8, 4  # more follow finer patterns, and take longer

# Terms are fitted and tested in groups: the lens's, the flat field's polynomials of
# each degree, a constant offset, and the dark field's polynomials of each degree.
LENS, OFFSET = 2, 100
_FLAT_DEGREES = terms.exponents(FLAT_DEGREE).sum(axis=1)
# Of the polynomials below degree 3, the lens lacks only x y.
AMENDS_LENS = (_FLAT_DEGREES > 2) | (terms.exponents(FLAT_DEGREE) == 1).all(axis=1)
GROUP = np.r_[
    [LENS] * terms.LENS_TERMS,
    np.maximum(_FLAT_DEGREES[AMENDS_LENS], 3),
    OFFSET,
    OFFSET + terms.exponents(DARK_DEGREE).sum(axis=1),
]
"""The group of each term."""
IS_FLAT = GROUP < OFFSET


@dataclass(frozen=True)
class SmoothFields:
    """A flat and a dark field, as the coefficients of their terms.

    Attributes
    ----------
    coefficients, fitted : (term,) arrays
        Each term's value, and whether the frames asked for it.
    """

    coefficients: np.ndarray
    fitted: np.ndarray

    @classmethod
    def even(cls) -> "SmoothFields":
        """Return fields that change nothing."""
        return cls(np.zeros(len(GROUP)), np.zeros(len(GROUP), bool))

    @property
    def has_dark_field(self) -> bool:
        """Whether the dark field is more than a constant."""
        return bool(self.fitted[GROUP > OFFSET].any())

    def without_dark(self) -> "SmoothFields":
        """Return the flat field alone."""
        return SmoothFields(self.coefficients * IS_FLAT, self.fitted & IS_FLAT)

    def on_offset(self, offset: float) -> "SmoothFields":
        """Return the flat field over another constant offset, which is not fitted."""
        flat = self.without_dark()
        return replace(
            flat, coefficients=flat.coefficients + offset * (GROUP == OFFSET)
        )

    def log_flat(self, places: list[np.ndarray]) -> np.ndarray:
        """Return the log of the flat field on a grid."""
        lens, others = np.split(self.coefficients[IS_FLAT], [terms.LENS_TERMS])
        amendments = np.zeros(len(AMENDS_LENS))
        amendments[AMENDS_LENS] = others
        amended = terms.polynomial(places, FLAT_DEGREE, amendments)
        return terms.lens(places, lens) + amended

    def dark(self, places: list[np.ndarray]) -> np.ndarray:
        """Return the dark field on a grid, beyond the offset that was taken out."""
        offset, *others = self.coefficients[~IS_FLAT]
        return offset + terms.polynomial(places, DARK_DEGREE, np.array(others))
