"""Decide whether some lines are stripes, or the specimen's own.

Many stripes prove themselves in a trial on rows that their fit has not seen. A few
cannot, however plain they are: the trial counts each bundle of columns once, so k
stripes reach about √k standard errors, and a small image never has many. Those are
judged by how much they save and how far they stand out.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.threads import each

from .bands import BandCells, Bands
from .differences import POOLED_BANDS, Differences
from .trial import StripeTrial

# Of a trial's `efficiency`: the least for any stripes, and for sure ones.
_HALF_RIGHT, _MOSTLY_RIGHT = 0.45, 0.65
# Of the cost that a trial saves: what a specimen's own lines reach, and far more.
_FAINT, _MUCH = 0.012, 0.05
# Of a trial's sureness: what a few vessels stay under, and what needs no ray.
_LIKELY, _PLAINLY = 2.1, 6.5
# Of `_line_strength`: clean micrographs stay under the first, most photos the second.
_STRONG_LINES, _CERTAIN_LINES = 1.22, 1.6
_CROSSED = 1.15  # times the strength at right angles, which a grid or a wall has too
_REPEATS = 0.5  # the autocorrelation of a lattice's profile, one period on
_SHORTEST = 6  # pixels of a period

# How far off a line's sides are, their blur, and its weight: specimens have wide ones.
_SIDES = (2, 0, 1), (5, 1, 1), (14, 3, 0.7)
_LENGTHS = 3, 12  # of short and long lines, in rows of pooled bands
_FIBRES, _LINES = 2, 6  # the strongest lines, which may be fibres, and all that count
_APART = 14  # columns between lines that count as two
_ASKEW = 0.2  # the slope against which the specimen's own lines are measured
_BY_CHANCE = 3.0  # the strength that noise gives a line
_QUIET = 0.006  # in the log: steadier lines than this are no surer
_LARGEST_SCORE = 2.5  # of one cell, so that a line must last to be strong
_COLUMNS_FOR_A_LINE = 72  # a narrow image has fewer lines that count


class Candidate(NamedTuple):
    """An angle at which there may be stripes, and what speaks for it."""

    angle: float
    has_ray: bool = False  # in the spectrum
    is_given: bool = False  # by the user

    @property
    def is_expected(self) -> bool:
        """Whether there was a reason to look there, before any trial."""
        return self.has_ray or self.is_given


class Verdict(IntEnum):
    """How well some stripes hold up. Uncertain ones are removed with a warning."""

    REJECTED = 0
    UNCERTAIN = 1
    CERTAIN = 2


def judge(trial: StripeTrial, candidate: Candidate) -> Verdict:
    """Return the verdict on the straight stripes that were tried at an angle."""
    if _is_ruled_out(trial, candidate):
        return Verdict.REJECTED
    if _is_proven(trial, candidate):
        return _judge_proven(trial, candidate)
    return _judge_few(trial, candidate)


def is_mostly_right(trial: StripeTrial) -> bool:
    """Whether the change that a trial makes lies mostly where the stripes are."""
    return trial.efficiency > _MOSTLY_RIGHT


def is_plain(trial: StripeTrial) -> bool:
    """Whether a trial alone leaves no doubt. A ripple needs that, as it has no ray."""
    return trial.check.sureness > _PLAINLY and trial.check.saved > _MUCH


def _is_ruled_out(trial: StripeTrial, candidate: Candidate) -> bool:
    """Whether removing the lines does no good, or they are the rows of a lattice."""
    # Line noise is in every pixel, so what saves only a little is none.
    if trial.check.saved <= (_FAINT if trial.stripes.added else 0):
        return True
    if candidate.is_given:
        return False
    return _is_lattice(trial.stripes.course.main, trial.light)


def _is_proven(trial: StripeTrial, candidate: Candidate) -> bool:
    """Whether removing the lines helps the unseen rows by more than chance."""
    helps = trial.check.helps if candidate.is_expected else is_plain(trial)
    return helps and trial.efficiency > _HALF_RIGHT


def _judge_proven(trial: StripeTrial, candidate: Candidate) -> Verdict:
    """Accept the stripes, with doubt if they are faint or take specimen with them."""
    is_faint = trial.check.saved <= _FAINT
    if candidate.is_given:  # Any angle may be given, so faint lines must stand out too.
        return _judge_few(trial, candidate) if is_faint else Verdict.CERTAIN
    takes_specimen = not trial.stripes.added and not is_mostly_right(trial)
    return Verdict.UNCERTAIN if is_faint or takes_specimen else Verdict.CERTAIN


def _judge_few(trial: StripeTrial, candidate: Candidate) -> Verdict:
    """Judge lines that are too few, or too short, for their trial to prove them."""
    is_likely = trial.check.sureness > _LIKELY and is_mostly_right(trial)
    # Long lines make a ray, and their trial must at least speak for them. Lines that
    # are too short for a ray are too short for the trial as well, so it is not asked.
    if candidate.is_expected and not is_likely:
        return Verdict.REJECTED

    bands = trial.stripes.course.main
    strength = _line_strength(bands, trial.light)
    saves_much = candidate.is_expected and trial.check.saved > _MUCH
    if strength < _STRONG_LINES and not saves_much:
        return Verdict.REJECTED
    if strength < _CROSSED * _line_strength(_crossed(bands), trial.light):
        return Verdict.REJECTED

    if is_likely and (candidate.is_given or strength > _CERTAIN_LINES):
        return Verdict.CERTAIN
    return Verdict.UNCERTAIN


def _crossed(bands: Bands) -> Bands:
    return Bands.along(bands.space, bands.angle + 90)


def _is_lattice(bands: Bands, light: np.ndarray) -> bool:
    """Whether a plane repeats along two axes, as wells or a grid do.

    Their rows go on through any gap, as stripes do, so no trial can tell them apart.
    """
    return _repeats(bands, light) and _repeats(_crossed(bands), light)


def _repeats(bands: Bands, light: np.ndarray) -> bool:
    steps = Differences.of(bands.cells(light), 2)
    slopes = (steps.weights * steps.values).sum(axis=0)
    alike = fft.irfft(abs(fft.rfft(slopes, 2 * len(slopes))) ** 2)[: len(slopes) // 3]
    # A period lies beyond the first lag at which the profile is unlike itself.
    first = max(int(np.argmax(alike < 0)), _SHORTEST)
    return bool(alike[first:].max(initial=0) > _REPEATS * alike[0])


def _line_strength(bands: Bands, light: np.ndarray) -> float:
    """Return the strength of dark lines along the grid, over that of lines askew."""
    grids = [bands.turned(turn) for turn in (0, -_ASKEW, _ASKEW)]
    along, *askew = each(lambda grid: _strength(grid.cells(light)), grids)
    return along / max(*askew, _BY_CHANCE)


def _strength(cells: BandCells) -> float:
    """Return the strength of the darkest lines but two, in standard errors."""
    best = np.zeros(cells.levels.shape[1])
    starts = range(0, len(cells.levels), POOLED_BANDS)
    for lag, width, weight in _SIDES:
        if width:
            smooth = blur(cells.levels * cells.weights, (0, width))
            log = smooth / (blur(cells.weights, (0, width)) + 1e-6)
        steps = Differences.of(BandCells(log, cells.weights) if width else cells, lag)
        rise = steps.weights * np.clip(
            steps.values / (steps.roughness + _QUIET), -_LARGEST_SCORE, _LARGEST_SCORE
        )
        parts = np.add.reduceat([rise, steps.weights], starts, axis=1)
        for length in _LENGTHS:
            total, count = ndimage.convolve1d(parts, [1] * length, 1, mode="constant")
            right = weight * total / np.sqrt(count + 1)
            best = np.maximum(best, np.minimum(right, -np.roll(right, lag, 1)).max(0))
    lines = []
    for _ in range(np.clip(len(best) // _COLUMNS_FOR_A_LINE, _FIBRES + 1, _LINES)):
        lines.append(best.max())
        best.put(best.argmax() + np.arange(-_APART, _APART + 1), 0, mode="wrap")
    return float(np.mean(lines[_FIBRES:]))
