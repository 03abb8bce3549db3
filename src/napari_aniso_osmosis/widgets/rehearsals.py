"""Tiny corrections, which call the same kernels with the same types as real ones."""

from collections import deque
from collections.abc import Callable

import numpy as np

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate
from napari_aniso_osmosis.core.settings import (
    Fading,
    Flattening,
    Section,
    Settings,
    Shadow,
    Striping,
    Tiling,
)
from napari_aniso_osmosis.corrections.flat.flatten import estimate_flattening
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.shadow.edges.regions import find_shadows
from napari_aniso_osmosis.corrections.shadow.painted import estimate_painted
from napari_aniso_osmosis.corrections.stack.estimate import estimate_stack
from napari_aniso_osmosis.corrections.stripes.estimate import estimate_stripes
from napari_aniso_osmosis.numerics.solvers.edges import as_edges
from napari_aniso_osmosis.numerics.solvers.multigrid import Multigrid
from napari_aniso_osmosis.numerics.solvers.network import Grid, Network
from napari_aniso_osmosis.pipeline.run import Run
from napari_aniso_osmosis.samples.simulation import (
    blob,
    frame_light,
    shade,
    stripe_light,
)

_SHAPE = 96, 96


def shadow() -> None:
    """Remove a shadow with an edge and a soft one, and take a time step."""
    distance = blob(_SHAPE)
    image = shade(_specimen(), distance < 0, 0.4, 1)
    for mask_kind, mask in ("auto", abs(distance) < 3), ("soft", distance < 9):
        settings = Settings.of(
            Shadow, mask_kind=mask_kind, keep_texture=True, snap=True, dark_level="auto"
        )
        _correct(Planes(image, settings, mask), estimate_painted)
    planes = Planes(image, Settings.of(Shadow), abs(distance) < 3)
    find_shadows(planes, np.array([(48, 48)]), np.zeros((0, 2)))
    run = Run(planes, estimate_painted(planes))
    deque(run.follow(run.estimate.pieces, [4.0]), maxlen=0)


def solver() -> None:
    """Solve a bare grid: the second half of `shadow`, without the first."""
    grid = Grid((1, 32, 32))
    across, down = conductance = grid.vector(2)
    grid.box(across)[..., :-1] = grid.box(down)[:, :-1] = 1
    grid.box(mass := grid.vector())[:] = 1
    edges = as_edges(*np.array([[grid.start], [0], [1], [1]])).merged(grid.size)
    Multigrid(Network(grid, conductance, edges, mass)).solve(mass, tolerance=0.01)


def mosaic() -> None:
    """Level nine tiles."""
    gains = np.array([[1.0, 0.8, 1.1], [0.7, 1.2, 0.9], [1.3, 1.0, 0.75]])
    image = _specimen() * gains.repeat(32, axis=0).repeat(32, axis=1)
    image[:, :8] = 0
    planes = Planes(image, Settings.of(Tiling, dark_level="auto"))
    _correct(planes, lambda planes: Mosaic(planes).estimate())


def stripes() -> None:
    """Remove stripes that are nearly upright, and then nearly level."""
    for angle in (100, 10):
        image = _specimen() * stripe_light(_SHAPE, np.random.default_rng(0), angle)
        settings = Settings.of(Striping, dark_level="auto")
        _correct(Planes(image, settings), estimate_stripes)
    along_a_bend = [[[20, 30], [30, 2]], [[50, 60], [30, 6]]]
    settings = settings.updated(strokes=along_a_bend)
    _correct(Planes(image.T, settings), estimate_stripes)


def flat() -> None:
    """Flatten a few frames with a speck of dust."""
    rng = np.random.default_rng(0)
    specimens = rng.uniform(900, 1100, (4, 24, 24)).repeat(4, axis=1).repeat(4, axis=2)
    frames = rng.poisson(specimens * frame_light(_SHAPE, rng, 1))
    settings = Settings.of(Flattening, dark_level="auto", dust="always")
    _correct(Planes(frames, settings), estimate_flattening)


def stack() -> None:
    """Level three planes."""
    image = _specimen() * np.array([1, 0.8, 0.6])[:, None, None]
    _correct(Planes(image, Settings.of(Fading, dark_level="auto")), estimate_stack)


REHEARSALS: dict[type[Section], tuple[Callable[[], None], ...]] = {
    Shadow: (shadow, solver),
    Tiling: (mosaic,),
    Striping: (stripes,),
    Flattening: (flat,),
    Fading: (stack,),
}
"""For each kind, one that covers it, and parts that can be compiled side by side."""


def _specimen() -> np.ndarray:
    return np.random.default_rng(0).poisson(1000, _SHAPE).astype(np.float32)


def _correct(planes: Planes, estimate: Callable[[Planes], Estimate]) -> None:
    run = Run(planes, estimate(planes))
    deque(run.watch((), every_step=False), maxlen=0)
    deque(run.finish(), maxlen=0)
