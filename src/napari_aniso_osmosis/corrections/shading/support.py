"""Choose the terms of the smooth fields that the frames support.

The fit starts with a lens's vignette, and takes in a further group of terms only when a
score test asks for it (Rao 1948, doi:10.1017/S0305004100023987). The test compares the
frames' summed pull on the group with the scatter of their single pulls, so it needs no
model of the specimen.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from napari_aniso_osmosis.core.evidence.slopes import Frames

from .equations import Equations, SmoothProblem
from .smooth import FLAT_DEGREE, GROUP, IS_FLAT, LENS, OFFSET, SmoothFields
from .terms import LENS_TERMS

_FALSE_ALARM = 1e-3  # the chance to take in a group of terms that is not there
_FALSE_EXPECTED = 0.01  # likewise, for what is expected: dark corners, and an offset
_BATCHES = 16  # of successive frames: neighbours in a scan or in time are alike
# A single view has no scatter. A group must then stand out from the next two, which
# stand for the specimen. Specimens have about this much more power in broader terms.
_REDDER = 2.0
_WORTH_IT = 3.0  # standard errors by which dark terms must move the flat field
_SOFTEST = 0.1  # the least stiffness: the share of the matrix that resists a change
_NUDGE = 0.01  # of the lens's terms: about their usual error


class Score(NamedTuple):
    """The pulls on a group's terms, and the variance that chance gives each."""

    pulls: np.ndarray
    variance: float
    freedom: float  # the degrees of freedom of that variance

    @property
    def is_significant(self) -> bool:
        """Whether the pulls are more than chance, by Fisher's F test."""
        ratio = np.mean(self.pulls**2) / (self.variance + 1e-30)
        return bool(special.fdtrc(len(self.pulls), self.freedom, ratio) < _FALSE_ALARM)

    @property
    def is_positive(self) -> bool:
        """Whether the first pull is upwards beyond chance, by Student's t test."""
        ratio = self.pulls[0] / np.sqrt(self.variance + 1e-30)
        return bool(special.stdtr(self.freedom, -ratio) < _FALSE_EXPECTED)


class _Scored(NamedTuple):
    equations: Equations
    scores: dict[int, Score]  # by group


class Support:
    """Tests terms against a problem's frames. Those of `one_view` count as one."""

    def __init__(self, problem: SmoothProblem, *, one_view: bool) -> None:
        self._problem, self._one_view = problem, one_view

    def flat_field(
        self, start: SmoothFields, degree: int = FLAT_DEGREE
    ) -> SmoothFields:
        """Fit the lens, and the polynomials up to a `degree` that are significant."""
        fields, wanted = start, start.fitted | (GROUP == LENS)
        while True:
            fields = self._problem.solved(replace(fields, fitted=wanted))
            highest = GROUP[wanted].max()
            if highest >= degree:
                return fields
            scores = self._scored(fields, degree + 2 * self._one_view >= GROUP).scores
            further = [group for group in scores if highest < group <= degree]
            significant = [group for group in further if scores[group].is_significant]
            if not significant:
                return fields
            wanted = wanted | (max(significant) >= GROUP)

    def dark_field(
        self, fields: SmoothFields, offsets: tuple[float, float], *, varying: bool
    ) -> SmoothFields:
        """Add a `varying` dark field, or an offset within bounds, if one shows."""
        offset_shows, pattern_shows = self._dark_shows(fields)
        if varying and pattern_shows:
            # A multiple of the flat field can be added to a dark field at no cost. So
            # the pattern's terms can stand for an offset too, and the constant stays.
            wanted = fields.fitted | (GROUP > OFFSET)
            found = self._problem.solved(replace(fields, fitted=wanted))
            if self._is_worth_it(fields, found):
                return found
        if offset_shows and offsets[0] < offsets[1]:
            wanted = fields.fitted | (GROUP == OFFSET)
            return self._problem.solved(replace(fields, fitted=wanted), offsets)
        return fields

    def _dark_shows(self, fields: SmoothFields) -> tuple[bool, bool]:
        """Whether the frames ask for another offset, and for a pattern in the dark."""
        _, scores = scored = self._scored(fields, fields.fitted | ~IS_FLAT)
        if not self._shows(fields, scored):
            return False, False  # Under an even light, any offset fits as well.
        darks = [score for group, score in scores.items() if group > OFFSET]
        pulls = np.hstack(
            [score.pulls / np.sqrt(score.variance + 1e-30) for score in darks]
        )
        pattern = Score(pulls, 1, sum(score.freedom for score in darks))
        offset = scores[OFFSET]
        return offset.is_positive or offset.is_significant, pattern.is_significant

    def _is_worth_it(self, before: SmoothFields, after: SmoothFields) -> bool:
        """Whether dark terms move the flat field by more than the error that they add.

        Frames of nearly equal brightness leave a dark field almost free.
        """
        places = self._problem.places
        change = (after.log_flat(places) - before.log_flat(places)).std()
        added = self.judge(after)[1] ** 2 - self.judge(before)[1] ** 2
        return bool(change**2 > _WORTH_IT**2 * added)

    def judge(self, fields: SmoothFields) -> tuple[bool, float]:
        """Return whether the flat field is more than chance, and its uncertainty.

        That is the RMS standard error of its log, over the frame.
        """
        scored = self._scored(fields, fields.fitted | (IS_FLAT & self._one_view))
        return self._shows(fields, scored), self._uncertainty(fields, scored)

    def _scored(self, fields: SmoothFields, chosen: np.ndarray) -> _Scored:
        """Return the score of each chosen group, as if the earlier ones were fitted."""
        equations, groups = self._problem.equations(fields, chosen), GROUP[chosen]
        pulls = _whitened(equations)
        total, scores = pulls.sum(axis=0), {}
        count = min(len(pulls), _BATCHES)
        starts = np.arange(count) * len(pulls) // count
        batches = np.add.reduceat(pulls - np.outer(equations.shares, total), starts)
        evenness = np.sum(np.add.reduceat(equations.shares, starts) ** 2) + 1e-30
        scatter = (batches**2).sum(axis=0) / max(1 - evenness, 1e-9)
        for group in np.unique(groups).tolist():
            own = groups == group
            finer = (groups > group) & (groups <= min(group + 2, FLAT_DEGREE))
            if not self._one_view:
                freedom = own.sum() * max(1 / evenness - 1, 0.01)
                scores[group] = Score(total[own], scatter[own].mean(), freedom)
            elif group + 2 <= FLAT_DEGREE:
                variance = _REDDER * np.mean(total[finer] ** 2)
                scores[group] = Score(total[own], variance, finer.sum())
        return _Scored(equations, scores)

    def _shows(self, fields: SmoothFields, scored: _Scored) -> bool:
        """Test the flat field against none at all, by Wald's test."""
        if fields.fitted[GROUP > LENS].any():
            return True
        lens = scored.equations.first(LENS_TERMS)
        pulls = lens.factor().T @ fields.coefficients[:LENS_TERMS]

        def shows(stiffness: float) -> bool:
            score = scored.scores[LENS]._replace(pulls=stiffness * pulls)
            return score.is_positive or score.is_significant

        return shows(_SOFTEST) or (shows(1) and shows(self._stiffness(fields, lens)))

    def _stiffness(self, fields: SmoothFields, lens: Equations) -> float:
        """Return the share of the `lens`'s matrix that resists a change.

        Large slopes lose weight, so the pulls grow more slowly than the matrix says.
        """
        nudge = np.where(GROUP == LENS, _NUDGE, 0)
        nudged = replace(fields, coefficients=fields.coefficients + nudge)
        there, nudge = (
            self._problem.equations(nudged, GROUP == LENS),
            nudge[:LENS_TERMS],
        )
        resistance = nudge @ (lens.pulls - there.pulls).sum(axis=0)
        stiffness = resistance / (nudge @ lens.matrix @ nudge + 1e-30)
        return float(np.clip(stiffness, _SOFTEST, 1))

    def _uncertainty(self, fields: SmoothFields, scored: _Scored) -> float:
        equations = scored.equations.first(fields.fitted.sum())
        factor, flats = equations.factor(), len(equations.coupling)
        by_flat = self._problem.flat_derivatives(fields)[:, fields.fitted[IS_FLAT]]
        derivatives = np.zeros((len(factor), len(by_flat)))
        derivatives[:flats] = (by_flat - by_flat.mean(axis=0)).T
        # An error in the dark field moves the flat field too.
        moved = linalg.cho_solve((factor, True), derivatives)[:flats]
        derivatives[flats:] = equations.coupling.T @ moved
        reach = linalg.solve_triangular(factor, derivatives, lower=True) ** 2
        variances = [scored.scores[group].variance for group in GROUP[fields.fitted]]
        stiffness = self._stiffness(fields, equations.first(LENS_TERMS))
        return float(np.sqrt(reach.mean(axis=1) @ variances) / stiffness)


def shows_dark_field(frames: Frames, places: list[np.ndarray]) -> bool:
    """Whether bright and dim frames disagree about the flat field."""
    support = Support(SmoothProblem(frames, places), one_view=False)
    flat = support.flat_field(SmoothFields.even(), LENS)
    dimmest = max(frames.dimmest() - frames.faintest, 0)
    fields = support.dark_field(flat, (0, dimmest), varying=True)
    return bool(fields.coefficients[~IS_FLAT].any())


def _whitened(equations: Equations) -> np.ndarray:
    """Return the (frame, term) pulls on terms that are made orthonormal in turn."""
    return linalg.solve_triangular(equations.factor(), equations.pulls.T, lower=True).T
