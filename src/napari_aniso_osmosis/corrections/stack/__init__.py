"""A gain for each plane of a stack that fades or flickers."""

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
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.samples.simulation import noisy_plane

from .estimate import estimate_stack
from .settings import Fading

_FADES = 1.1  # the ratio of gains from which a stack is said to fade


def rehearse() -> Iterator[Planes]:
    """Yield three planes that fade."""
    image = noisy_plane() * np.array([1, 0.8, 0.6])[:, None, None]
    yield Planes(image, Settings.of(Fading, dark_level="auto"))


def _fades(light: Light) -> bool:
    gains = [gain.gain for gain in light.report.gains] or [1]
    return max(gains) > _FADES * min(gains)


CORRECTION = Correction(
    name="stack",
    settings=Fading,
    find=each_on_its_own(estimate_stack),
    order=40,
    call="level_stack",
    command="stack",
    purpose="Levels planes that bleach, darken with depth, or flicker.",
    instruction="Press Run. If the whole specimen truly fades, that is removed too.",
    done="planes levelled",
    sign="Its planes differ in brightness",
    is_clear=_fades,
    mask=MaskUse(
        "mask",
        [MaskFlag("mask", "a part that is steady")],
        label="Steady part",
        tooltip="A layer that marks a part whose true brightness does not change.",
        nothing="Find it",
        add_text="Mark a steady part",
    ),
    takes_stacks=True,
    scopes=("all", "volume"),
    basic=("axis",),
    rehearsals=[rehearse],
    demos=[Demo("bleaching", "The end of a time-lapse")],
)
