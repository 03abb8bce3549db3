"""Solve one block, at the steady state or over time."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.image.planes import Block, Piece, Window
from napari_aniso_osmosis.core.light import Footprint
from napari_aniso_osmosis.core.relighting import Relighting
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.solvers.krylov import BASIS_SIZE
from napari_aniso_osmosis.numerics.threads import each, meanwhile

from ..osmosis.equation import Equation
from ..osmosis.evolution import KrylovEvolution, LejaEvolution
from ..osmosis.operator import energy
from ..osmosis.texture import restore_texture
from ..settings import Shadow
from .boundary.snap import Traces
from .findings import FittedTone, LitFlecks
from .judge_band import judge_width
from .judge_gains import judge_gains, prepare_judgement
from .osmosis import Osmosis
from .pooling import Shared
from .tone import fit_tone

# Pixels over which texture keeps the band's level: less smooths noise away.
_LEVEL = 4.0
# Rounded up from what the speed benchmark measures.
FOOTPRINT = Footprint(
    per_pixel=100,
    per_value=20,
    per_evolving_value=160 + 4 * BASIS_SIZE,
    remedy="Keep a reference region rather than the mean, so that only the shadows are "
    "solved, or crop or bin the image.",
)


class ShadowRelighting(Relighting):
    """Relights the regions of a block, and inpaints its band.

    `shared` has the gains in some windows, if the planes have the same shadow. `traces`
    has the edges that were found while the offset was.
    Time steps `for_display` are quicker and less accurate, and may be found on
    cells that are `side` pixels across. The result is the same.
    """

    def __init__(
        self,
        block: Block,
        settings: Settings[Shadow],
        tell_energy: bool,
        shared: Mapping[Window, Shared],
        traces: Mapping[Piece, Traces],
        for_display: bool = False,
        side: int = 1,
    ) -> None:
        self._for_display, self._side = for_display, side
        osmosis = Osmosis(
            block,
            settings,
            shared=shared.get(block.piece.window),
            traces=dict(traces.get(block.piece, {})),
        )
        self._osmosis, self._time = osmosis, settings.time
        self._prepared: Callable[[], None] = lambda: None
        if not osmosis.guides:  # The equation's set-up leaves a core free.
            noises = meanwhile(lambda: [channel.noise for channel in osmosis.channels])
            if osmosis.pairs and noises() and osmosis.reference.any() and osmosis.edges:
                self._prepared = meanwhile(partial(prepare_judgement, osmosis))
        self._equations = osmosis.equations()
        self._evolutions: list[KrylovEvolution | LejaEvolution] = []
        self._tell_energy = tell_energy and self._osmosis.guides
        self.report = self._osmosis.report

    @property
    def settled(self) -> bool:
        """Whether later frames would all look like the steady state."""
        return all(evolution.settled for evolution in self._evolutions)

    def _start(self) -> None:
        if not self._evolutions:
            self._evolutions = each(self._evolution, self._equations, spare=1)

    def _evolution(self, equation: Equation) -> KrylovEvolution | LejaEvolution:
        if self._time.integrator == "leja" and not self._for_display:
            return LejaEvolution(equation)
        return KrylovEvolution(equation, for_display=self._for_display, side=self._side)

    def frame(self, time: float) -> np.ndarray:
        """Return the block at `time`. Only the steady state has texture."""
        osmosis, gains = self._osmosis, self._gains(time)
        channels, regions = osmosis.channels, osmosis.regions
        pixels = np.arange(gains[0].size) if osmosis.guides else regions.pixels
        if steady := time == np.inf and not osmosis.guides:
            self._prepared()
            judge_gains(osmosis, gains)
        if steady and not osmosis.band_light:
            if osmosis.settings.keep_texture:
                self._add_texture(gains)
            self.report.findings += judge_width(osmosis, gains)
        relit = each(
            lambda at: channels[at].relight(gains[at], pixels), range(len(gains))
        )
        frame = relit[0][None] if len(relit) == 1 else np.array(relit)
        if steady and osmosis.settings.tone == "fitted":
            darks = np.reshape([channel.dark for channel in channels], (-1, 1, 1))
            frame = frame + fit_tone(
                frame - darks.astype(frame.dtype), regions, osmosis.reference
            )
            self.report.findings.append(FittedTone())
        if self._tell_energy and (
            time == np.inf or not self._time.ends_at_steady_state
        ):
            start, end = map(self._energy, (osmosis.block.values, frame))
            note = Message(f"The energy fell from {start:.4g} to {end:.4g}.")
            self.report.findings[:] = [note]  # A guided run has no other findings.
        return frame

    def _add_texture(self, gains: list[np.ndarray]) -> None:
        osmosis, regions = self._osmosis, self._osmosis.regions
        textured = restore_texture(
            osmosis.channels, gains, regions, osmosis.spacing, osmosis.incoherence
        )
        flecked = any(
            isinstance(finding, LitFlecks) for finding in self.report.findings
        )
        for equation, gain, values in zip(
            self._equations, gains, textured, strict=True
        ):
            before = equation.channel.positive.take(regions.pixels)
            inpainted = before * gain.take(regions.pixels)
            if equation.has_gains:  # The log of few photons is too low on average.
                values += regions.smooth(
                    (inpainted - values)[None], _LEVEL / osmosis.spacing
                )[0]
            if flecked:  # Texture above the bright level would be the flecks again.
                values = np.minimum(
                    values, np.maximum(np.maximum(inpainted, before), 1)
                )
            gain.put(regions.pixels, values / before)

    @cached_property
    def _operators(self) -> list[sparse.csr_array]:
        return [equation.operator() for equation in self._equations]

    def _energy(self, frame: np.ndarray) -> float:
        guides = (guide.measured for guide in self._osmosis.guides)
        return sum(map(energy, self._operators, frame, guides))

    def _gains(self, time: float) -> list[np.ndarray]:
        if time < np.inf:
            self._start()
        if self._evolutions:
            return each(
                lambda evolution: evolution.gain(time), self._evolutions, spare=1
            )
        # Side by side, one channel's serial steps overlap another's.
        needed = FOOTPRINT.to_solve(self._osmosis.window.pixels, 1)
        if memory.is_plentiful(needed * len(self._equations)):
            return each(Equation.steady_gain, self._equations, spare=1)
        return [equation.steady_gain() for equation in self._equations]
