"""Shadows that the user marks, with an edge or with none."""

from collections.abc import Iterator

import numpy as np

from napari_aniso_osmosis.core.correction import (
    Correction,
    Demo,
    MaskFlag,
    MaskUse,
    each_on_its_own,
)
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.numerics.solvers.edges import as_edges
from napari_aniso_osmosis.numerics.solvers.multigrid import Multigrid
from napari_aniso_osmosis.numerics.solvers.network import Grid, Network
from napari_aniso_osmosis.samples.simulation import blob, noisy_plane, shade

from .painted import estimate_painted
from .settings import Shadow


def rehearse() -> Iterator[Planes]:
    """Yield a shadow with an edge, under the widget's settings."""
    image, distance = _tiny_shadow()
    best = Settings.of(Shadow, keep_texture=True, snap=True, dark_level="auto")
    yield Planes(image, best, abs(distance) < 3)


def rehearse_others() -> Iterator[Planes]:
    """Yield a shadow that was clicked on, one that is not snapped, and a soft one."""
    image, distance = _tiny_shadow()
    yield Planes(image, Settings.of(Shadow, clicks=[(48, 48)]))
    yield Planes(image, Settings.of(Shadow, keep_texture=True), abs(distance) < 3)
    yield Planes(image, Settings.of(Shadow, mask_kind="soft"), distance < 9)


def _tiny_shadow() -> tuple[np.ndarray, np.ndarray]:
    distance = blob((specimen := noisy_plane()).shape)
    return shade(specimen, distance < 0, 0.4, 1), distance


def rehearse_solver() -> list[Planes]:
    """Solve a bare grid: the second half of `rehearse`, without the first."""
    grid = Grid((1, 32, 32))
    across, down = conductance = grid.vector(2)
    grid.box(across)[..., :-1] = grid.box(down)[:, :-1] = 1
    grid.box(mass := grid.vector())[:] = 1
    edges = as_edges(*np.array([[grid.start], [0], [1], [1]])).merged(grid.size)
    Multigrid(Network(grid, conductance, edges, mass)).solve(mass, tolerance=0.01)
    return []


CORRECTION = Correction(
    name="shadow",
    settings=Shadow,
    find=each_on_its_own(estimate_painted),
    order=50,
    call="remove_shadow",
    command="remove",
    purpose="Lifts a shadow that you click on or paint.",
    instruction="Paint all the way round the shadow's edge, or over all of a shadow "
    "that has none. Then press Run.",
    done="shadow removed",
    mask=MaskUse(
        "boundary",
        [
            MaskFlag("boundary", "a mask of the edges"),
            MaskFlag("regions", "filled shadows", {"mask_kind": "regions"}),
            MaskFlag("soft", "soft shadows' areas", {"mask_kind": "soft"}),
        ],
        label="Boundary",
        tooltip="A Labels layer painted over the shadow's edge, or filled regions.",
        nothing=None,
        add_text="Add a boundary layer",
        or_settings=("clicks",),
    ),
    scopes=("all", "plane", "shared", "volume"),
    rehearsals=(rehearse, rehearse_solver, rehearse_others),
    demos=[
        Demo("histology", "A shadow with an edge", {"keep_texture": True}),
        Demo("dust", "A soft shadow", {"mask_kind": "soft"}),
    ],
)
