"""Stripes: many thin shadows whose light is steady along one direction."""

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
from napari_aniso_osmosis.samples.simulation import noisy_plane, stripe_light

from .estimate import estimate_stripes
from .settings import Striping


def rehearse() -> Iterator[Planes]:
    """Yield stripes that are nearly upright, nearly level, and steered by lines."""
    specimen, settings = noisy_plane(), Settings.of(Striping, dark_level="auto")
    for angle in (100, 10):
        image = specimen * stripe_light(specimen.shape, np.random.default_rng(0), angle)
        yield Planes(image, settings)
    along_a_bend = [[[20, 30], [30, 2]], [[50, 60], [30, 6]]]
    yield Planes(image.T, settings.updated(strokes=along_a_bend))


CORRECTION = Correction(
    name="stripes",
    settings=Striping,
    find=each_on_its_own(estimate_stripes),
    order=30,
    call="remove_stripes",
    command="stripes",
    purpose="Removes stripes and curtains at any angle.",
    instruction="Press Run, and it finds their direction. Or draw a line along one.",
    done="stripes removed",
    sign="It has stripes",
    mask=MaskUse(
        "mask",
        [MaskFlag("mask", "the pixels to change")],
        label="Mask",
        tooltip="A layer that marks the only pixels to change.",
        nothing="Whole image",
        add_text="Add a mask layer",
    ),
    basic=("strength", "angle"),
    implied_by_format={2: {"model": "multiplicative"}},
    rehearsals=[rehearse],
    demos=[Demo("striped", "Stripes")],
)
