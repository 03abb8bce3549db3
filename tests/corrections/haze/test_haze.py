"""Haze is subtracted, and the objects, the offset and the noise stay."""

import dask.array as da
import numpy as np
import pytest
from helpers import chain_record
from rates import passes
from scipy import ndimage

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis import subtract_haze
from napari_aniso_osmosis.corrections.haze import estimate
from napari_aniso_osmosis.corrections.haze.findings import NoBackground
from napari_aniso_osmosis.samples.simulation import drawn_cells, glow

SHAPE = 256, 300


def scene(seed=0, radius=6, cover=0.2, shape=SHAPE):
    rng = np.random.default_rng(seed)
    cells = 1000 * drawn_cells(shape, rng, radius, cover)
    haze = 50 + 800 * glow(shape, rng, 50)
    return (100 + rng.poisson(cells + haze)).astype(np.uint16), cells, haze


@pytest.mark.parametrize(("radius", "cover"), [(2, 0.03), (7, 0.55), (30, 0.3)])
@passes(9, of=10)
def test_small_crowded_and_large_objects_keep_their_brightness(seed, radius, cover):
    image, cells, haze = scene(seed, radius, cover)
    error = haze - (image - subtract_haze(image, dark_level=100))
    assert error.std() < 15
    assert abs(error[cells > 200].sum()) < 0.02 * cells[cells > 200].sum()


@pytest.mark.parametrize("photons", [1, 0.01])
def test_the_background_keeps_its_noise_around_the_offset(photons):
    _, cells, haze = scene()
    image = 100 + np.random.default_rng(1).poisson(photons * (cells + haze))
    empty = cells < 0.1
    background = subtract_haze(image, dark_level=100)[empty]
    noise = np.sqrt(photons * haze[empty].mean())
    assert abs(background.mean() - 100) < 0.05 * noise
    assert background.std() == pytest.approx(noise, rel=0.03)


def test_the_offset_is_found():
    image, cells, _ = scene(shape=(512, 512))
    assert subtract_haze(image + 400)[cells < 0.1].mean() == pytest.approx(500, abs=25)


def test_size_overrules_the_edges():
    image, _, _ = scene(cover=0.03)
    patch = np.hypot(*np.indices(SHAPE) - 128) < 60
    image = image + 300 * ndimage.gaussian_filter(patch * 1.0, 1.5)
    middle = np.s_[108:148, 108:148]
    for size, left in (None, 300), (160, 300), (20, 0):
        result = subtract_haze(image, size=size, dark_level=100)
        assert np.median(result[middle]) - 100 == pytest.approx(left, abs=40)


@pytest.mark.parametrize("specimen", ["confluent", "bright field"])
def test_it_says_when_no_background_shows(specimen):
    image, cells, _ = scene(cover=0.995 if specimen == "confluent" else 0.2)
    with pytest.warns(NoBackground):
        subtract_haze(image if specimen == "confluent" else image - 1.1 * cells + 300)


def test_each_plane_and_channel_has_its_own_haze():
    planes = np.array([scene(seed, shape=(96, 80))[0] for seed in range(4)])
    alone = np.array([subtract_haze(plane, dark_level=100) for plane in planes])
    stack, expected = (
        own.reshape(2, 2, 96, 80).transpose(0, 2, 3, 1) for own in (planes, alone)
    )
    for data in stack, da.from_array(stack, (1, 40, 40, 1)):
        for ndim in 2, 3:
            result = subtract_haze(
                data, channel_axis=-1, spatial_ndim=ndim, dark_level=100
            )
            assert isinstance(result, type(data))
            np.testing.assert_allclose(result, expected, atol=0.01)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_plane_too_large_to_read_gives_the_same_in_windows(ndim, monkeypatch):
    stack = np.array([scene(seed)[0] for seed in range(2)])
    whole = subtract_haze(stack, dark_level=100)
    monkeypatch.setattr(estimate, "_READ_WHOLE", 1000)
    monkeypatch.setattr("napari_aniso_osmosis.core.image.planes._WINDOW", 101)
    lazy = da.from_array(stack, (1, 101, 101))
    result = subtract_haze(lazy, dark_level=100, spatial_ndim=ndim)
    np.testing.assert_allclose(result, whole, atol=0.01)


def test_pixels_with_no_data_stay_and_have_no_say():
    image, _, haze = scene()
    image = image.astype(float)
    image[:60, :90], image[200:220, 100:130] = 0, np.nan
    result, known = subtract_haze(image, dark_level=100), image > 0
    np.testing.assert_array_equal(result[~known], image[~known])
    assert (haze - image + result)[known].std() < 5


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_a_plane_of_one_value(value):
    result = subtract_haze(np.full((32, 32), value), dark_level=0)
    np.testing.assert_allclose(result, 0 * value, atol=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_does_not_matter(scale):
    image = scene()[0] * 1.0
    result = subtract_haze(image * scale, dark_level=0) / scale
    np.testing.assert_allclose(result, subtract_haze(image, dark_level=0), atol=0.1)


def test_it_follows_other_steps_in_a_lazy_chain():
    movie = scene()[0] * np.array([1, 0.8, 0.6])[:, None, None]
    expected = subtract_haze(plugin.level_stack(movie, dark_level=0), dark_level=0)
    result = plugin.repeat_steps(
        da.from_array(movie, (1, -1, -1)), chain_record("stack", "haze")
    )
    np.testing.assert_allclose(
        result - result.mean(), expected - expected.mean(), atol=2
    )


def test_bad_input():
    with pytest.raises(ValueError, match="set channel_axis"):
        subtract_haze(np.ones((64, 64, 3)))
    with pytest.raises(ValueError, match="size must be a number from 2"):
        subtract_haze(np.ones((64, 64)), size=0)
