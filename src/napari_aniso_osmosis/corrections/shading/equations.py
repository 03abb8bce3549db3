"""The normal equations of the smooth fields, and the steps that solve them.

The model is ``frame = dark + flat * specimen``. The fit minimises the robust cost of
`evidence.slopes` over the specimen's slopes, by reweighted Gauss-Newton steps.

A dark field dilutes the pattern in dim frames and not in bright ones. So it is fitted
only to how the slope between two cells changes with their brightness from frame to
frame (the within estimator of panel data). No flat field can mimic that.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from napari_aniso_osmosis.core.evidence.slopes import (
    Frames,
    pair_differences,
    pair_steps,
    pair_sums,
)
from napari_aniso_osmosis.numerics.threads import checkpoint

from . import terms
from .smooth import (
    AMENDS_LENS,
    DARK_DEGREE,
    FLAT_DEGREE,
    GROUP,
    IS_FLAT,
    LENS,
    OFFSET,
    SmoothFields,
)

_PAIR_SPANS = 1 / 48, 1 / 12, 1 / 3  # of the frame: long pairs see past the texture
_MISFIT = 0.04  # in the log: what smooth terms may miss of a real light
_MOST_STEPS, _SETTLED = 30, 1e-3  # of a fit, and the change in its log that ends it


class Equations(NamedTuple):
    """The normal equations for a change of some terms' coefficients."""

    matrix: np.ndarray  # (term, term), with a block for each field
    coupling: np.ndarray  # how the dark field's terms change the flat field's pulls
    pulls: np.ndarray  # (frame, term): their sum is the right-hand side
    shares: np.ndarray  # (frame,) of the matrix, adding up to 1

    def first(self, count: int) -> "Equations":
        """Return the equations of the first few terms."""
        flats = min(len(self.coupling), count)
        coupling = self.coupling[:flats, : count - flats]
        matrix = self.matrix[:count, :count]
        return Equations(matrix, coupling, self.pulls[:, :count], self.shares)

    def factor(self) -> np.ndarray:
        """Return Cholesky's lower factor. Damping holds what nothing pins down."""
        diagonal = self.matrix.diagonal()
        damping = 3e-5 * diagonal + 1e-12 * diagonal.max() + 1e-30
        return np.linalg.cholesky(self.matrix + np.diag(damping))


class SmoothProblem:
    """Frames whose cells lie at `places`, to which smooth fields are fitted."""

    def __init__(self, frames: Frames, places: list[np.ndarray]) -> None:
        self.frames, self.places = frames, places
        shape = frames.cells.shape[1:]
        self._steps = pair_steps(shape, _PAIR_SPANS)
        self._differences = pair_differences(shape, self._steps).astype(np.float32)
        self._flat_terms = terms.polynomials(places, FLAT_DEGREE)[:, AMENDS_LENS]
        self._term_slopes = self._differences @ self._flat_terms.astype(np.float32)
        darks = terms.polynomials(places, DARK_DEGREE)
        self._dark_terms = np.column_stack([np.ones(len(darks)), darks])
        # No frame may outweigh the rest, however calm or blurred it is.
        self._weights = np.ones(len(frames))
        shares = self.equations(SmoothFields.even(), GROUP == LENS).shares
        self._weights = 1 / (shares + np.median(shares) + 1e-9)
        self._weights /= self._weights.mean()

    def flat_derivatives(self, fields: SmoothFields) -> np.ndarray:
        """Return the derivatives of the flat field's log, as (cell, term)."""
        lens = fields.coefficients[: terms.LENS_TERMS]
        return np.hstack([terms.lens_derivatives(self.places, lens), self._flat_terms])

    def equations(self, fields: SmoothFields, chosen: np.ndarray) -> Equations:
        """Return the equations of the `chosen` terms, at these fields."""
        checkpoint()
        logs = fields.log_flat(self.places)
        flat = np.exp(np.clip(logs - logs.mean(), -8, 8))
        by_flat = self.flat_derivatives(fields)[:, chosen[IS_FLAT]]
        by_dark = self._dark_terms[:, chosen[~IS_FLAT]] / flat.reshape(-1, 1)
        dark = fields.dark(self.places)
        frames = replace(self.frames, calmest=_MISFIT)
        weigh = partial(pair_sums, frames, flat, dark, self._steps, self._weights)
        sums = weigh()
        lens, darks = (
            self._differences @ derivatives.astype(np.float32)
            for derivatives in (by_flat[:, : terms.LENS_TERMS], by_dark)
        )
        # The groups are always chosen in their order, and the lens's comes first.
        others = self._term_slopes[:, : by_flat.shape[1] - terms.LENS_TERMS]
        flats = np.hstack([lens, others])
        coupling = flats.T @ (sums.information[1, :, None] * darks)
        if darks.size:
            sums = weigh(sums.usual_dimness)
        matrix = linalg.block_diag(
            flats.T @ (sums.information[0, :, None] * flats),
            darks.T @ (sums.information[2, :, None] * darks),
        )
        pulls = np.hstack([sums.pulls[:, 0] @ by_flat, sums.pulls[:, 1] @ by_dark])
        shares = sums.frame_weights / (sums.frame_weights.sum() + 1e-30)
        return Equations(matrix.astype(float), coupling, pulls, shares)

    def solved(
        self,
        fields: SmoothFields,
        offsets: tuple[float, float] = (0, 0),
        most_steps: int = _MOST_STEPS,
    ) -> SmoothFields:
        """Improve the fitted terms until they settle. `offsets` bound the offset."""
        stride, previous = 1.5, np.zeros(fields.fitted.sum())
        for _ in range(most_steps):
            equations = self.equations(fields, fields.fitted)
            factor, flats = (equations.factor(), True), len(equations.coupling)
            step = linalg.cho_solve(factor, equations.pulls.sum(axis=0))
            # The steps shrink by a steady ratio, so their sum can be taken at once.
            if length := previous @ equations.matrix @ previous:
                ratio = step @ equations.matrix @ previous / length
                stride = float(np.clip(stride / max(1 - ratio, 0.25), 0.5, 3))
            coefficients = fields.coefficients.copy()
            coefficients[fields.fitted] += stride * step
            if fields.fitted[GROUP == OFFSET].any():
                offset = coefficients[GROUP == OFFSET]
                coefficients[GROUP == OFFSET] = offset.clip(*offsets)
            previous = (coefficients - fields.coefficients)[fields.fitted] / stride
            # The flat field follows the change of the dark field.
            following = np.zeros(len(step))
            following[:flats] = stride * equations.coupling @ previous[flats:]
            coefficients[fields.fitted] -= linalg.cho_solve(factor, following)
            change = (coefficients - fields.coefficients)[fields.fitted]
            fields = replace(fields, coefficients=coefficients)
            size = change @ equations.matrix @ change
            if size <= _SETTLED**2 * equations.matrix[0, 0]:
                break
        return fields
