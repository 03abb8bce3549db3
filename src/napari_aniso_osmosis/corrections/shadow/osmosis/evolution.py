"""One channel's gain ``u(t) / f`` at times that do not fall, by either integrator."""

import numpy as np
from scipy import sparse

from napari_aniso_osmosis.core.errors import if_not_converged
from napari_aniso_osmosis.numerics.solvers import vectors
from napari_aniso_osmosis.numerics.solvers.krylov import Decay
from napari_aniso_osmosis.numerics.solvers.leja import Leja

from .equation import Equation

# Shares of the image's range. The promised accuracy is 1e-3, and the estimates of
# the error that `_TOLERANCE` bounds are cautious.
_TOLERANCE = 6e-4
_SETTLED = 3e-3
_DISPLAY_TOLERANCE = 5e-3  # of the correction, for frames that are only looked at
# Leja's cost grows with the time, so its own series stops near the paper's T.
_LAST_LEJA_TIME = 5e4


class KrylovEvolution:
    """Solves for the steady state, and follows the deviation from it.

    With a `side`, the time steps are those of cells. The end is exact all the same.
    """

    def __init__(
        self, equation: Equation, *, for_display: bool = False, side: int = 1
    ) -> None:
        self._equation, self._side = equation, side
        self._steady = steady = equation.solve(side)
        system, network = steady.system, steady.system.network
        deviation = system.unknown(equation.channel.positive)
        self._contrast = equation.contrast()
        if equation.keep_mean:  # Only a deviation with no mass of its own decays.
            masses = vectors.dots(np.stack([steady.x, deviation]), network.mass)
            deviation *= (factor := float(masses[0] / masses[1]))
            self._contrast *= factor
        deviation -= steady.x
        tolerance = _TOLERANCE * self._contrast
        if for_display:  # It goes by the correction, which may be a faint one.
            correction = vectors.largest_product(network.mass, deviation)
            tolerance = max(
                _DISPLAY_TOLERANCE * min(correction, self._contrast), tolerance
            )
        self._decay = Decay(
            network, steady.solver, steady.x, deviation, tolerance, hasty=for_display
        )

    def gain(self, time: float) -> np.ndarray:
        """Advance to `time`, which may be infinite."""
        if time == np.inf and (self._side > 1 or self._equation.known is not None):
            return self._equation.steady_gain()
        x = self._steady.x
        if time < np.inf:
            # The true solution is positive, so this can only bring it closer.
            remedy = "Ask for the end alone, or set {setting} to {value}."
            with if_not_converged(remedy, setting="integrator", value="leja"):
                x = np.maximum(x + self._decay.at(time), 1e-12)
        return self._equation.gain(self._steady.system, x)

    @property
    def settled(self) -> bool:
        """Whether the latest frame looks like the steady state."""
        return self._decay.size <= _SETTLED * self._contrast


class LejaEvolution:
    """The paper's time stepping, in double precision."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._start = equation.channel.as_positive(np.float64)
        self._free = ~equation.held[equation.regions.labels].reshape(-1)
        moving = sparse.diags_array(self._free.astype(float))
        self._leja = Leja(moving @ equation.operator())
        self._time, self._image, self._change = 0.0, self._start.reshape(-1), np.inf

    def gain(self, time: float) -> np.ndarray:
        """Advance to `time`, which may be infinite."""
        if time == np.inf:
            return self._equation.steady_gain()
        remedy = "Set {setting} to {value}."
        with if_not_converged(remedy, setting="integrator", value="krylov"):
            image = self._leja.apply(time - self._time, self._image)
        image = np.where(self._free, image, self._image)
        self._change = abs(image - self._image).max() / self._equation.contrast()
        self._time, self._image = time, image
        return self._equation.levelled(image.reshape(self._start.shape) / self._start)

    @property
    def settled(self) -> bool:
        """Whether the last step changed next to nothing, or the next costs too much."""
        return self._change <= _TOLERANCE or self._time >= _LAST_LEJA_TIME
