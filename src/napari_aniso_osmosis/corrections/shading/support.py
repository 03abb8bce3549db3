"""Choose the terms of the smooth fields that the frames support.

The fit starts with a lens's vignette, and takes in a further group of terms only when a
score test asks for it (Rao 1948, doi:10.1017/S0305004100023987). The test compares the
frames' summed pull on the group with the scatter of their single pulls, so it needs no
model of the specimen. Frames that follow each other may show much the same. For the
uncertainty, the scatter is scaled by their serial correlation, so that views count and
not frames (Andrews and Monahan 1992, "An improved heteroskedasticity and
autocorrelation consistent covariance matrix estimator").
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from napari_aniso_osmosis.core.evidence.checking import BEYOND_CHANCE
from napari_aniso_osmosis.core.evidence.slopes import Frames

from .equations import Equations, SmoothProblem
from .smooth import FLAT_DEGREE, GROUP, IS_FLAT, LENS, OFFSET, SmoothFields
from .terms import LENS_TERMS

_FALSE_ALARM = 1e-3  # the chance to take in a group of terms that is not there
_FALSE_EXPECTED = 0.01  # likewise, for what is expected: dark corners, and an offset
_BATCHES = 16  # of successive frames: neighbours in a scan or in time are alike
_FOLDS = 8  # of successive frames, that are held out in turn
_FEWEST_VIEWS = 3  # whose freedom a series has: its changes tell of its spread too
# A single view has no scatter. A group must then stand out from the next two, which
# stand for the specimen. Specimens have about this much more power in broader terms.
_REDDER = 2.0
_CLEAR = 5  # times its standard error: a flat field that far outweighs the specimen
_PLAIN = 4  # likewise: a lens's field that needs no further test
_WORTH_IT = 3.0  # standard errors by which dark terms must move the flat field
_SOFTEST = 0.1  # the least stiffness: the share of the matrix that resists a change
_NUDGE = 0.01  # of the lens's terms: about their usual error


class Score(NamedTuple):
    """The pulls on a group's terms, and the variance that chance gives each."""

    pulls: np.ndarray
    variance: float
    freedom: float  # the degrees of freedom of that variance
    alike: float = 1  # how many of the batches behind both count as one view

    def of_views(self) -> "Score":
        """Return the score that counts views, and not frames."""
        terms = len(self.pulls)
        batches = 1 + self.freedom / terms
        views = max(batches / self.alike, min(batches, _FEWEST_VIEWS))
        return Score(self.pulls, self.alike * self.variance, terms * (views - 1))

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


class Judgement(NamedTuple):
    """How well the frames support a flat field.

    Attributes
    ----------
    shows : bool
        Whether it is more than chance.
    error : float
        The RMS standard error of its log that the specimens leave.
    caution : float
        A factor for its interval, from Student's t: few views tell the error poorly.
    views : float
        How many independent views the frames amount to, up to the number of batches.
    without_own : (frame, cell) array
        How its log changes when the frame's batch is left out of the fit.
    """

    shows: bool
    error: float
    caution: float
    views: float
    without_own: np.ndarray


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
            # A series amounts to few views. Where its specimen is faint beside the
            # light, following that does little harm, and frames may vouch for terms.
            if scores[LENS].alike > 2 and not self._is_clear(fields):
                scores = {group: score.of_views() for group, score in scores.items()}
            significant = [group for group in further if scores[group].is_significant]
            if not significant:
                return fields
            wanted = wanted | (max(significant) >= GROUP)

    def dark_field(self, fields: SmoothFields) -> SmoothFields:
        """Add a dark field that varies across the frame, if one shows."""
        if not self._dark_shows(fields)[1]:
            return fields
        # A multiple of the flat field can be added to a dark field at no cost. So the
        # pattern's terms can stand for an offset too, and the constant stays.
        wanted = fields.fitted | (GROUP > OFFSET)
        found = self._problem.solved(replace(fields, fitted=wanted))
        return found if self._is_worth_it(fields, found) else fields

    def shows_more_offset(self, fields: SmoothFields, most: float) -> bool:
        """Whether the frames ask for a higher offset, which may be up to `most`."""
        if not (most > 0 and self._dark_shows(fields)[0]):
            return False
        wanted = replace(fields, fitted=fields.fitted | (GROUP == OFFSET))
        return bool(
            self._problem.solved(wanted, (0, most)).coefficients[~IS_FLAT].any()
        )

    def _dark_shows(self, fields: SmoothFields) -> tuple[bool, bool]:
        """Whether the frames ask for another offset, and for a pattern in the dark."""
        _, scores = scored = self._scored(fields, fields.fitted | ~IS_FLAT)
        if not (fields.fitted[GROUP > LENS].any() or self._shows(fields, scored)):
            return False, False  # Under an even light, any offset fits as well.
        darks = [score for group, score in scores.items() if group > OFFSET]
        pulls = np.hstack(
            [score.pulls / np.sqrt(score.variance + 1e-30) for score in darks]
        )
        pattern = Score(pulls, 1, sum(score.freedom for score in darks))
        offset = scores[OFFSET]
        return offset.is_positive or offset.is_significant, pattern.is_significant

    def _is_clear(self, fields: SmoothFields) -> bool:
        size = fields.log_flat(self._problem.places).std()
        return bool(size > _CLEAR * self.judge(fields).error)

    def _is_worth_it(self, before: SmoothFields, after: SmoothFields) -> bool:
        """Whether dark terms move the flat field by more than the error that they add.

        Frames of nearly equal brightness leave a dark field almost free.
        """
        places = self._problem.places
        change = (after.log_flat(places) - before.log_flat(places)).std()
        added = self.judge(after).error ** 2 - self.judge(before).error ** 2
        return bool(change**2 > _WORTH_IT**2 * added)

    def judge(self, fields: SmoothFields) -> Judgement:
        """Say how well the frames support the flat field."""
        scored = self._scored(fields, fields.fitted | (IS_FLAT & self._one_view))
        equations = scored.equations.first(fields.fitted.sum())
        stiffness = self._stiffness(fields, equations.first(LENS_TERMS))
        response = self._response(fields, equations) / stiffness
        variances = [
            scored.scores[group].of_views().variance for group in GROUP[fields.fitted]
        ]
        error = np.sqrt((response**2).mean(axis=1) @ variances)
        lens = scored.scores[LENS].of_views()
        freedom = max(lens.freedom, 2)
        views = 1 + lens.freedom / LENS_TERMS
        caution = special.stdtrit(freedom, special.ndtr(2)) / 2
        without_own = np.zeros((len(equations.shares), response.shape[1]))
        if not self._one_view:  # One Newton step stands in for each new fit.
            batch, pulls, shares = _batches(equations, _FOLDS)
            without_own = (-pulls / np.maximum(1 - shares, 0.1)[:, None] @ response)[
                batch
            ]
        # The lens's own test misses a field that lies in finer terms, or on one side.
        size = fields.log_flat(self._problem.places).std()
        least = BEYOND_CHANCE if fields.fitted[GROUP > LENS].any() else _PLAIN
        shows = bool(size > least * error) or self._shows(fields, scored)
        return Judgement(shows, float(error), caution, views, without_own)

    def _scored(self, fields: SmoothFields, chosen: np.ndarray) -> _Scored:
        """Return the score of each chosen group, as if the earlier ones were fitted."""
        equations, groups = self._problem.equations(fields, chosen), GROUP[chosen]
        total, scores = _whitened(equations).sum(axis=0), {}
        _, batches, shares = _batches(equations, _BATCHES)
        evenness = np.sum(shares**2) + 1e-30
        scatter = (batches**2).sum(axis=0) / max(1 - evenness, 1e-9)
        for group in np.unique(groups).tolist():
            own = groups == group
            finer = (groups > group) & (groups <= min(group + 2, FLAT_DEGREE))
            if not self._one_view:
                freedom = own.sum() * max(1 / evenness - 1, 0.01)
                score = Score(total[own], scatter[own].mean(), freedom)
                # The pulls on a dark field follow brightness, and not place.
                alike = _batches_in_a_view(batches[:, own]) if group < OFFSET else 1
                scores[group] = score._replace(alike=alike)
            elif group + 2 <= FLAT_DEGREE:
                variance = _REDDER * np.mean(total[finer] ** 2)
                scores[group] = Score(total[own], variance, finer.sum())
        return _Scored(equations, scores)

    def _shows(self, fields: SmoothFields, scored: _Scored) -> bool:
        """Test the lens's vignette against none at all, by Wald's test."""
        lens = scored.equations.first(LENS_TERMS)
        pulls = lens.factor().T @ fields.coefficients[:LENS_TERMS]

        def shows(stiffness: float) -> bool:
            score = scored.scores[LENS].of_views()._replace(pulls=stiffness * pulls)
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

    def _response(self, fields: SmoothFields, equations: Equations) -> np.ndarray:
        """Return the (term, cell) change of the flat's log by each whitened pull."""
        factor, flats = equations.factor(), len(equations.coupling)
        by_flat = self._problem.flat_derivatives(fields)[:, fields.fitted[IS_FLAT]]
        derivatives = np.zeros((len(factor), len(by_flat)))
        derivatives[:flats] = (by_flat - by_flat.mean(axis=0)).T
        # An error in the dark field moves the flat field too.
        moved = linalg.cho_solve((factor, True), derivatives)[:flats]
        derivatives[flats:] = equations.coupling.T @ moved
        return linalg.solve_triangular(factor, derivatives, lower=True)


def shows_dark_field(frames: Frames, places: list[np.ndarray]) -> bool:
    """Whether bright and dim frames disagree about the flat field."""
    support = Support(SmoothProblem(frames, places), one_view=False)
    flat = support.flat_field(SmoothFields.even(), LENS)
    dimmest = max(frames.dimmest() - frames.faintest, 0)
    return support.dark_field(flat).has_dark_field or support.shows_more_offset(
        flat, dimmest
    )


def _batches(equations: Equations, most: int) -> tuple[np.ndarray, ...]:
    """Return each frame's batch, the batches' pulls beyond their share, and shares."""
    pulls, frames = _whitened(equations), np.arange(len(equations.shares))
    batch = frames * min(len(frames), most) // len(frames)
    starts = np.flatnonzero(np.diff(batch, prepend=-1))
    own = pulls - np.outer(equations.shares, pulls.sum(axis=0))
    return (
        batch,
        np.add.reduceat(own, starts),
        np.add.reduceat(equations.shares, starts),
    )


def _batches_in_a_view(pulls: np.ndarray) -> float:
    """Return how many successive batches count as one, from their (batch, term) pulls.

    That is ``(1 + r) / (1 - r)`` for a serial correlation r, which is taken from the
    mean square of successive differences (von Neumann 1941).
    """
    count = len(pulls)
    if count < 4 or not pulls.any():
        return 1
    correlation = 1 - np.sum(np.diff(pulls, axis=0) ** 2) / np.sum(pulls**2) / 2
    # Chance gives this much. A short series hides a part of the rest (Kendall 1954).
    correlation = max(correlation - 1 / np.sqrt(pulls.size), 0) * (1 + 4 / count)
    return float(min((1 + correlation) / max(1 - correlation, 1e-9), count))


def _whitened(equations: Equations) -> np.ndarray:
    """Return the (frame, term) pulls on terms that are made orthonormal in turn."""
    return linalg.solve_triangular(equations.factor(), equations.pulls.T, lower=True).T
