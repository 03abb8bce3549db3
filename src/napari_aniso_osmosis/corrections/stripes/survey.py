"""Find the sets of stripes that the planes of one channel share, and that hold up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import signal

from napari_aniso_osmosis.core.evidence.checking import Check

from .additive import are_added
from .bands import Bands
from .dark_lines import line_strength
from .direction import refined, sharpness
from .field import bent_course
from .lattice import is_lattice
from .lifting import Destriping, Stripes
from .polarity import has_bright_stripes
from .trial import StripeTrial

_PART, _PARTS = 1024, 6  # judged one by one: more find rare stripes, and false ones
_MOST_SETS, _SAME_ANGLE = 4, 4  # of stripes, and degrees within which they are one
_SAME_SLOPE = 0.01  # slopes that differ by less fare alike
# Of `sharpness`. Clean micrographs stay under 0.4, and so do rows of round objects.
_SHARP = 0.45
# Of a trial's `efficiency`: the least for any stripes, and for sure ones.
_HALF_RIGHT, _MOSTLY_RIGHT = 0.45, 0.65
# A ripple makes no ray in the spectrum. Its check must be this sure, and save so much.
_PLAINLY, _MUCH = 6.5, 0.05
_FAINT = 0.012  # a saving that a specimen's own lines reach
# Few stripes cannot make a check sure. They need this much of it, and a `line_strength`
# that clean micrographs do not reach. Most photographs stay under the last.
_LIKELY, _STRONG_LINES, _CERTAIN_LINES = 2.2, 1.22, 1.6
_CROSSED = 1.15  # times the strength at right angles, which a grid or a wall has too


@dataclass(frozen=True)
class Wishes:
    """What the user has said. If they `insist`, their angles need no evidence."""

    angles: Sequence[float]
    lines: np.ndarray | None  # (line, 2, 2): starts and projections along stripes
    dark: bool | None
    added: bool | None
    insist: bool


class CheckedStripes(NamedTuple):
    """A set of stripes, with its check."""

    stripes: Stripes
    check: Check
    is_certain: bool


class _Verdict(IntEnum):
    """How well some stripes hold up."""

    REJECTED = 0
    UNCERTAIN = 1
    CERTAIN = 2

    @classmethod
    def accepted(cls, is_certain: bool) -> "_Verdict":
        return cls.CERTAIN if is_certain else cls.UNCERTAIN


class _Candidate(NamedTuple):
    angle: float
    is_sharp: bool
    is_given: bool = False


def survey(lights: Sequence[np.ndarray], wishes: Wishes) -> list[CheckedStripes]:
    """Return the stripes in some planes of one channel, the clearest first."""
    found: list[CheckedStripes] = []
    parts, taken_out = _parts(lights), 0
    candidates = list(_candidates(lights, wishes))
    for candidate in candidates:
        if len(found) == _MOST_SETS:
            break
        is_worth_trying = candidate.is_sharp or candidate.is_given or not found
        if not is_worth_trying or any(
            _covers(known.stripes, candidate.angle) for known in found
        ):
            continue
        for earlier in found[taken_out:]:  # Each set is judged without those before.
            parts, taken_out = [_without(parts[0], earlier.stripes)], len(found)
        if (more := _straight(lights, parts, candidate, wishes)) is None:
            continue
        if not found and len(wishes.angles) < 2:
            more = _bent_if_better(lights, more, wishes)
        found.append(more)
    if not found and len(wishes.angles) < 2 and candidates[0].is_sharp:
        return _bent_only(lights, candidates[0], wishes)
    return found


def _candidates(lights: Sequence[np.ndarray], wishes: Wishes) -> Iterator[_Candidate]:
    """Yield the user's angles, or else the rays in the spectrum and then the axes."""
    if wishes.angles:
        yield from (_Candidate(angle, True, is_given=True) for angle in wishes.angles)
        return
    angles, sharp = sharpness(lights)
    shift, step = int(sharp.argmin()), angles[1] - angles[0]  # The angles form a ring.
    peaks = signal.find_peaks(
        np.roll(sharp, -shift), _SHARP, distance=_SAME_ANGLE / step
    )[0]
    rays = sorted((peaks + shift) % len(sharp), key=lambda at: -sharp[at])
    # Beams mostly follow an axis, where a few short shadows make no ray.
    likeliest = [*rays[: _MOST_SETS + 1], sharp.argmax(), len(angles) // 2, 0]
    for at in dict.fromkeys(map(int, likeliest)):
        yield _Candidate(float(angles[at]), sharp[at] > _SHARP)


def _straight(
    lights: Sequence[np.ndarray],
    parts: list[np.ndarray],
    candidate: _Candidate,
    wishes: Wishes,
) -> CheckedStripes | None:
    """Return the straight stripes near an angle, if they hold up in any of the parts.

    The part in which they do best is put first.
    """
    rough = Bands.along(lights[0].shape, candidate.angle)
    fine = refined(rough, [rough.cells(light) for light in lights])
    # Wide stripes have too little detail to refine their direction.
    grids = [fine, *[rough] * bool(abs(fine.slope - rough.slope) > _SAME_SLOPE)]
    best: CheckedStripes | None = None
    for at, part in enumerate(parts):
        trials = [
            (grid, trial) for grid in grids for trial in _trials(grid, part, wishes)
        ]
        bands, trial = max(trials, key=lambda pair: pair[1].check.saved)
        verdict = _Verdict.CERTAIN if wishes.insist else _judge(trial, candidate)
        is_certain = verdict is _Verdict.CERTAIN
        if is_certain or (verdict is _Verdict.UNCERTAIN and best is None):
            stripes = trial.stripes._replace(course=bands)
            best = CheckedStripes(stripes, trial.check, is_certain)
            parts[0], parts[at] = part, parts[0]
        if is_certain:
            break
    if best and wishes.dark is None and len(parts) > 1:  # All planes say more.
        course, _, added = best.stripes
        bright = has_bright_stripes(course.main, lights, added=added)
        best = best._replace(stripes=Stripes(course, not bright, added))
    return best


def _trials(bands: Bands, part: np.ndarray, wishes: Wishes) -> Iterator[StripeTrial]:
    """Yield the trial of the likelier model, and of a gain if that one fails."""
    own = replace(bands, space=part.shape, fan=bands.fan * (bands.space == part.shape))
    for added in (True, False) if wishes.added is None else (wishes.added,):
        dark = wishes.dark
        if dark is None:
            dark = not has_bright_stripes(own, [part], added=added)
        if added and wishes.added is None and not are_added(own, part, dark=dark):
            continue
        yield (trial := StripeTrial(Stripes(own, dark, added), part))
        if trial.check.helps:
            return


def _judge(trial: StripeTrial, candidate: _Candidate) -> _Verdict:
    """Judge stripes by their check, or if they are few, by their lines."""
    check, efficiency, bands = trial.check, trial.efficiency, trial.stripes.course.main
    if check.saved <= 0 or (not candidate.is_given and is_lattice(bands, trial.light)):
        return _Verdict.REJECTED
    if trial.stripes.added and check.saved < _FAINT:
        # Line noise is in every pixel, so what saves so little is none.
        return _Verdict.REJECTED
    is_plain = _is_plain(check)
    if check.helps and efficiency > _HALF_RIGHT and (candidate.is_sharp or is_plain):
        is_clear = efficiency > _MOSTLY_RIGHT or trial.stripes.added
        return _Verdict.accepted(
            candidate.is_given or (is_clear and check.saved > _FAINT)
        )
    # Stripes that are too short for a ray are too short for the check as well.
    is_likely = check.sureness > _LIKELY and efficiency > _MOSTLY_RIGHT
    if (candidate.is_sharp or candidate.is_given) and not is_likely:
        return _Verdict.REJECTED
    strength = line_strength(bands, trial.light)
    crossed = Bands.along(bands.space, bands.angle + 90)
    if strength < _STRONG_LINES or strength < _CROSSED * line_strength(
        crossed, trial.light
    ):
        return _Verdict.REJECTED
    return _Verdict.accepted(
        is_likely and (candidate.is_given or strength > _CERTAIN_LINES)
    )


def _bent_if_better(
    lights: Sequence[np.ndarray], found: CheckedStripes, wishes: Wishes
) -> CheckedStripes:
    """Follow the stripes where they bend, if that does better on unseen rows."""
    light, bands = max(lights, key=_contrast), found.stripes.course.main
    if (course := bent_course(bands, light, wishes.lines)) is None:
        return found
    bent = StripeTrial(found.stripes._replace(course=course), light)
    holds_up = bent.check.helps and bent.efficiency > _MOSTLY_RIGHT
    if wishes.lines is None and not (
        holds_up and bent.against(StripeTrial(found.stripes, light)).helps
    ):
        return found
    return CheckedStripes(bent.stripes, bent.check, found.is_certain or holds_up)


def _bent_only(
    lights: Sequence[np.ndarray], candidate: _Candidate, wishes: Wishes
) -> list[CheckedStripes]:
    """Return stripes that bend so much that no straight ones hold up, if any."""
    light = max(lights, key=_contrast)
    bands = Bands.along(light.shape, candidate.angle)
    if (course := bent_course(bands, light, wishes.lines)) is None:
        return []
    trial = StripeTrial(
        Stripes(course, wishes.dark is not False, bool(wishes.added)), light
    )
    is_steered = wishes.lines is not None
    holds_up = trial.check.helps and trial.efficiency > _MOSTLY_RIGHT
    if holds_up and (is_steered or _is_plain(trial.check)):
        return [CheckedStripes(trial.stripes, trial.check, is_steered)]
    return []


def _is_plain(check: Check) -> bool:
    return check.sureness > _PLAINLY and check.saved > _MUCH


def _contrast(light: np.ndarray) -> float:
    return float(np.nan_to_num(light[::8, ::8]).std())


def _covers(stripes: Stripes, angle: float) -> bool:
    """Whether some stripes run at an angle anywhere."""
    middle, spread = stripes.course.angles()
    return abs((angle - middle + 90) % 180 - 90) < _SAME_ANGLE + spread / 2


def _without(part: np.ndarray, stripes: Stripes) -> np.ndarray:
    """Return a part with a set of stripes taken out, or with their main direction."""
    course = stripes.course
    if course.main.space != part.shape:
        course = replace(course.main, space=part.shape, fan=0)
    lifting = Destriping(part, [stripes._replace(course=course)])
    lifting.advance(np.inf)
    return part + lifting.change(part)


def _parts(lights: Sequence[np.ndarray]) -> list[np.ndarray]:
    parts = []
    for light in lights:
        counts = [-(-length // _PART) for length in light.shape]
        for strip in np.array_split(light, counts[0]):
            parts += np.array_split(strip, counts[1], axis=1)
    chosen = np.random.default_rng(0).permutation(len(parts))[:_PARTS]
    return [np.ascontiguousarray(parts[at]) for at in chosen]
