"""Mosaics as instruments and stitchers leave them."""

import numpy as np
import pytest
from rates import passes

from benchmarks import variations
from benchmarks.untidy import KINDS, drawn, scored
from napari_aniso_osmosis import OsmosisWarning, level_mosaic
from napari_aniso_osmosis.core.camera.margins import drawn_margins

pytestmark = pytest.mark.slow
MOSAICS = KINDS["Mosaics"]


@pytest.fixture(scope="module")
def specimens():
    return variations.specimens(None)


@pytest.mark.parametrize(
    "name",
    [
        "seam lines",
        "bright overlaps",
        "dark overlaps",
        "lanes",
        "stripes",
        "shifted channel",
        "canvas",
        "data bar",
        "dim",
    ],
)
def test_each_variation_loses_half_of_its_error(specimens, name):
    scores = [
        scored(MOSAICS, specimens[specimen], [name], seed)
        for seed, specimen in enumerate(["histology", "retina", "sparse cells"])
    ]
    assert sum(it.after for it in scores) < sum(it.before for it in scores) / 2


@pytest.mark.parametrize("kind", KINDS)
def test_harm_without_a_warning_is_rare(specimens, kind):
    """At a rate of 1 in 50, two or more of 12 would come once in 40 runs."""
    some, kind = list(specimens.values()), KINDS[kind]
    scores = [
        scored(kind, some[it % len(some)], drawn(kind, it), it) for it in range(12)
    ]
    assert sum(it.is_worse and not it.said for it in scores) <= 1


def test_a_wrong_pitch_is_named_with_the_right_one(specimens):
    trial = variations.mosaic(specimens["retina"], ["given pitch"], 0)
    (pitch,) = trial.arguments
    with pytest.warns(OsmosisWarning, match="pitch"):
        result = level_mosaic(trial.image, 0.8 * pitch)
    np.testing.assert_array_equal(result, trial.image)


@pytest.mark.parametrize("seed", range(3))
def test_colonies_in_rows_are_no_tiles(seed):
    rng, plate = np.random.default_rng(seed), np.full((600, 800), 60.0)
    y, x = np.indices(plate.shape)
    for row, column in np.ndindex(8, 11):
        middle = 40 + 72 * np.array([row, column]) + rng.normal(0, 1.5, 2)
        plate[np.hypot(y - middle[0], x - middle[1]) < rng.uniform(14, 24)] = 180
    image = rng.poisson(plate)
    with pytest.warns(OsmosisWarning, match="Found no tiles"):
        np.testing.assert_array_equal(level_mosaic(image), image)


@pytest.mark.parametrize("name", ["canvas", "data bar"])
@passes(9, of=10)
def test_what_was_drawn_is_found_to_the_pixel(specimens, name, seed):
    trial = variations.mosaic(specimens["retina"], [name], seed)
    assert (drawn_margins(trial.image[None]) == trial.scored).mean() < 1e-3
