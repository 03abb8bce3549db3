"""A correction that finds nothing names another that fits."""

import numpy as np
import pytest
from rates import passes

from benchmarks.frames import experiment, fade, record, specimens
from napari_aniso_osmosis import (
    OsmosisWarning,
    flatten_field,
    level_mosaic,
    level_stack,
    remove_stripes,
    samples,
)

pytestmark = pytest.mark.slow
GALAXIES = specimens()["galaxies"]
FRAMES = experiment(GALAXIES, 12, 0, side=160).frames


@pytest.mark.parametrize(
    ("call", "image", "fitting"),
    [
        (level_mosaic, FRAMES, "flatten_field"),
        (
            level_stack,
            record(
                np.tile(experiment(GALAXIES, 1, 0).frames, (9, 1, 1)),
                np.random.default_rng(0),
            ),
            "flatten_field",
        ),
        (level_mosaic, samples.striped()[0][0], "remove_stripes"),
        (flatten_field, samples.vignetted()[0][0][..., 1], "level_mosaic"),
    ],
)
def test_names_the_one_that_fits(call, image, fitting):
    with pytest.warns(OsmosisWarning, match=f"unchanged.*so try {fitting}"):
        call(image)


@passes(7, of=10)
def test_names_the_stack_for_frames_that_fade(seed):
    with pytest.warns(OsmosisWarning, match="unchanged.*so try level_stack"):
        flatten_field(fade(GALAXIES, seed, 12, 160).planes)


def test_names_none_for_a_clean_picture():
    with pytest.warns(OsmosisWarning, match="Found no stripes") as caught:
        remove_stripes(GALAXIES[:300, :300])
    assert "try" not in str(caught[0].message)
