"""Stripes that are added, cross, or bend, and a detector's bad lines."""

import json
import logging
import re

import numpy as np
import pytest
import tifffile
from skimage import data

from benchmarks import variations
from benchmarks.mosaics import error
from benchmarks.untidy import KINDS, scored
from napari_aniso_osmosis import OsmosisWarning, remove_stripes
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.samples.simulation import stripe_light

pytestmark = pytest.mark.slow
TRUTH = data.retina()[400:912, 450:962, 1].astype(float)


@pytest.fixture(scope="module")
def specimens():
    return variations.specimens(None)


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("added", 0.5),
        ("three sheets", 0.67),
        ("crossed", 0.5),
        ("rows and columns", 0.5),
        ("bent", 0.5),
    ],
)
def test_each_variation_loses_much_of_its_error(specimens, name, share):
    scores = [
        scored(KINDS["Stripes"], specimens[specimen], [name], seed)
        for seed, specimen in enumerate(["histology", "retina", "sparse cells"])
    ]
    assert sum(it.after for it in scores) < share * sum(it.before for it in scores)


@pytest.mark.parametrize("seed", range(3))
def test_line_noise_is_subtracted_so_cells_keep_their_brightness(specimens, seed):
    rng = np.random.default_rng(seed)
    truth = rng.poisson(40 * specimens["sparse cells"]) + 100.0
    image, cells = truth + rng.normal(0, 6, (len(truth), 1)), truth > 300
    result = remove_stripes(image, dark_level=100)
    assert (result - truth).std() < (image - truth).std() / 2
    assert result[cells].mean() == pytest.approx(truth[cells].mean(), rel=0.01)


@pytest.mark.parametrize(("model", "told"), [("additive", 1), ("multiplicative", 0)])
def test_the_model_can_be_overruled(model, told, caplog):
    caplog.set_level(logging.INFO, "napari_aniso_osmosis")
    image = TRUTH * stripe_light(TRUTH.shape, np.random.default_rng(0))
    remove_stripes(image, model=model)
    assert len(re.findall("Removed .*added stripes", caplog.text)) == told


def test_a_list_of_angles_is_removed_stored_and_repeated(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    image = TRUTH * np.prod([stripe_light(TRUTH.shape, rng, it) for it in (20, 95)], 0)
    result = remove_stripes(image, [20, 95])
    assert error(result, TRUTH) < error(remove_stripes(image, 20), TRUTH) / 2
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", image)
    assert main(["stripes", "a.npy", "--angle", "20,95", "-o", "b.tif"]) == 0
    assert main(["stripes", "a.npy", "--settings", "b.tif", "-o", "c.tif"]) == 0
    np.testing.assert_array_equal(tifffile.imread("c.tif"), result)
    assert json.loads(formats.read(tmp_path / "b.tif").settings)["format_version"] == 3


def test_drawn_lines_steer_stripes_that_fan_out():
    y, x = np.indices(TRUTH.shape)
    spread = 1 + 0.6 * y / 512
    depths = np.random.default_rng(0).random(200) ** 6
    image = TRUTH * (
        1 - 0.5 * np.interp((x - 256) / spread, np.linspace(-256, 256, 200), depths)
    )
    lines = [[(0, 256 + it), (512, 256 + 1.6 * it)] for it in (-150, 0, 150)]
    assert error(remove_stripes(image, lines=lines), TRUTH) < error(image, TRUTH) / 2


def test_stuck_lines_are_filled_in_and_named(caplog):
    caplog.set_level(logging.INFO, "napari_aniso_osmosis")
    truth = np.random.default_rng(0).poisson(20 * TRUTH)
    image = truth.copy()
    image[:, 100], image[300:302] = 4000, 7
    assert error(remove_stripes(image), truth) < 0.005
    assert "rows 300, 301 and columns 100" in caplog.text


@pytest.mark.parametrize("name", ["microaneurysms", "rocket", "text", "page"])
def test_the_specimens_own_lines_stay(name):
    image = getattr(data, name)()
    with pytest.warns(OsmosisWarning, match="Found no stripes"):
        result = remove_stripes(image, channel_axis=-1 if image.ndim == 3 else None)
    np.testing.assert_array_equal(result, image)


@pytest.mark.parametrize("seed", range(3))
def test_a_broad_object_along_thin_stripes_stays(seed):
    rng, across = np.random.default_rng(seed), np.linspace(-1, 1, 500)
    truth = rng.poisson(
        5000 * np.exp(-2 * np.sqrt((0.3 - across**2).clip(0))), (400, 500)
    )
    image = truth * rng.normal(1, 0.02, 500)
    assert error(remove_stripes(image, dark_level=0), truth) < error(image, truth)
