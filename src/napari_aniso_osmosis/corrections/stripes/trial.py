"""Try stripes on rows that their fit has not seen.

A stripe goes on through a gap, so the rows before and after it tell what lies there. A
vessel or a line of text does not, and leaves a ghost where it was expected. That shows
in the differences between single pixels, which the fit only ever sees averaged.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_aniso_osmosis.core.evidence.checking import Check, check
from napari_aniso_osmosis.numerics.filters import blur

from .bands import ROWS, Bands
from .lifting import Destriping, Stripes

_OF_BANDS = 4  # one is held back of so many
_STEPS = 20  # of the separation: enough to see what it would do
_LAGS = 2, 7  # pixels across: for thin stripes, and for wide ones
_APART = 16  # columns that count as one, so that a few fibres prove nothing
_DARK = 0.05  # of the mean light, added so that noise in the dark stays quiet
_MOST_ROWS = 64  # that are compared: accuracy against time


@dataclass(frozen=True)
class StripeTrial:
    """Some stripes, fitted to most of a plane's light."""

    stripes: Stripes
    light: np.ndarray

    @cached_property
    def check(self) -> Check:
        """What taking them out does to the differences across them."""
        before, after = self._differences[:2]
        return check(before, after, self._groups)

    @property
    def efficiency(self) -> float:
        """The cost that it saves, over that which it would add in the wrong place.

        That is about 1 for true stripes, and 0 where half of the change is wrong.
        """
        _, after, misplaced = self._differences
        return self.check.saved / max(
            -check(after, misplaced, self._groups).saved, 1e-9
        )

    def against(self, other: "StripeTrial") -> Check:
        """Compare with stripes along another course of the same main angle."""
        return check(other._differences[1], self._differences[1], self._groups)

    @property
    def _main(self) -> Bands:
        return self.stripes.course.main

    @cached_property
    def _held(self) -> np.ndarray:
        bands = np.arange(self._main.upright[0]) // ROWS
        return np.flatnonzero(bands % _OF_BANDS == 1)

    @cached_property
    def _rows(self) -> np.ndarray:
        """The first of each pair of rows that is compared."""
        pairs = self._held[:-1:2]
        return pairs[:: -(-len(pairs) // _MOST_ROWS) or 1]

    @cached_property
    def _held_rows(self) -> np.ndarray:
        """The light in the rows that are compared, and what the fit would add to it."""
        seen = self._main.stood_up(self.light).copy()
        seen[self._held] = np.nan
        lifting = Destriping(self._main.stood_up(seen), [self.stripes])
        lifting.advance(_STEPS)
        both = map(self._main.stood_up, (self.light, lifting.change(self.light)))
        return np.array(
            [(values[self._rows] + values[self._rows + 1]) / 2 for values in both]
        )

    @cached_property
    def _differences(self) -> np.ndarray:
        """Those before, after, and with the change made once more elsewhere."""
        light, change = self._held_rows
        before, after = self._across(np.array([light, light + change]))
        elsewhere = np.roll(np.nan_to_num(after - before), 2 * _APART + 5, axis=1)
        return np.array([before, after, after + elsewhere])

    def _across(self, lights: np.ndarray) -> np.ndarray:
        """Return the differences of the log across the stripes, for several lights."""
        known = lights[0][np.isfinite(lights[0])]
        dark = _DARK * abs(known).mean() + 1e-30 if known.size else 1
        logs = np.arcsinh(lights / np.float32(2 * dark))  # A log that goes on below 0.
        # There a gain would only show by the noise that it lifts.
        is_dark = blur(np.nan_to_num(lights[0]), (0, 4)) < 2 * dark
        logs[:, is_dark & (not self.stripes.added)] = np.nan
        return np.concatenate(
            [logs - np.roll(logs, lag, axis=2) for lag in _LAGS], axis=1
        )

    @cached_property
    def _groups(self) -> np.ndarray:
        """For each difference, the number of the bundle of stripes that it lies on."""
        height, width = self._main.upright
        rows = np.tile(self._rows, len(_LAGS))[:, None] - height / 2
        columns = np.arange(width) - self._main.slope * rows
        return ((columns - columns.min(initial=0)) // _APART).astype(int)
