"""One picture keeps its colours, its plain areas are corrected, and a glow is left."""

import numpy as np
import pytest
from rates import passes
from skimage import data

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis.core.camera.margins import drawn_margins
from napari_aniso_osmosis.core.evidence.added import is_added
from napari_aniso_osmosis.core.evidence.colours import colours_differ
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.flat.settings import Flattening
from napari_aniso_osmosis.corrections.shading.frames.glow import AddedGlow
from napari_aniso_osmosis.samples.simulation import drawn_cells, glow, stripe_light

pytestmark = pytest.mark.filterwarnings("ignore::napari_aniso_osmosis.OsmosisWarning")


def lamp(side, depth=1.0):
    rows, columns = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    return np.exp(-depth * ((rows + 0.2) ** 2 + (columns - 0.3) ** 2))


def hue(logs):
    return (logs - logs.mean(axis=-1, keepdims=True)).std(axis=(0, 1)).max()


@pytest.mark.parametrize("name", ["immunohistochemistry", "astronaut"])
def test_a_white_lamp_changes_no_hue(name):
    image = (getattr(data, name)() + 1.0) * lamp(512, 0.4)[..., None]
    result = plugin.flatten_field(image, channel_axis=-1, dark_level=0)
    assert hue(np.log(result / image)) < 1e-4


@pytest.mark.parametrize("frames", [1, 12])
def test_a_tinted_lamp_is_corrected_in_each_colour(frames):
    rng, light = np.random.default_rng(0), lamp(128)[..., None] ** [0.5, 0.3, 0.15]
    specimens = [1 - 0.5 * drawn_cells((128, 128), rng, 4, 0.1) for _ in range(frames)]
    image = rng.poisson(5000 * np.array(specimens)[..., None] ** [1, 2, 0.5] * light)
    result = plugin.flatten_field(image, channel_axis=-1, dark_level=0)
    assert hue(np.log(result[0] / image[0] * light)) < 0.2 * hue(np.log(light))


@passes(9, of=10)
def test_only_lights_that_even_the_hue_are_believed(seed):
    specimen = np.random.default_rng(seed).normal(0, 0.02, (3, 1, 36, 36))
    tint = np.multiply.outer([0.3, 0, -0.3], np.log(lamp(36)))
    assert colours_differ(specimen + tint[:, None], tint)
    assert not colours_differ(specimen, tint)


@pytest.mark.parametrize(
    ("shape", "axes", "axis", "is_rgb"),
    [
        ((20, 20, 3), "", -1, True),
        ((20, 20, 4), "", 2, True),
        ((3, 20, 20), "SYX", 0, True),
        ((3, 20, 20), "", 0, False),
        ((20, 20, 3), "YXC", -1, False),
        ((20, 20, 2), "", -1, False),
    ],
)
def test_which_channels_are_colours(shape, axes, axis, is_rgb):
    settings = Settings.of(Flattening, channel_axis=axis)
    assert Planes(Recording(np.ones(shape), axes), settings).is_rgb == is_rgb


def test_stripes_are_not_left_in_the_colour_that_shows_them_least():
    light = stripe_light((512, 512), np.random.default_rng(1), 100)[..., None] ** 0.5
    truth = data.astronaut() + 1.0
    image = truth * light ** [1.3, 1, 0.7]
    gain = plugin.remove_stripes(image, channel_axis=-1, dark_level=0) / image
    for colour in range(3):
        assert (
            np.corrcoef(np.log(gain[..., colour]).ravel(), np.log(light).ravel())[0, 1]
            < -0.3
        )


def test_plain_paper_is_corrected_with_the_rest():
    page = data.page()
    gain = plugin.flatten_field(page, dark_level=0) / np.maximum(page, 1)
    paper = (page[:, 1:] > 150) & (page[:, :-1] > 150)
    assert gain[paper.nonzero()].min() < 0.9
    assert abs(np.diff(gain, axis=1))[paper].max() < 0.02


@pytest.mark.parametrize(("canvas", "is_drawn"), [(201, False), (120, True)])
def test_beside_plain_glass_a_canvas_needs_a_step(canvas, is_drawn):
    picture = np.random.default_rng(0).normal(100, 20, (1, 128, 128))
    picture[..., :40], picture[..., :12] = 200, canvas
    picture[:, ::6, 12:40] = 199  # Compression leaves steps of one count.
    assert drawn_margins(picture).any() == is_drawn


@pytest.mark.parametrize(("radius", "cover"), [(3, 0.05), (6, 0.5), (25, 0.3)])
@passes(8, of=10)
def test_objects_tell_a_glow_from_a_light(seed, radius, cover):
    rng, light = np.random.default_rng(seed), lamp(256)
    cells = 1000 * drawn_cells((256, 256), rng, radius, cover)
    assert is_added(rng.poisson(cells + 800 * light)[None] * 1.0, light)
    assert not is_added(rng.poisson((cells + 800) * light)[None] * 1.0, light)


def test_clipped_objects_under_a_vignette_are_no_sign_of_a_glow():
    rng, light = np.random.default_rng(0), lamp(256, 0.4)
    photons = (8000 * drawn_cells((256, 256), rng, 5, 0.1) + 400) * light
    assert not is_added(np.minimum(rng.poisson(photons), 1500.0)[None], light)


@pytest.mark.parametrize("frames", [1, 8])
def test_flatten_field_leaves_a_glow_and_names_the_tool(frames):
    rng = np.random.default_rng(0)
    cells = np.array([drawn_cells((256, 256), rng, 5, 0.1) for _ in range(frames)])
    image = 100 + rng.poisson(1000 * cells + 100 + 700 * lamp(256))
    with pytest.warns(AddedGlow, match="use subtract_haze"):
        result = plugin.flatten_field(image, dark_level=100)
    np.testing.assert_array_equal(result, image)


def test_a_correction_that_finds_nothing_proposes_haze():
    rng, shape = np.random.default_rng(0), (256, 256)
    cells = 1000 * drawn_cells(shape, rng, 5, 0.1)
    image = rng.poisson(cells + 50 + 800 * glow(shape, rng, 25))
    with pytest.warns(plugin.OsmosisWarning, match="try subtract_haze"):
        plugin.remove_stripes(image)
