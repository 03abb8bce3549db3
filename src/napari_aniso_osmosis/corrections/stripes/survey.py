"""Find the sets of stripes that the planes of one channel share, and that hold up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.evidence.checking import Check

from .bands import Bands
from .direction import refined, sharpness
from .field import bent_course
from .lifting import Destriping, Stripes
from .model import Added, are_added, has_bright_stripes
from .trial import StripeTrial
from .verdict import Candidate, Verdict, is_mostly_right, is_plain, judge

_PART, _PARTS = 1024, 6  # judged one by one: more find rare stripes, and false ones
_MOST_SETS, _SAME_ANGLE = 4, 4  # of stripes, and degrees within which they are one
_SAME_SLOPE = 0.01  # slopes that differ by less fare alike
# Of `sharpness`. Clean micrographs stay under 0.4, and so do rows of round objects.
_SHARP = 0.45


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
    should_be_added: bool = False  # though the user asked for a gain


def survey(lights: Sequence[np.ndarray], wishes: Wishes) -> list[CheckedStripes]:
    """Return the stripes in some planes of one channel, the clearest first."""
    found: list[CheckedStripes] = []
    parts, taken_out = _parts(lights), 0
    candidates = list(_candidates(lights, wishes))
    for candidate in candidates:
        if len(found) == _MOST_SETS:
            break
        is_worth_trying = candidate.is_expected or not found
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
    if not found and len(wishes.angles) < 2 and candidates[0].is_expected:
        return _bent_only(lights, candidates[0], wishes)
    return found


def _candidates(lights: Sequence[np.ndarray], wishes: Wishes) -> Iterator[Candidate]:
    """Yield the user's angles, or else the rays in the spectrum and then the axes."""
    from scipy import signal  # Slow to import.

    if wishes.angles:
        yield from (Candidate(angle, is_given=True) for angle in wishes.angles)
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
        yield Candidate(float(angles[at]), has_ray=sharp[at] > _SHARP)


def _straight(
    lights: Sequence[np.ndarray],
    parts: list[np.ndarray],
    candidate: Candidate,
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
        verdict = Verdict.CERTAIN if wishes.insist else judge(trial, candidate)
        is_certain = verdict is Verdict.CERTAIN
        if is_certain or (verdict is Verdict.UNCERTAIN and best is None):
            stripes = trial.stripes._replace(course=bands)
            should_be_added = wishes.added is False and (
                are_added(trial.stripes.course.main, part) is Added.CLEARLY
            )
            best = CheckedStripes(stripes, trial.check, is_certain, should_be_added)
            parts[0], parts[at] = part, parts[0]
        if is_certain:
            break
    if best and wishes.dark is None and len(parts) > 1:  # All planes say more.
        course, _, added = best.stripes
        bright = has_bright_stripes(course.main, lights, added=added)
        best = best._replace(stripes=Stripes(course, not bright, added))
    return best


def _trials(bands: Bands, part: np.ndarray, wishes: Wishes) -> Iterator[StripeTrial]:
    """Yield the trial of the likelier model, and of a gain if that may fit instead."""
    own = replace(bands, space=part.shape, fan=bands.fan * (bands.space == part.shape))

    def stripes(*, added: bool) -> Stripes:
        dark = wishes.dark
        if dark is None:
            dark = not has_bright_stripes(own, [part], added=added)
        return Stripes(own, dark, added)

    if wishes.added is not None:
        yield StripeTrial(stripes(added=wishes.added), part)
        return
    evidence = are_added(own, part)
    if evidence is Added.CLEARLY:
        yield StripeTrial(stripes(added=True), part)
        return
    # Stripes that are all dark are shadows, unless they are clearly not.
    if evidence is Added.PROBABLY and not (line_noise := stripes(added=True)).dark:
        yield (trial := StripeTrial(line_noise, part))
        if trial.check.helps:
            return
    yield StripeTrial(stripes(added=False), part)


def _bent_if_better(
    lights: Sequence[np.ndarray], found: CheckedStripes, wishes: Wishes
) -> CheckedStripes:
    """Follow the stripes where they bend, if that does better on unseen rows."""
    light, bands = max(lights, key=_contrast), found.stripes.course.main
    if (course := bent_course(bands, light, wishes.lines)) is None:
        return found
    bent = StripeTrial(found.stripes._replace(course=course), light)
    holds_up = bent.check.helps and is_mostly_right(bent)
    if wishes.lines is None and not (
        holds_up and bent.against(StripeTrial(found.stripes, light)).helps
    ):
        return found
    return found._replace(
        stripes=bent.stripes, check=bent.check, is_certain=found.is_certain or holds_up
    )


def _bent_only(
    lights: Sequence[np.ndarray], candidate: Candidate, wishes: Wishes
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
    holds_up = trial.check.helps and is_mostly_right(trial)
    if holds_up and (is_steered or is_plain(trial)):
        return [CheckedStripes(trial.stripes, trial.check, is_steered)]
    return []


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
