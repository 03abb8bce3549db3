"""The osmosis equation of one channel, and its steady state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from napari_aniso_osmosis.core.camera.channel import Channel
from napari_aniso_osmosis.core.errors import if_not_converged
from napari_aniso_osmosis.numerics.solvers.multigrid import Multigrid

from .binned import BinnedSystem, build_binned
from .operator import assemble
from .pairs import Pairs
from .regions import Regions
from .system import Guess, System, build_system, one_gain_per_region, with_gains
from .trust import by_agreement, without_hot_pixels, without_missing

# A third of the promised 1e-4, because the solver can only estimate its error.
_TOLERANCE = 3e-5
_DARKEST = 1e-3  # darker pixels need no relative accuracy, which would cost cycles


@dataclass(frozen=True)
class SteadyState:
    """A solved system, with the solver that time steps use again."""

    system: System | BinnedSystem
    solver: Multigrid
    x: np.ndarray
    cycles: int


class Equation:
    """``du/dt = A u``, starting from a channel's positive image.

    `reference` marks the labels that keep their values, unless `keep_mean`. With a
    `guide`, the drift is the guide's, on the band too. Likewise with `gains` for the
    labels, NaN where unknown: the drift is then that of the image which has them.
    Likewise with a `known` gain at each pixel, whose steady state needs no solve.
    """

    def __init__(
        self,
        channel: Channel,
        regions: Regions,
        pairs: Pairs,
        spacing: np.ndarray,
        *,
        reference: np.ndarray,
        keep_mean: bool,
        robust: bool,
        guide: Channel | None = None,
        gains: np.ndarray | None = None,
        known: np.ndarray | None = None,
    ) -> None:
        self.channel, self.regions, self.spacing = channel, regions, spacing
        self.keep_mean, self.guide = keep_mean, guide
        self.held = reference & (not keep_mean)
        self._reference, self.has_gains = reference, gains is not None
        self._given = guide.positive if guide else None
        self._guess: Guess | None = None
        self.known = known
        if guide is None and known is None and not channel.blank:
            pairs = without_missing(pairs, channel)
            if robust:
                # Gains are given where photons are few, and a lone one is then not hot.
                pairs = without_hot_pixels(pairs, channel.positive, gains is not None)
            if gains is not None:
                self._given = with_gains(channel.positive, regions, pairs, gains)
            elif robust:
                guess = one_gain_per_region(channel.positive, pairs, reference)
                self._guess = guess
                pairs = by_agreement(pairs, guess, channel, regions, spacing)
        self.pairs = pairs

    @cached_property
    def _goal(self) -> np.ndarray | None:
        """The steady state, if it is known."""
        if self.known is None:
            return self._given
        return np.maximum(self.channel.positive * self.known, self.channel.floor)

    def operator(self) -> sparse.csr_array:
        """Return A in double precision."""
        if self._goal is None or self.guide:
            drift = (self.guide or self.channel).as_positive(np.float64)
        else:
            drift = self._goal.astype(float)
        return assemble(
            drift, self.pairs, self.spacing, drift_on_band=self._goal is not None
        )

    def contrast(self) -> float:
        """Return the range of the positive image, leaving out hot pixels."""
        image = self.channel.positive
        return float(np.clip(image.max() - image.min(), 1e-2, 2))

    @if_not_converged(
        "Use the default preset, raise {epsilon} or {coupling}, or check that the "
        "image is not black along the boundary."
    )
    def solve(self, side: int = 1) -> SteadyState:
        """Solve ``A u = 0``. With no pixel held, that leaves a factor open.

        With a `side`, the regions are binned into cells of so many pixels across.
        """
        if (image := self._goal) is None:
            image = self.channel.positive
            guess = self._guess or one_gain_per_region(
                image, self.pairs, self._reference
            )
        else:
            values = image.take(self.pairs.pixels).astype(float)
            guess = Guess(np.ones(len(self.held)), values)
        problem = image, self.regions, self.pairs, self.held, guess, self.spacing
        drifts = self._goal is not None
        system = (
            build_system(*problem, drift_on_band=drifts)
            if side == 1
            else build_binned(*problem, side, drift_on_band=drifts)
        )
        mass = system.network.mass
        solver = Multigrid(system.network)
        start = (mass > 0).astype(np.float32)
        x, cycles, _ = solver.solve(
            system.source, start, tolerance=_TOLERANCE, floor=_DARKEST
        )
        return SteadyState(system, solver, x, cycles)

    def gain(self, system: System | BinnedSystem, x: np.ndarray) -> np.ndarray:
        """Return ``u / f`` everywhere, exactly 1 where pixels are held."""
        return self.levelled(system.gain(x, self.channel.positive))

    def steady_gain(self) -> np.ndarray:
        """Solve, and return the gain."""
        if self.known is not None:
            return self.levelled(self.known.copy())
        steady = self.solve()
        system, x = steady.system, steady.x
        del steady  # The solver's memory is better spent on the gain.
        return self.gain(system, x)

    def levelled(self, gain: np.ndarray) -> np.ndarray:
        """Fix the open factor, in place, so that the measured light keeps its sum.

        Missing pixels have none, and those at the floor have less than it says.
        """
        if self.keep_mean:
            channel, image = self.channel, self.channel.positive.reshape(-1)
            floored = np.flatnonzero(image <= channel.floor)
            odd = np.union1d(floored, channel.missing)
            found = np.isin(odd, channel.missing, invert=True)
            excess = image[odd] - found * channel.light(odd)
            inpainted = found & (self.regions.band.take(odd) | bool(self.guide))
            sums = (
                image.sum(dtype=float),
                np.einsum("i,i", image, gain.ravel(), dtype=float),
            )
            before = sums[0] - excess.sum()
            after = sums[1] - (excess * ~inpainted) @ gain.take(odd).astype(float)
            gain *= float(
                before / after if min(before, after) > 0 else sums[0] / sums[1]
            )
        return gain
