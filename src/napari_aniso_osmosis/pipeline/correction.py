"""Solve one window, at the steady state or over time."""

from math import prod

import numpy as np

from ..compute.threads import all_cores, each
from ..model.equation import Equation
from ..model.evolution import Evolution, KrylovEvolution, LejaEvolution
from ..model.operator import energy
from ..model.texture import restore_texture
from ..settings import Settings
from . import memory
from .review import review
from .scene import Cutout, Scene


class Correction:
    """Gives a window's frames, as ``(channel, *space)``, for times that do not fall."""

    def __init__(self, cutout: Cutout, settings: Settings) -> None:
        with all_cores():
            self._scene = Scene(cutout, settings)
            self._equations = self._scene.equations()
        self._evolutions: list[Evolution] = []
        self.report = self._scene.report

    @property
    def settled(self) -> bool:
        """Whether later frames would all look like the steady state."""
        return all(evolution.settled for evolution in self._evolutions)

    def start(self) -> None:
        """Set up the time steps, which the first of them would otherwise do."""
        if not self._evolutions:
            leja = self._scene.settings.integrator == "leja"
            kind: type[LejaEvolution | KrylovEvolution] = (
                LejaEvolution if leja else KrylovEvolution
            )
            with all_cores():
                self._evolutions = each(kind, self._equations, spare=1)

    def energy(self, frame: np.ndarray) -> float:
        """Return a frame's osmosis energy over all channels. It is 0 with no guide."""
        parts = zip(self._equations, frame, self._scene.guides or [], strict=False)
        return sum(
            energy(equation.operator(), image, guide.measured)
            for equation, image, guide in parts
        )

    def frame(self, time: float) -> np.ndarray:
        """Return the image at `time`. The infinite time completes the report."""
        scene = self._scene
        if time == 0:
            return np.array([channel.measured for channel in scene.channels])
        with all_cores():
            gains = self._gains(time)
            pixels = np.arange(gains[0].size) if scene.guides else scene.regions.pixels
            steady = time == np.inf and not scene.guides
            if steady:
                review(scene, gains)
            if steady and scene.settings.keep_texture:
                values = restore_texture(
                    scene.channels,
                    gains,
                    scene.regions,
                    scene.settings.steps,
                    scene.incoherence,
                )
            else:
                values = [
                    channel.positive.take(pixels) * gain.take(pixels)
                    for channel, gain in zip(scene.channels, gains, strict=True)
                ]
            relit = each(
                lambda at: scene.channels[at].relight(gains[at], pixels, values[at]),
                range(len(gains)),
            )
            if scene.settings.reference == "mean":
                for channel, result in zip(scene.channels, relit, strict=True):
                    channel.restore_mean(result)
        return relit[0][None] if len(relit) == 1 else np.array(relit)

    def _gains(self, time: float) -> list[np.ndarray]:
        if time < np.inf:
            self.start()
        if self._evolutions:
            return each(
                lambda evolution: evolution.gain(time), self._evolutions, spare=1
            )
        # Side by side, one channel's serial steps overlap another's.
        needed = memory.to_solve(prod(self._scene.window.shape), 1) * len(
            self._equations
        )
        if memory.is_plentiful(needed):
            return each(_steady_gain, self._equations, spare=1)
        return [_steady_gain(equation) for equation in self._equations]


def _steady_gain(equation: Equation) -> np.ndarray:
    steady = equation.solve()
    system, x = steady.system, steady.x
    del steady  # The solver's memory is better spent on the gain.
    return equation.gain(system, x)
