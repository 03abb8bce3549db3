import logging
import re

import dask.array as da
import numpy as np
import pytest
import tifffile
from rates import passes
from scipy import ndimage
from skimage import data

from benchmarks.mosaics import error
from napari_aniso_osmosis import OsmosisWarning, remove_stripes
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.corrections.stripes.bands import Bands
from napari_aniso_osmosis.samples.simulation import stripe_light

pytestmark = pytest.mark.slow
TRUTH = data.retina()[300:684, 600:920, 1].astype(float)


def striped(angle=90, truth=TRUTH, seed=0, **how):
    return truth * stripe_light(truth.shape, np.random.default_rng(seed), angle, **how)


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "napari_aniso_osmosis")
    return caplog


def reported_angle(said):
    return float(re.findall(r"at ([\d.]+)°", said.text)[-1])


def assert_found_and_removed(angle, said, seed):
    said.clear()
    image = striped(angle, seed=seed)
    assert error(remove_stripes(image), TRUTH) < error(image, TRUTH) / 2.3
    assert abs((reported_angle(said) - angle + 90) % 180 - 90) < 0.3


@pytest.mark.parametrize("angle", [0, 1.5, 27, 45, 90, 113.3, 135])
@passes(3, of=5)
def test_stripes_at_any_angle_are_found_and_removed(angle, said, seed):
    assert_found_and_removed(angle, said, seed)


@passes(4, of=12)  # A known weakness: about half of the seeds miss, narrowly.
def test_stripes_at_170_degrees_are_found_and_removed(said, seed):
    assert_found_and_removed(170, said, seed)


def test_the_angle_turns_anticlockwise_as_the_image_is_shown(said):
    y, x = np.indices(TRUTH.shape)
    depth = ndimage.gaussian_filter1d(np.random.default_rng(0).random(1200) ** 8, 2)
    image = TRUTH * (1 - depth[x + 2 * y])  # Two to the right is one up.
    remove_stripes(image)
    assert reported_angle(said) == pytest.approx(26.6, abs=0.2)
    remove_stripes(image, 45, spacing=(2, 1))
    assert reported_angle(said) == pytest.approx(45, abs=0.3)


def test_a_roughly_drawn_angle_is_refined():
    image = striped(60)
    assert error(remove_stripes(image, -117.5), TRUTH) < error(image, TRUTH) / 2.3


def test_a_beam_that_spreads_is_followed(said):
    y, x = np.indices(TRUTH.shape)
    light = stripe_light((384, 400), np.random.default_rng(1), widths=(1, 2), apart=6)
    column = 200 + (x - 160) / (1 + 0.08 / 320 * (y - 192))
    image = TRUTH * ndimage.map_coordinates(light, [y, column], order=3)
    assert error(remove_stripes(image), TRUTH) < error(image, TRUTH) / 2.3
    assert float(re.findall(r"by ([\d.]+)°", said.text)[0]) == pytest.approx(
        4.6, abs=0.6
    )


@pytest.mark.parametrize(("angle", "fan"), [(90, 0), (20, 0), (133, 0), (88, 3e-4)])
def test_the_grid_gives_back_a_smooth_light(angle, fan):
    y, x = np.indices((101, 90))
    light = np.exp(0.2 * np.sin(x / 25) * np.cos(y / 31)).astype("f4")
    bands = Bands.along(light.shape, angle).turned(0, fan)
    back = np.exp(bands.spread(bands.cells(light).levels)) - 0.02
    assert np.ptp((back / light)[12:-12, 12:-12]) < 0.015


def test_shadows_only_darken_so_the_unshaded_parts_keep_their_values():
    image = striped(apart=35)
    gain = remove_stripes(image) / image
    assert gain.min() >= 1
    assert np.median(gain[image > 0.999 * TRUTH]) < 1.003


def test_curtains_are_recognised_unless_that_is_overruled():
    image = striped(bright=0.5, seed=2)
    result = remove_stripes(image)
    assert np.linalg.norm(result - TRUTH) < np.linalg.norm(image - TRUTH) / 2.3
    assert (remove_stripes(image, polarity="dark") >= image).all()
    assert (remove_stripes(dark := striped(), polarity="both") < 0.98 * dark).any()


def built():
    image = TRUTH.copy()
    image[:, 200:] *= 1.6
    image[:, 80:84] *= 1.8
    image[150:153] *= 0.5
    return image


CLEAN = {
    "retina": lambda: TRUTH,
    "histology": lambda: data.immunohistochemistry()[..., 1],
    "cell": data.cell,
    "photograph": data.camera,
    "an edge and two fibres": built,
    "noise": lambda: np.random.default_rng(0).poisson(20, (200, 300)),
    "flat": lambda: np.full((40, 50), 7),
    "black": lambda: np.zeros((40, 50)),
    "no data": lambda: np.full((40, 50), np.nan),
}


@pytest.mark.parametrize("name", CLEAN)
@pytest.mark.parametrize("angle", [None, 90])
def test_an_image_with_no_stripes_is_unchanged_and_says_so(name, angle):
    image = CLEAN[name]()
    with pytest.warns(OsmosisWarning, match="no stripes"):
        np.testing.assert_array_equal(remove_stripes(image, angle), image)


def test_an_edge_and_fibres_stay_among_stripes():
    result = remove_stripes(striped(truth=built(), apart=25)) / TRUTH
    columns, rows = np.median(result, axis=0), np.median(result, axis=1)
    assert columns[202:230].mean() / columns[170:198].mean() == pytest.approx(
        1.6, rel=0.06
    )
    assert columns[80:84].mean() / columns[60:76].mean() == pytest.approx(1.8, rel=0.06)
    assert rows[151] / rows[140] == pytest.approx(0.5, rel=0.03)


def test_strength_runs_from_off_and_a_mask_limits_the_change():
    image = striped()
    full = remove_stripes(image)
    np.testing.assert_array_equal(remove_stripes(image, strength=0), image)
    half = remove_stripes(image, strength=0.5)
    np.testing.assert_allclose(half, np.sqrt(full * image), rtol=2e-3)
    mask = np.zeros(image.shape, np.uint8)
    mask[100:200, 50:] = 3
    masked = remove_stripes(image, mask=mask)
    np.testing.assert_array_equal(masked, np.where(mask, full, image))


def test_a_single_stripe_is_removed_for_a_user_who_insists():
    image = TRUTH.copy()
    image[:, 100:104] *= 0.7
    assert (
        abs(remove_stripes(image, 90, strength=1.5) / TRUTH - 1)[:, 101].mean() < 0.03
    )


def test_the_gain_acts_above_the_offset_and_skips_pixels_with_no_data():
    image = striped()
    image[50:90, 100:180] = np.nan
    plain = remove_stripes(image, dark_level=0)
    np.testing.assert_allclose(
        remove_stripes(image + 500, dark_level=500) - 500, plain, 2e-3
    )
    known = np.isfinite(image)
    np.testing.assert_array_equal(np.isfinite(plain), known)
    assert error(plain[known], TRUTH[known]) < 0.05


def test_a_lazy_stack_is_done_plane_by_plane_and_does_not_flicker():
    stack = np.random.default_rng(0).poisson(striped(70) * 5, (7, *TRUTH.shape))
    lazy = remove_stripes(da.from_array(stack, (1, 200, 200)))
    assert isinstance(lazy, da.Array)
    np.testing.assert_array_equal(lazy.compute(), result := remove_stripes(stack))
    assert np.sqrt(np.log(result / stack).var(axis=0, ddof=1).mean()) < 0.01


def test_a_channel_with_no_stripes_is_left_alone():
    image = np.stack([striped(), TRUTH], -1)
    with pytest.warns(OsmosisWarning, match="channel 1"):
        result = remove_stripes(image, channel_axis=-1)
    np.testing.assert_array_equal(result[..., 1], TRUTH)
    assert error(result[..., 0], TRUTH) < 0.05


@pytest.mark.parametrize(
    ("image", "keywords", "cause"),
    [
        (TRUTH, {"strength": -1}, "strength"),
        (TRUTH, {"angle": np.nan}, "angle"),
        (TRUTH, {"polarity": "bright"}, "polarity"),
        (TRUTH, {"mask": 0 * TRUTH}, "mask is empty"),
        (TRUTH[:8], {}, "too narrow"),
    ],
)
def test_bad_input_names_its_cause(image, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        remove_stripes(image, **keywords)


def test_the_command_matches_the_call_and_repeats_from_its_result(tmp_path):
    source, first, second = (str(tmp_path / f"{it}.tif") for it in "abc")
    tifffile.imwrite(source, image := striped(30).astype("f4"))
    assert (
        main(["stripes", source, "-o", first, "--strength", "0.8", "--angle", "31"])
        == 0
    )
    expected = remove_stripes(image, 31, strength=0.8)
    np.testing.assert_array_equal(tifffile.imread(first), expected)
    assert main(["stripes", source, "-o", second, "--settings", first]) == 0
    np.testing.assert_array_equal(tifffile.imread(second), expected)


@pytest.mark.parametrize("seed", range(3))
def test_bright_cells_on_a_dark_ground_are_no_curtains(seed):
    rng = np.random.default_rng(seed)
    cells = ndimage.gaussian_filter(1.0 * (rng.random((512, 512)) < 7e-4), 4)
    image = rng.poisson(striped(truth=10 + 40_000 * cells, seed=seed, apart=20)) + 1.0
    gain = remove_stripes(image, 90, strength=1.01, dark_level=0) / image
    assert gain.min() == 1 < gain.max()


def test_an_array_of_spots_has_no_stripes():
    image = 50 + 400 * np.exp(-((np.indices((600, 600)) % 60 - 30) ** 2).sum(0) / 200)
    with pytest.warns(OsmosisWarning, match="Found no stripes"):
        np.testing.assert_array_equal(remove_stripes(image), image)


def test_negative_data_asks_for_its_dark_level():
    with pytest.warns(OsmosisWarning, match="above the dark level"):
        remove_stripes(np.int16(striped() - 32768))
