"""Stripes are found in small images too, and told apart as multiplied or added."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from benchmarks import stripe_models, variations
from napari_aniso_osmosis.corrections.stripes.bands import Bands
from napari_aniso_osmosis.corrections.stripes.model import Added, are_added
from napari_aniso_osmosis.samples.simulation import stripe_light

TISSUE = data.immunohistochemistry()[..., 1].astype("f4")
RETINA = data.retina()[500:756, 500:756, 1].astype("f4")


@pytest.fixture(scope="module")
def specimens():
    points = np.random.default_rng(0).random((768, 768)) < 5e-4
    cells = 1 + ndimage.gaussian_filter(3000.0 * points, 4)
    return [
        ndimage.zoom(TISSUE, 1.5, order=1),
        data.retina()[300:, 300:, 1] * 1.0,
        cells,
    ]


def share_called_added(specimens, name):
    trials = (stripe_models.striped(specimens[it % 3], name, it) for it in range(24))
    lights = (np.float32(it.image - variations.OFFSET) for it in trials)
    found = [are_added(Bands.along(it.shape, 90), it) for it in lights]
    return np.mean([it is not Added.NO for it in found])


@pytest.mark.parametrize("name", stripe_models.GAINS)
def test_multiplied_stripes_are_seldom_called_added(specimens, name):
    assert share_called_added(specimens, name) < 0.2


@pytest.mark.parametrize("name", ["line noise", "bright lines"])
def test_added_lines_are_mostly_called_added(specimens, name):
    assert share_called_added(specimens, name) > 0.75


@pytest.mark.parametrize("angle", [90, 60, 135, 10])
def test_the_same_lines_are_told_apart_at_any_angle(angle):
    y, x = np.indices(RETINA.shape)
    across = y * np.cos(np.radians(angle)) + x * np.sin(np.radians(angle))
    profile = np.random.default_rng(0).normal(0, 0.1, 400)
    lines = np.float32(np.interp(across, np.linspace(-400, 400, 400), profile))
    bands = Bands.along(RETINA.shape, angle)
    assert are_added(bands, RETINA + RETINA.mean() * lines) is Added.CLEARLY
    assert are_added(bands, RETINA * (1 + lines)) is Added.NO


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_blank_plane_has_no_added_stripes(value):
    blank = np.full((16, 40), value, "f4")
    assert are_added(Bands.along(blank.shape, 90), blank) is Added.NO


@pytest.mark.parametrize("model", ["auto", "multiplicative"])
def test_a_few_shadows_in_a_small_image_are_divided_out(model):
    models = []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        y, x = rng.integers(320, size=2)
        truth = TISSUE[y : y + 192, x : x + 192]
        image = truth * stripe_light(truth.shape, rng, apart=15)
        trial = variations.Trial(image, truth, truth > 0, offset=0)
        models.append(stripe_models.outcome(trial, model=model).model)
    assert models.count("multiplicative") >= 11
    assert models.count("additive") <= 1


def test_added_stripes_are_divided_as_asked_with_a_warning():
    image = RETINA + np.random.default_rng(0).normal(0, 6, 256)
    trial = variations.Trial(image, RETINA, RETINA > 0, offset=0)
    found = stripe_models.outcome(trial, model="multiplicative", dark_level=0)
    assert found.model == "multiplicative"
    (warning,) = found.warned
    assert "look added" in warning
    assert "Set model to 'additive'" in warning


def test_multiplied_stripes_are_divided_as_asked_with_no_warning():
    image = RETINA * np.random.default_rng(0).lognormal(0, 0.06, 256)
    trial = variations.Trial(image, RETINA, RETINA > 0, offset=0)
    found = stripe_models.outcome(trial, model="multiplicative", dark_level=0)
    assert (found.model, found.warned) == ("multiplicative", [])
