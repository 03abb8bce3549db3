"""Whatever holds the numbers, the result is the clean array's."""

import numpy as np
import pytest
from helpers import assert_relit, inside, largest_region, median_ratio, outside, scene
from scipy import ndimage

from napari_aniso_osmosis import OsmosisWarning, level_stack, remove_shadow
from napari_aniso_osmosis.samples.simulation import blob, shade

IMAGE, BAND, TRUTH = scene((96, 96))
WHOLE = np.rint(IMAGE * 120 / IMAGE.max())
both_texture_modes = pytest.mark.parametrize("keep_texture", [False, True])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", [*np.typecodes["AllInteger"], *"efdg"])
@pytest.mark.slow
def test_every_dtype(kind, order):
    dtype = np.dtype(kind).newbyteorder(order)
    result = remove_shadow(WHOLE.astype(dtype), BAND)
    assert result.dtype == (np.float64 if kind in "dg" else np.float32)
    np.testing.assert_allclose(result, remove_shadow(WHOLE, BAND), 1e-4)


@pytest.mark.parametrize(
    "store",
    [
        np.asfortranarray,
        lambda array: array.repeat(2, axis=1)[:, ::2],
        lambda array: array[::-1].copy()[::-1],
        lambda array: np.broadcast_to(array, array.shape),
        np.ndarray.tolist,
    ],
    ids=["fortran", "strided", "reversed", "read-only", "list"],
)
def test_every_memory_layout(store):
    np.testing.assert_array_equal(
        remove_shadow(store(IMAGE), store(BAND), keep_texture=True),
        remove_shadow(IMAGE, BAND, keep_texture=True),
    )


@both_texture_modes
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_every_scale(scale, dtype, keep_texture):
    scaled = (IMAGE * scale).astype(dtype)
    result = remove_shadow(scaled, BAND, keep_texture=keep_texture)
    clean = remove_shadow(IMAGE, BAND, keep_texture=keep_texture)
    np.testing.assert_allclose(result / scale, clean, 2e-4)


@both_texture_modes
@pytest.mark.parametrize("dark_level", [0, 7.3])
def test_reference_and_inputs_are_unchanged_bit_for_bit(keep_texture, dark_level):
    image, band = IMAGE.copy(), BAND.copy()
    image[0, :4] = [0, -0.0, -5, 1e-300]
    before = image.tobytes()
    result = remove_shadow(
        image, band, keep_texture=keep_texture, dark_level=dark_level
    )
    lit = largest_region(BAND)
    assert result[lit].tobytes() == image[lit].tobytes()
    assert image.tobytes() == before
    np.testing.assert_array_equal(band, BAND)


def test_result_is_not_clipped():
    image = np.uint8(WHOLE * 2)
    image[48, 48] = 250
    assert remove_shadow(image, BAND)[48, 48] == pytest.approx(250 / 0.4, rel=0.05)


def test_zeros_and_negative_noise_are_scaled_like_the_rest():
    image = IMAGE.copy()
    image[45:48, 45:48], image[50, 50] = 0, -2
    result = remove_shadow(image, BAND)
    assert_relit(result, TRUTH)
    assert not result[45:48, 45:48].any()
    assert result[50, 50] == pytest.approx(-5, rel=0.05)


@both_texture_modes
@pytest.mark.parametrize("value", [4095, 1e7], ids=["saturated", "hot"])
def test_bright_pixels_do_not_set_the_gain(value, keep_texture):
    image = IMAGE.copy()
    hot = np.random.default_rng(0).random(image.shape) < 0.004
    image[hot] = value
    result = remove_shadow(image, BAND, keep_texture=keep_texture)
    clean = remove_shadow(IMAGE, BAND, keep_texture=keep_texture)
    np.testing.assert_allclose(result[~hot & ~BAND], clean[~hot & ~BAND], 0.03)
    assert np.quantile(abs(result / clean - 1)[~hot & BAND], 0.99) < 0.3


@both_texture_modes
@pytest.mark.filterwarnings("ignore:The gain at")
@pytest.mark.parametrize("seed", range(3))
def test_noise_in_the_dark_does_not_set_the_gain(seed, keep_texture):
    rng, distance = np.random.default_rng(seed), blob((256, 256))
    centres = rng.random((256, 256)) < 2e-4
    centres[[58, 128, 197], [128, 58, 128]] = True  # Only these can tell the gain.
    cells = ndimage.distance_transform_edt(~centres) < 11
    truth = 1000 * ndimage.gaussian_filter(cells.astype(float), 1.5)
    image = shade(truth, distance < 0, 0.4, 0.7) + rng.normal(0, 10, truth.shape)
    result = remove_shadow(image, abs(distance) < 2.5, keep_texture=keep_texture)
    bright = (truth > 900) & (distance < -4)
    assert median_ratio(result, truth, bright) == pytest.approx(1, abs=0.12)


@both_texture_modes
def test_missing_values_stay_and_do_not_spread(keep_texture):
    image = IMAGE.copy()
    holes = np.random.default_rng(1).random(image.shape) < 0.01
    image[holes] = np.resize([np.nan, np.inf, -np.inf], holes.sum())
    image[18:28, 44:52] = np.nan
    finite = np.isfinite(image)
    result = remove_shadow(image, BAND, keep_texture=keep_texture)
    np.testing.assert_array_equal(result[~finite], image[~finite])
    assert np.isfinite(result[finite]).all()
    where = finite & ~BAND
    np.testing.assert_allclose(result[where], remove_shadow(IMAGE, BAND)[where], 0.03)


def test_dark_level_comes_off_first_for_each_channel():
    dark = np.array([100, 500])[:, None, None]
    result = remove_shadow(IMAGE + dark, BAND, channel_axis=0, dark_level=[100, 500])
    for channel in result - dark:
        np.testing.assert_allclose(channel, remove_shadow(IMAGE, BAND), 1e-3)


@pytest.mark.parametrize("value", [0, -3, np.nan])
def test_channel_with_no_light_is_unchanged(value):
    image = np.stack([IMAGE, np.full(IMAGE.shape, value)])
    result = remove_shadow(image, BAND, channel_axis=0, keep_texture=True)
    np.testing.assert_array_equal(result[1], image[1])
    assert_relit(result[0], TRUTH)


def test_shadow_clipped_to_black_gets_a_warning():
    image = np.where(blob(IMAGE.shape) < 0, 0, IMAGE)
    with pytest.warns(OsmosisWarning, match="black"):
        remove_shadow(image, BAND)


def test_any_non_zero_label_is_boundary():
    labels = BAND * np.random.default_rng(0).choice([-1, 2, 256], BAND.shape)
    np.testing.assert_array_equal(
        remove_shadow(IMAGE, labels), remove_shadow(IMAGE, BAND)
    )


def test_picked_reference_is_kept_and_the_rest_follows():
    result = remove_shadow(IMAGE, BAND, reference=(48, 48))
    shadow = inside(IMAGE.shape)
    np.testing.assert_array_equal(result[shadow], IMAGE[shadow])
    lit = outside(IMAGE.shape)
    assert median_ratio(result, TRUTH, lit) == pytest.approx(0.4, rel=0.04)


def test_mean_can_be_kept():
    result = remove_shadow(IMAGE, BAND, reference="mean")
    assert result.mean() == pytest.approx(IMAGE.mean(), rel=1e-5)
    assert_relit(result * TRUTH.mean() / IMAGE.mean(), TRUTH)


def test_gain_that_the_image_cannot_tell_gets_a_warning():
    rng, distance = np.random.default_rng(0), blob((200, 200))
    centres = np.zeros((200, 200), bool)
    centres[[100, 37, 100], [100, 100, 163]] = True  # Two cells graze the edge.
    cells = ndimage.distance_transform_edt(~centres) < 11
    truth = 1000 * ndimage.gaussian_filter(cells.astype(float), 1.5)
    image = shade(truth, distance < 0, 0.4, 0.7) + rng.normal(0, 10, truth.shape)
    with pytest.warns(OsmosisWarning, match="uncertain"):
        remove_shadow(image, abs(distance) < 2.5)


@pytest.mark.parametrize("value", [1000, 65535])
def test_saturated_object_on_the_edge_does_not_set_the_gain(value):
    image = IMAGE.copy()
    image[40:56, 12:34] = value
    assert_relit(remove_shadow(image, BAND), TRUTH)


def test_dark_level_above_the_signal_gets_a_warning():
    with pytest.warns(OsmosisWarning, match="above the dark level"):
        remove_shadow(IMAGE, BAND, dark_level=1000)


@pytest.mark.parametrize("value", [np.nan, 0])
def test_mean_is_kept_beside_missing_and_black_pixels(value):
    image = IMAGE.copy()
    image[:15] = value
    result = remove_shadow(image, BAND, preset="paper")
    assert np.nanmean(result) == pytest.approx(np.nanmean(image), rel=1e-5)


def test_masked_pixels_are_missing_and_nan_is_no_paint():
    image = np.ma.masked_array(IMAGE, np.eye(96))
    np.testing.assert_array_equal(
        remove_shadow(image, np.where(BAND, 1, np.nan)[..., None]),
        remove_shadow(image.filled(np.nan), BAND),
    )


def test_dark_patch_of_a_guide_is_followed():
    guide = TRUTH.copy()
    guide[:5, :5] = 1e-3
    result = remove_shadow(IMAGE, None, guide=guide, preset="isotropic")
    np.testing.assert_allclose(result, guide * IMAGE.mean() / guide.mean(), 1e-4)


@pytest.mark.parametrize("fill", [np.inf, np.finfo("f4").min, np.finfo("f4").max])
def test_fill_values_stay_and_raise_no_warning_of_numpy(fill):
    view = np.kron(np.random.default_rng(0).uniform(500, 900, (8, 8)), np.ones((8, 8)))
    planes = np.float32(view * np.linspace(1, 0.5, 4)[:, None, None])
    planes[:, 5:9, 5:19] = fill
    with np.errstate(over="raise", invalid="raise"):
        result = level_stack(planes, dark_level=0)
    np.testing.assert_allclose(result[-1], planes[0], rtol=1e-3)


def test_values_too_large_to_sum_are_refused():
    with pytest.raises(ValueError, match=r"too large.*Divide it"):
        level_stack(np.random.default_rng(0).uniform(1, 2, (3, 16, 16)) * 1e300)
