"""What was found of stripes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.errors import Message, NothingFound, OsmosisWarning

from .bad_lines import BadLine
from .bent import BentBands
from .lifting import Course
from .survey import CheckedStripes

_VECTORS = 16  # along the longer side of a plane


class Flaws(NamedTuple):
    """What one channel has."""

    found: list[CheckedStripes]
    bad_lines: list[BadLine]


class NoStripes(NothingFound):
    """There is nothing to remove."""

    text = (
        "Found no stripes{where}, so {what} unchanged. If you see some, give their "
        "{angle}, and a mask or a {strength} above 1."
    )


class DoubtfulStripes(OsmosisWarning):
    """The evidence was weak."""

    text = (
        "The stripes are few or faint, and may be the specimen's own lines. Compare "
        "with the original, and give their {angle} if they are real."
    )


class StripesLookAdded(OsmosisWarning):
    """The model that was asked for does not fit."""

    text = (
        "The stripes were divided out as asked, but they look added to the light, like "
        "a camera's line noise. Dividing then changes bright objects too much. Set "
        "{model} to {value} to subtract them."
    )
    setting, value = "model", "additive"


class FoundStripes(Message):
    """What was removed. `vectors` are (N, 2, 2) starts and steps along them."""

    vectors: np.ndarray
    is_bent: bool
    text = "Removed {kind} stripes at {degrees:.1f}°{course}.{check}"


class MendedLines(Message):
    """A detector's defects were filled in."""

    text = "Filled in the bad {lines} from their neighbours. Do not measure there."


def findings_of(flaws: list[Flaws], steps: np.ndarray) -> Iterator[Message]:
    """Yield what to tell of all channels, whose pixels are `steps` apart."""
    for found in (found for channel in flaws for found in channel.found):
        yield _removed(found, steps)
        if not found.is_certain:
            yield DoubtfulStripes()
        if found.should_be_added:
            yield StripesLookAdded()
    if bad := sorted({line for channel in flaws for line in channel.bad_lines}):
        yield MendedLines(lines=_named(bad))
    clean = [str(at) for at, flaw in enumerate(flaws) if not any(flaw)]
    if len(clean) == len(flaws):
        yield NoStripes(where="", what="the image is")
    elif clean:
        yield NoStripes(where=f" in channel {', '.join(clean)}", what="that is")


def stretched(angle: float, down: float, across: float) -> float:
    """Return the angle of a line once the axes are scaled so."""
    turn = np.radians(angle)
    return float(
        np.degrees(np.arctan2(down * np.sin(turn), across * np.cos(turn))) % 180
    )


def _removed(found: CheckedStripes, steps: np.ndarray) -> FoundStripes:
    (course, dark, added), check = found.stripes, found.check
    (angle, spread), is_bent = course.angles(), isinstance(course, BentBands)
    how = "bending" if is_bent else "fanning out"
    unseen = "In a check on other rows, the differences across them"
    return FoundStripes(
        kind=("dark" if dark else "dark and bright") + ", added" * added,
        degrees=round(stretched(angle, *steps), 1) % 180,
        course=f", {how} by {spread:.1f}°" * bool(spread),
        check=check.sentence(unseen),
        vectors=_vectors(course),
        is_bent=is_bent,
    )


def _vectors(course: Course) -> np.ndarray:
    apart = max(course.main.space) / _VECTORS
    places = (
        np.arange(min(apart, length) / 2, length, apart)
        for length in course.main.upright
    )
    rows, columns = (place.ravel() for place in np.meshgrid(*places))
    slopes = course.slopes(rows, columns)
    steps = 0.7 * apart * np.array([np.ones_like(slopes), slopes]) / np.hypot(1, slopes)
    vectors = np.stack([(np.array([rows, columns]) - steps / 2).T, steps.T], axis=1)
    return vectors[..., ::-1] if course.main.lying else vectors


def _named(bad: list[BadLine]) -> str:
    names = []
    for axis, word in enumerate(("rows", "columns")):
        places = [
            line.first + at
            for line in bad
            if line.axis == axis
            for at in range(line.width)
        ]
        listed = ", ".join(map(str, places[:8])) + f" and {len(places) - 8} more" * (
            len(places) > 8
        )
        names += [f"{word} {listed}"] * bool(places)
    return " and ".join(names)
