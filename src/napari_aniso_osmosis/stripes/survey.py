"""Find what the planes of a stack share: the stripes' direction, and their polarity."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .bands import Bands
from .direction import refined, sharpness
from .judge import evidence, has_bright_stripes

# Of `evidence`. Clean micrographs stay under 1.15, and most photographs under 1.6.
_SUGGESTED, _FEW, _MANY, _CERTAIN, _PLAINLY = 1.18, 1.22, 1.5, 1.6, 1.8
_CROSSED = 1.15  # times the evidence at right angles, which a grid or a wall has too
_SAME = 0.01  # slopes that differ by less have the same evidence
_SHARP = 0.6  # of `sharpness`: clean micrographs stay under 0.4
_PART, _PARTS = 1024, 6  # judged one by one: more find rare stripes, and false ones


class Stripes(NamedTuple):
    """A channel's stripes, which are `dark` if none is bright."""

    bands: Bands
    dark: bool
    certain: bool


def survey(
    lights: Sequence[np.ndarray], angle: float | None, *, sure: bool
) -> Stripes | None:
    """Return the stripes in some planes of one channel, or None if it has none.

    If the user is `sure` of their `angle`, they need no evidence.
    """
    candidates = _candidates(lights) if angle is None else [(angle, _SUGGESTED)]
    for candidate, needed in candidates:
        rough = Bands.along(lights[0].shape, candidate)
        cells = [rough.cells(it) for it in lights]
        grids = [refined(rough, cells)]
        # Wide stripes have too little detail to refine their direction.
        grids += [rough] * bool(abs(grids[0].slope - rough.slope) > _SAME)
        found = [_evidence(lights, it.angle, needed) for it in grids]
        if sure or max(found) >= needed:
            bands = grids[np.argmax(found)]
            certain = angle is not None or max(found) >= _CERTAIN
            return Stripes(bands, not has_bright_stripes(bands, lights), certain)
    return None


def _evidence(lights: Sequence[np.ndarray], angle: float, needed: float) -> float:
    """Return the most that any part has, or enough to leave no doubt."""
    best = 0.0
    for part in _parts(lights):
        found = evidence(Bands.along(part.shape, angle), part)
        if found >= needed:
            found *= found > _CROSSED * evidence(
                Bands.along(part.shape, angle + 90), part
            )
        if (best := max(best, found)) >= _PLAINLY:
            break
    return best


def _candidates(lights: Sequence[np.ndarray]) -> Iterator[tuple[float, float]]:
    """Yield the likeliest angles, and the evidence that each needs."""
    angles, sharp = sharpness(lights)
    quarter = len(angles) // 2
    first = int(sharp.argmax())
    second = int((first + 20 + np.roll(sharp, -first)[20:-20].argmax()) % len(sharp))
    # Beams mostly follow an axis, where a few short shadows make no peak.
    for at in dict.fromkeys(
        [first, *[second] * bool(sharp[second] > _SHARP), quarter, 0]
    ):
        # What is built has lines at right angles too.
        built = sharp[at - quarter] > max(_SHARP, sharp[at] / 1.5)
        # Stripes that are enough for a peak also give more evidence.
        needed = float(np.interp(sharp[at], (_SHARP / 2, _SHARP), (_FEW, _MANY)))
        yield float(angles[at]), _PLAINLY if built else needed


def _parts(lights: Sequence[np.ndarray]) -> list[np.ndarray]:
    parts = []
    for light in lights:
        counts = [-(-length // _PART) for length in light.shape]
        for strip in np.array_split(light, counts[0]):
            parts += np.array_split(strip, counts[1], axis=1)
    return [
        parts[at] for at in np.random.default_rng(0).permutation(len(parts))[:_PARTS]
    ]
