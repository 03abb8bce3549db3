"""The tiles of a stitched mosaic: their flat field, their gains and their seams."""

from collections.abc import Iterator

import numpy as np

from napari_aniso_osmosis.core.correction import Correction, Demo, MaskFlag, MaskUse
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.samples.simulation import noisy_plane

from .estimate import MosaicLights
from .settings import Tiling


def rehearse() -> Iterator[Planes]:
    """Yield nine tiles beside a canvas."""
    gains = np.array([[1.0, 0.8, 1.1], [0.7, 1.2, 0.9], [1.3, 1.0, 0.75]])
    image = noisy_plane() * gains.repeat(32, axis=0).repeat(32, axis=1)
    image[:, :8] = 0
    yield Planes(image, Settings.of(Tiling, dark_level="auto"))


CORRECTION = Correction(
    name="mosaic",
    settings=Tiling,
    find=MosaicLights,
    order=10,  # before stripes, which its seams resemble
    call="level_mosaic",
    command="mosaic",
    purpose="Evens out the tiles of a mosaic or a tile scan.",
    instruction="Press Run, and it finds the tiles.",
    done="levelled",
    sign="It looks like a stitched mosaic",
    mask=MaskUse(
        "label image",
        [MaskFlag("tiles", "a label image")],
        label="Tiles",
        tooltip="A Labels layer with a label for each tile, such as the one that Run "
        "adds.",
        nothing="Find them",
        add_text="Add a tiles layer",
    ),
    own_field="The mosaic's own",
    takes_tiles=True,
    before_stitching=True,
    rehearsals=[rehearse],
    demos=[Demo("vignetted", "A mosaic")],
)
