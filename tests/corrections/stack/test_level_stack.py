"""`level_stack`, against a known light."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.frames import OFFSET, Fade, fade, record, specimens
from napari_aniso_osmosis import OsmosisWarning, level_stack
from napari_aniso_osmosis.corrections.stack.ratios import Ratio, commonest
from napari_aniso_osmosis.corrections.stack.series import adjusted

pytestmark = pytest.mark.slow
SPECIMENS = specimens()
SERIES = fade(SPECIMENS["histology"], 0, 20, 128)
SCENE = 4 * SPECIMENS["histology"][:128, :128]


@pytest.mark.parametrize("name", SPECIMENS)
@pytest.mark.parametrize("seed", range(2))
def test_gains_follow_the_light_and_not_the_rise(name, seed):
    made = fade(SPECIMENS[name], seed, side=256)
    assert made.error(level_stack(made.planes)) < 0.015 < 0.2 < made.error(made.planes)


def test_first_plane_and_offset_stay():
    result = level_stack(SERIES.planes, dark_level=OFFSET)
    np.testing.assert_array_equal(result[0], SERIES.planes[0])
    gains = (result - OFFSET) / (SERIES.planes - np.float32(OFFSET))
    assert np.ptp(gains, axis=(1, 2)).max() < 1e-4


def test_offset_is_found_from_the_fade_alone():
    planes = OFFSET + SERIES.light[:, None, None] * SCENE
    assert Fade(planes, SERIES.light).error(level_stack(planes)) < 0.005


def test_mask_names_the_steady_part_when_most_rises():
    steady = np.zeros(SCENE.shape, bool)
    steady[10:40, 90:120] = True
    rise = np.where(steady, 1, np.linspace(1, 2, 20)[:, None, None])
    planes = record(
        SCENE * rise * SERIES.light[:, None, None], np.random.default_rng(0)
    )
    made, painted_once = Fade(planes, SERIES.light), np.zeros(planes.shape, bool)
    painted_once[7] = steady
    assert made.error(level_stack(planes, dark_level=OFFSET)) > 0.15
    for mask in (steady, painted_once):
        assert made.error(level_stack(planes, mask=mask, dark_level=OFFSET)) < 0.005


def test_protein_that_disperses_is_no_change_of_light():
    spot = np.zeros(SCENE.shape)
    spot[50:70, 50:70] = 4000
    planes = [ndimage.gaussian_filter(spot, it) for it in np.geomspace(2, 25, 20)]
    planes = record(np.array(planes) + 50, np.random.default_rng(0))
    result = level_stack(planes, dark_level=OFFSET)
    assert Fade(planes, np.ones(20)).error(result) < 0.05


def test_blank_planes_stay_and_are_named():
    planes, others = SERIES.planes.copy(), np.r_[1:7, 8:20]
    planes[0], planes[7] = record(0 * SCENE, np.random.default_rng(0)), 0
    with pytest.warns(OsmosisWarning, match="planes 0, 7"):
        result = level_stack(planes)
    np.testing.assert_array_equal(result[[0, 7]], planes[[0, 7]])
    assert Fade(planes[others], SERIES.light[others]).error(result[others]) < 0.015


def test_steady_stack_is_unchanged():
    planes = record(np.tile(SCENE, (12, 1, 1)), np.random.default_rng(0))
    with pytest.warns(OsmosisWarning, match="equally bright already"):
        np.testing.assert_array_equal(level_stack(planes), planes)


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_any_axis(axis):
    result = level_stack(np.moveaxis(SERIES.planes, 0, axis), axis)
    np.testing.assert_allclose(np.moveaxis(result, axis, 0), level_stack(SERIES.planes))


@pytest.mark.parametrize("channel_axis", [1, None])
def test_channels_and_positions_have_their_own_gains(channel_axis):
    other = fade(SPECIMENS["retina"], 1, 20, 128, end=0.7)
    planes = np.stack([SERIES.planes, other.planes], 1)
    result = level_stack(planes, channel_axis=channel_axis, dark_level=OFFSET)
    assert max(SERIES.error(result[:, 0]), other.error(result[:, 1])) < 0.015


def test_volumes_share_one_gain():
    planes = np.stack([SERIES.planes, SERIES.planes // 2 + 50], 1)
    result = level_stack(planes, spatial_ndim=3, dark_level=OFFSET)
    gains = (result[..., 9, 9] - OFFSET) / (planes[..., 9, 9] - np.float32(OFFSET))
    np.testing.assert_allclose(gains[:, 0], gains[:, 1], 1e-5)
    assert SERIES.error(result[:, 0]) < 0.015


def test_lazy_stack_gives_the_same_pixels():
    result = level_stack(da.from_array(SERIES.planes, (3, 64, 64)))
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result, level_stack(SERIES.planes))


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (SCENE, {}, "single plane"),
        (SERIES.planes, {"axis": 5}, "no axis of the stack"),
        (SERIES.planes, {"axis": 0.5}, "axis must be"),
        (SERIES.planes, {"mask": 0 * SCENE}, "mask is empty"),
        (SERIES.planes, {"mask": SCENE[1:]}, "differs from the image"),
    ],
)
def test_mistakes(image, options, message):
    with pytest.raises(ValueError, match=message):
        level_stack(image, **options)


@pytest.mark.parametrize("seed", range(5))
def test_mode_ignores_a_large_minority(seed):
    rng = np.random.default_rng(seed)
    values = np.r_[rng.normal(0.3, 0.01, 600), rng.normal(0.5, 0.01, 400)]
    assert commonest(values, np.ones(1000))[0] == pytest.approx(0.3, abs=0.002)


def test_adjustment_outvotes_a_wrong_pair():
    logs = np.append(0, np.random.default_rng(0).normal(0, 0.2, 11))
    pairs = [(a, b) for a in range(12) for b in range(a + 1, min(a + 4, 12))]
    ratios = {(a, b): Ratio(logs[b] - logs[a], 1e-4) for a, b in pairs}
    ratios[3, 4] = Ratio(1.0, 1e-4)
    np.testing.assert_allclose(adjusted(12, ratios).logs, logs, atol=2e-3)
