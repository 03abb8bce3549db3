"""Shadows with no edge, against known truths."""

import dask.array as da
import numpy as np
import pytest
from helpers import mild_texture
from rates import passes
from scipy import ndimage

from benchmarks.soft import bleached, error, sparse
from napari_aniso_osmosis import OsmosisWarning, evolve, measure_shadows, remove_shadow
from napari_aniso_osmosis.samples.simulation import blob, shade

SHAPE = (200, 220)
DISTANCE, (ROWS, COLUMNS) = blob(SHAPE, 0.2), np.indices(SHAPE)
AREA = DISTANCE < 40
CELLS = np.hypot(ROWS % 31 - 15, COLUMNS % 37 - 18) < 5
TRUTH = (
    mild_texture(SHAPE) ** 0.5
    * 10
    * (1 - 0.5 * ndimage.gaussian_filter(CELLS * 1.0, 0.7))
)
IMAGE = shade(TRUTH, DISTANCE < 0, 0.4, 12)


def soft(image, area=AREA, **options):
    return remove_shadow(image, area, mask_kind="soft", **options)


@pytest.mark.parametrize("light", [0.3, 0.7, 1.8])
def test_light_goes_and_cells_stay(light):
    image = shade(TRUTH, DISTANCE < 0, light, 12)
    result = soft(image)
    assert error(result, AREA, TRUTH) < 0.03
    assert result[~AREA].tobytes() == image[~AREA].tobytes()
    assert abs(result / image - 1)[AREA & (DISTANCE > 39)].max() < 0.005
    contrast = [
        it[CELLS & AREA].mean() / it[~CELLS & AREA].mean() for it in (result, TRUTH)
    ]
    assert contrast[0] == pytest.approx(contrast[1], rel=0.02)


def test_bleached_spot():
    image, area, truth = bleached(0)
    assert error(soft(image, area), area, truth) < 0.005


@pytest.mark.filterwarnings("ignore:The mean gain")
def test_area_on_three_borders():
    image = TRUTH * (1 - 0.7 / (1 + np.exp((170 - COLUMNS - 0.1 * ROWS) / 9)))
    assert error(soft(image, COLUMNS > 90), COLUMNS > 90, TRUTH) < 0.03


def test_large_object_with_an_edge_keeps_its_contrast():
    truth = 100 * (
        1
        - 0.5
        * ndimage.gaussian_filter(1.0 * (np.hypot(ROWS - 90, COLUMNS - 120) < 22), 0.7)
    )
    image = shade(truth, DISTANCE < 0, 0.4, 12) + np.random.default_rng(0).normal(
        0, 0.5, SHAPE
    )
    assert error(soft(image), AREA, truth) < 0.04


def test_core_with_no_signal_stays_dark_and_is_reported():
    image = shade(TRUTH, DISTANCE < 0, 0, 9) + np.random.default_rng(0).normal(
        0, 3, SHAPE
    )
    with pytest.warns(OsmosisWarning) as caught:
        result = soft(image)
    assert "holds no signal" in str(caught[0].message)
    assert result[DISTANCE < -20].std() < 1.2 * image[DISTANCE < -20].std()
    assert error(result, AREA & (DISTANCE > 5), TRUTH) < 0.15


@pytest.mark.slow
def test_fixed_shadow_is_estimated_from_all_planes():
    rng = np.random.default_rng(0)
    truths = 100 * np.exp(
        8 * ndimage.gaussian_filter(rng.normal(size=(20, *SHAPE)), (0, 8, 8))
    )
    stack = truths * (IMAGE / TRUTH)
    together = soft(stack, fixed_shadow=True)
    gains = together / stack
    np.testing.assert_allclose(gains, [gains[0]] * 20, 1e-5)
    with pytest.warns(OsmosisWarning, match="set same_in to"):
        apart = soft(stack[:4])
    assert error(together, AREA, truths) < min(
        0.08, error(apart, AREA, truths[:4]) / 1.5
    )


def test_colour_offset_and_missing_pixels():
    lights = np.array([0.3, 0.5, 0.7])
    image = 500 + shade(np.dstack([TRUTH] * 3), DISTANCE < 0, tuple(lights), 12)
    image[95:105, 60:70] = np.nan
    result = soft(image, channel_axis=-1, dark_level=500) - 500
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    valid = AREA & np.isfinite(image[..., 0])
    assert max(error(result[..., at], valid, TRUTH) for at in range(3)) < 0.03


def test_offset_is_found_or_warned_of():
    image = np.random.default_rng(0).poisson(3 * IMAGE) + 1000
    assert error(soft(image, dark_level="auto") - 1000, AREA & CELLS, 3 * TRUTH) < 0.15
    with pytest.warns(OsmosisWarning, match="camera offset"):
        soft(image, dark_level=0)


def test_volume():
    distance = blob((48, 56, 56), 0.16)
    truth = mild_texture(distance.shape) ** 0.3
    image = shade(truth, distance < 0, 0.4, 4)
    assert (
        error(soft(image, distance < 13, spatial_ndim=3), distance < 13, truth) < 0.04
    )


def test_lazy_stack_and_table():
    stack = np.stack([IMAGE, 2 * IMAGE])
    result = soft(da.from_array(stack, (1, 70, 90)))
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result, soft(stack))
    table = measure_shadows(IMAGE, AREA, mask_kind="soft")
    assert table["pixels"].tolist() == [(~AREA).sum(), AREA.sum()]
    assert (
        table["gain_low"][1]
        < TRUTH[AREA].sum() / IMAGE[AREA].sum()
        < table["gain_high"][1]
    )


def test_time_steps_lift_the_shadow():
    frames = [frame for _, frame in evolve(IMAGE, AREA, mask_kind="soft")]
    centre = [frame[DISTANCE < -20].mean() for frame in frames]
    assert len(frames) > 5
    assert (np.diff(centre) > -0.1).all()
    assert centre[0] == pytest.approx(IMAGE[DISTANCE < -20].mean(), rel=0.02)
    np.testing.assert_array_equal(frames[-1], soft(IMAGE))


@pytest.mark.parametrize(
    ("image", "mask", "kind", "message"),
    [
        (IMAGE, AREA, "auto", "Set mask_kind to 'soft'"),
        (IMAGE, AREA, "regions", "Set mask_kind to 'soft'"),
        (IMAGE, AREA, "boundary", "objects under it were erased"),
        (IMAGE, abs(DISTANCE) < 3, "auto", "Set mask_kind to 'soft_edge'"),
        (TRUTH, AREA, "soft", "Next to nothing changed"),
        (TRUTH, COLUMNS == 9, "soft", "Next to nothing changed"),
    ],
)
def test_a_mask_of_the_wrong_kind_gets_the_remedy(image, mask, kind, message):
    with pytest.warns(OsmosisWarning) as caught:
        remove_shadow(image, mask, mask_kind=kind)
    assert any(message in str(it.message) for it in caught)


@passes(7, of=10)
def test_a_boundary_round_no_shadow_is_said_to_change_nothing(seed):
    with pytest.warns(OsmosisWarning) as caught:
        remove_shadow(mild_texture(SHAPE, seed), abs(DISTANCE) < 3, mask_kind="auto")
    assert any("Next to nothing changed" in str(it.message) for it in caught)


def test_band_on_a_soft_edge_can_be_used():
    result = remove_shadow(IMAGE, abs(DISTANCE) < 3, mask_kind="soft_edge")
    assert error(result, AREA, TRUTH) < 0.04


@pytest.mark.parametrize("seed", range(3))
def test_sparse_bright_objects_are_relit_with_their_background(seed):
    image, area, truth = sparse(seed)
    result = remove_shadow(image, area, mask_kind="soft", dark_level=0)
    assert error(result, area, truth) < 0.06
