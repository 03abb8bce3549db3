"""Take one or several sets of stripes out of a plane."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.numerics.threads import split

from .bands import Bands
from .bent import BentBands
from .separation import STEPS, Separation

Course = Bands | BentBands
Profiles = dict[int, tuple[np.ndarray, float]]
"""For each set of stripes, its light in the cells of its course, and their unit."""


class Stripes(NamedTuple):
    """Stripes along one course. They scale the light, unless they are `added` to it."""

    course: Course
    dark: bool  # whether none is bright
    added: bool = False


class Destriping:
    """Estimates each set of stripes with the others taken out (backfitting).

    One set takes one turn. Several take two each, as the first sees the others still.
    See Buja, Hastie and Tibshirani 1989, "Linear smoothers and additive models",
    doi:10.1214/aos/1176347115.
    """

    def __init__(
        self,
        light: np.ndarray,
        sets: Sequence[Stripes],
        strength: float = 1,
        solved: Profiles | None = None,
    ) -> None:
        self._light, self._sets, self._strength = light, sets, strength
        self.profiles: Profiles = solved or {}
        self._turns = [*range(len(sets))] * min(len(sets), 2)
        self._steps, self._done = (
            self._stepping(),
            STEPS * len(self._turns) if solved else 0,
        )

    @property
    def is_finished(self) -> bool:
        """Whether all steps are taken."""
        return self._done == STEPS * len(self._turns)

    def advance(self, until: float) -> None:
        """Go on to a step. With several turns, each of the `STEPS` stands for more."""
        last = min(until, STEPS) * len(self._turns)
        while self._done < last:
            at, separation, unit = next(self._steps)
            self._done += 1
            if self._done >= last or self._done % STEPS == 0:
                self.profiles[at] = separation.light, unit

    def change(
        self, light: np.ndarray, share: float = 1, but: int | None = None
    ) -> np.ndarray:
        """Return what to add to a light, to take out a `share` of the stripes."""
        log_gain, added = None, None
        for at, (profile, unit) in self.profiles.items():
            if at != but:
                course, dark, is_added = self._sets[at]
                lift = course.spread(profile * np.float32(-share * unit))
                if dark:  # Interpolation overshoots.
                    np.maximum(lift, 0, out=lift)
                if is_added:
                    added = lift if added is None else added + lift
                else:
                    log_gain = lift if log_gain is None else log_gain + lift
        if log_gain is None:
            return np.zeros_like(light) if added is None else added
        split(_gain_to_change, 0, len(light), log_gain, light, added, cost=len(light.T))
        return log_gain

    def _stepping(self) -> Iterator[tuple[int, Separation, float]]:
        for at in self._turns:
            (course, dark, added), light = self._sets[at], self._light
            if self.profiles:
                light = light + self.change(light, but=at)
            cells = course.cells(light, added=added)
            separation = Separation(
                cells, course.joined(), dark=dark, strength=self._strength
            )
            for step in range(STEPS):
                separation.advance(step + 1)
                yield at, separation, cells.unit


def _gain_to_change(
    first: int,
    last: int,
    log_gain: np.ndarray,
    light: np.ndarray,
    added: np.ndarray | None,
) -> None:
    """Overwrite some rows of a log gain with what it and `added` add to the light."""
    rows = slice(first, last)
    change = np.expm1(log_gain[rows], out=log_gain[rows])
    with np.errstate(invalid="ignore"):
        change *= light[rows] if added is None else light[rows] + added[rows]
    if added is not None:
        change += added[rows]
