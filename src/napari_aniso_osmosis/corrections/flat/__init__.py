"""One flat field for all the frames of an experiment."""

from collections.abc import Iterator

import numpy as np

from napari_aniso_osmosis.core.correction import Correction, Demo
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.samples.simulation import frame_light

from .estimate import FlatLights
from .settings import Flattening


def rehearse() -> Iterator[Planes]:
    """Yield a few frames with a speck of dust."""
    rng = np.random.default_rng(0)
    specimens = rng.uniform(900, 1100, (4, 24, 24)).repeat(4, axis=1).repeat(4, axis=2)
    frames = rng.poisson(specimens * frame_light(specimens.shape[1:], rng, 1))
    yield Planes(frames, Settings.of(Flattening, dark_level="auto", dust="always"))


CORRECTION = Correction(
    name="flat",
    settings=Flattening,
    find=FlatLights,
    order=20,
    call="flatten_field",
    command="flatten",
    purpose="Removes the vignette and the dust that all frames share.",
    instruction="Press Run, and it estimates the light from all planes. If the frames "
    "are separate layers, select them all in the layer list.",
    done="flattened",
    sign="It has a vignette or dust",
    own_field="None: estimate it",
    takes_tiles=True,
    scopes=("all",),
    rehearsals=[rehearse],
    demos=[Demo("frames", "One of many frames")],
)
