"""The regions' gains as the stretches of their edges give them, with their errors."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from napari_aniso_osmosis.core.camera.channel import Channel
from napari_aniso_osmosis.core.camera.offset import Offset, find_offset
from napari_aniso_osmosis.numerics.graphs import components

from ..osmosis.regions import Regions
from .stretches import PHOTON_SCALES, SCALES, Lines, Stretches

_UNKNOWN = 2.0  # the spread of a log gain before looking: less would pull gains to 1
LEAST_ERROR = 0.008  # of a log gain: the penumbra's tail, which no averaging removes
ERRORS = 2.1  # standard errors in half of a 95% interval, for heavy tails
# Each region gets one gain where the band's darker parts, at this quantile, have so
# little signal over noise, or more with objects this much brighter. Higher limits
# resist noise more, and follow uneven shadows less.
_DARKER_PARTS, _STARVED, _DIM, _SPARSE = 0.25, 3, 15, 4
_LARGEST_ERROR = (
    0.2  # the error above which following the structures in the solve does better
)
_COLUMNS = 256  # of an inverse at once: memory against calls


class EdgeGains:
    """One channel's log gain for each label, where those of `reference` have 0.

    `fitted` has the log gains and their variances from a fit of the penumbra. They are
    averaged with those of the stretches, by inverse variance.
    """

    def __init__(
        self,
        regions: Regions,
        lines: Lines,
        channel: Channel,
        reference: np.ndarray,
        fitted: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self._fitted = fitted
        signal, light = _darker_parts(regions, channel)
        self._starved = signal < (_DIM if _SPARSE * light < channel.unit else _STARVED)
        self._scales = SCALES if signal > 1 else (SCALES[1], *PHOTON_SCALES)
        self._regions, self._lines, self._channel = regions, lines, channel
        self._reference, self._dark = reference, channel.dark

    @cached_property
    def _stretches(self) -> list[Stretches]:
        lines = self._lines.with_data(self._channel)
        return [
            Stretches.of(self._regions, lines, self._channel, scale)
            for scale in self._scales
        ]

    @cached_property
    def group(self) -> np.ndarray:
        """For each label, a number that it shares with those that data links it to."""
        return components(len(self._reference), *self._stretches[0].sides.T)

    @cached_property
    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """The log gains and their variances, at the channel's dark level."""
        if not self._fitted:
            return self._from_stretches
        (fitted, variance), (logs, other) = self._fitted, self._from_stretches
        share = variance / (variance + other + 1e-30)
        # Both see the same specimen, so the mean gains half as much as it else would.
        return fitted + share * (logs - fitted), variance * (1 - share / 2)

    @cached_property
    def _from_stretches(self) -> tuple[np.ndarray, np.ndarray]:
        return self.at(self._dark)

    def are_better(self, sizes: np.ndarray) -> bool:
        """Whether these gains beat the equation's, which needs light to conduct."""
        typical = (
            np.average(self.best[1], weights=sizes * ~self._reference + 1e-9)
            if self._starved
            else np.inf
        )
        return bool(typical < _LARGEST_ERROR**2)

    def likelihood(self, offsets: np.ndarray) -> np.ndarray:
        """Return the log likelihood of each offset."""
        return np.mean(
            [stretches.likelihood(offsets) for stretches in self._stretches], axis=0
        )

    @cached_property
    def hints_at_offset(self) -> bool:
        """Whether the noise and one scale alone, which is quick, find an offset."""
        evidence = [self._stretches[-1].likelihood]
        return bool(find_offset(self._channel.noise, evidence).level)

    def at(self, dark: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the log gains and their variances. The surer scale counts most."""
        logs, variances = np.stack(
            [self._solve(stretches, dark) for stretches in self._stretches], 1
        )
        weights = (variances + 1e-12) ** -2
        mean = np.average(logs, 0, weights)
        return mean, np.average(variances + (logs - mean) ** 2, 0, weights)

    def interval(self, offset: Offset) -> np.ndarray:
        """Return the (2, label) ends of the log gains' 95% intervals."""
        logs, variance = self.best
        moved = self._moved_by(offset)
        error = ERRORS * np.sqrt(variance + LEAST_ERROR**2 * ~self._reference)
        down, up = np.hypot(error, [moved.min(axis=0), moved.max(axis=0)])
        return np.array([logs - down, logs + up])

    def measured(self, offset: Offset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the log gains, their variances, and what the offset adds to those."""
        logs, variance = self.best
        return logs, variance, (abs(self._moved_by(offset)).max(axis=0) / ERRORS) ** 2

    def _moved_by(self, offset: Offset) -> np.ndarray:
        """Return how the log gains change within the offset's interval."""
        others = [
            self.at(level)[0] for level in {offset.low, offset.high} - {self._dark}
        ]
        own = self._from_stretches[0] if others else self.best[0]
        return np.array([own, *others]) - own

    def _solve(self, stretches: Stretches, dark: float) -> np.ndarray:
        """Return the (2, label) log gains g, and their variances.

        They minimise ``Σ (g[second] - g[first] - log ratio)² / variance`` over the
        seams, plus ``Σ (g / _UNKNOWN)²``, with g = 0 in the reference.
        """
        ratios, free = stretches.ratios(dark), np.flatnonzero(~self._reference)
        is_linked = np.isfinite(ratios.log) & (ratios.variance < np.inf)
        weight = 1 / (ratios.variance[is_linked] + 1e-10)
        seams = np.arange(len(weight)).repeat(2)
        steps = sparse.csc_array(
            (
                np.tile([-1.0, 1.0], len(weight)),
                (seams, stretches.sides[is_linked].ravel()),
            ),
            shape=(len(weight), len(self._reference)),
        )[:, free]
        normal = (steps.T * weight) @ steps + sparse.eye_array(len(free)) / _UNKNOWN**2
        factors, found = splu(normal.tocsc()), np.zeros((2, len(self._reference)))
        found[0, free] = factors.solve(steps.T @ (weight * ratios.log[is_linked]))
        found[1, free] = 1 / normal.diagonal()
        linked = np.flatnonzero(np.diff(normal.tocsc().indptr) > 1)
        for start in range(0, len(linked), _COLUMNS):
            some = linked[start : start + _COLUMNS]
            units = np.equal.outer(np.arange(len(free)), some).astype(float)
            found[1, free[some]] = factors.solve(units)[some].diagonal()
        return found


def _darker_parts(regions: Regions, channel: Channel) -> tuple[float, float]:
    """Return their signal over noise, if that is a camera's, and their light."""
    noise = channel.noise
    if noise is None or not noise.white[0]:
        return np.inf, np.inf
    rim = channel.filled.take(regions.nearest[regions.rim])
    level = max(np.quantile(rim, _DARKER_PARTS), noise.level[0])
    light = float(level - channel.dark)
    return light / np.interp(level, noise.level, noise.variance) ** 0.5, light
