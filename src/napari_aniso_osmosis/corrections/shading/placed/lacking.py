"""The shapes by which the overlaps may amend the flat field that the frames gave.

Overlaps see only the field's rim. Polynomials of a low degree carry a vignette on from
there to the middle. Finer shapes are local bumps, which leave the middle as it is. Two
more shapes are the field's own broad and fine part: the first is too strong or too weak
if the camera's offset is off, and the second may be dust that is not there.
"""

import numpy as np
from scipy import ndimage

from .. import terms
from .adjustment import Priors
from .overlaps import Side

_DEGREE = 4
_BUMPS = 13  # along a side
_FINE = 1 / 8  # of a side: what is narrower counts as the field's fine part
_UNCERTAINTIES = 0.01, 0.15  # the least and the most of the frames' field, in the log
_OVERRULED = 3  # times that uncertainty, which the overlaps may show to be lacking
_STEEPEST = 0.3  # in the log: the tilt that may be lacking
_OWN_PARTS = 0.1, 0.3  # the shares by which the broad and the fine part may be off


class Lacking:
    """The terms of one channel's `flat` field, which is so `uncertain` in the log."""

    def __init__(self, flat: np.ndarray, uncertain: float) -> None:
        logs = np.log(flat, dtype=np.float32)
        broad = ndimage.uniform_filter(logs, np.ceil(_FINE * np.array(flat.shape)))
        self._own = np.array([broad, logs - broad])
        degrees = terms.exponents(_DEGREE).sum(axis=1)
        groups = np.r_[degrees - 1, [_DEGREE] * _BUMPS**2, _DEGREE + 1, _DEGREE + 2]
        usual = np.clip(uncertain, *_UNCERTAINTIES) * np.array([1, 2, 1, 0.5, 0.5])
        # Frames take the specimen's own slope for a tilt, however sure they are.
        least = np.r_[usual[0], 0 * usual[1:], _OWN_PARTS]
        most = np.r_[_STEEPEST, _OVERRULED * usual[1:], _OWN_PARTS]
        self.priors = Priors(groups, least, most)

    def at(self, side: Side) -> np.ndarray:
        """Return the (cell, term) values in one side of an overlap."""
        places = side.places(self._own.shape[1:])
        polynomials = terms.polynomials(places, _DEGREE)
        columns = [polynomials, np.kron(*map(_bumps, places)), side.means(self._own).T]
        return np.hstack(columns, dtype=np.float32)

    def logs(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the sum of the terms at each pixel."""
        broad, local, own = np.split(coefficients, [-(_BUMPS**2) - 2, -2])
        pixels = terms.cell_middles(self._own.shape[1:])
        down, across = map(_bumps, pixels)
        logs = terms.polynomial(pixels, _DEGREE, broad)
        logs += down @ local.reshape(_BUMPS, _BUMPS) @ across.T
        return logs + np.tensordot(own.astype(np.float32), self._own, 1)


def _bumps(places: np.ndarray) -> np.ndarray:
    """Return (place, bump) Gaussians, evenly spaced from -1 to 1."""
    middles, width = np.linspace(-1, 1, _BUMPS, retstep=True)
    return np.exp(-(((places[:, None] - middles) / width) ** 2))
