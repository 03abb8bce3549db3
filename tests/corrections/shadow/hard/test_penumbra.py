"""With snapping and texture, the light across the edge is divided out."""

import numpy as np
import pytest
from helpers import may_warn, mild_texture, rms
from scipy import ndimage, special

from benchmarks import penumbras
from benchmarks.cases import texture
from napari_aniso_osmosis import evolve, measure_shadows, remove_shadow
from napari_aniso_osmosis.corrections.shadow.hard.findings import UncertainGain
from napari_aniso_osmosis.samples.simulation import blob

SHAPE = 160, 176
TRUTH, DISTANCE = mild_texture(SHAPE), blob(SHAPE)
BAND, BEST = abs(DISTANCE) < 5, penumbras.BEST
LIGHT = 1 - 0.6 * special.ndtr(-DISTANCE / 2)


def error(result, truth=TRUTH, where=BAND):
    return rms((result / truth - 1)[where])


@may_warn(UncertainGain)
@pytest.mark.parametrize("blur", [0.7, 1.2, 2])
@pytest.mark.parametrize("profile", penumbras.PROFILES)
def test_the_band_keeps_what_was_recorded(profile, blur):
    truth, fine = texture(SHAPE), blob(tuple(3 * np.array(SHAPE))) < 0
    image = truth * (1 - 0.6 * penumbras.cover(fine, profile, blur))
    band = abs(DISTANCE) < 2 + 2 * blur
    divided = remove_shadow(image, band, dark_level=0, **BEST)
    filled = remove_shadow(image, band, dark_level=0)
    assert error(divided, truth, band) < error(filled, truth, band) / 2


def test_a_spot_that_lies_wholly_under_the_paint_keeps_its_light():
    spot = np.zeros(SHAPE)
    spot[80, np.argmin(abs(DISTANCE[80]))] = 1000
    spot = ndimage.gaussian_filter(spot, 1)
    with_spot, without = (
        remove_shadow(truth * LIGHT, BAND, dark_level=0, **BEST)
        for truth in (TRUTH + spot, TRUTH)
    )
    assert (with_spot - without)[spot > 0].sum() == pytest.approx(1000, rel=0.1)


def test_the_lit_part_keeps_its_bits_and_the_shadow_has_one_gain():
    image = TRUTH * LIGHT
    result = remove_shadow(image, BAND, **BEST)
    np.testing.assert_array_equal(result[DISTANCE > 9], image[DISTANCE > 9])
    np.testing.assert_allclose((result / image)[DISTANCE < -9], 2.5, 0.015)
    table = measure_shadows(image, BAND, **BEST)
    assert table["gain_low"][1] < 2.5 < table["gain_high"][1] < 2.65


@pytest.mark.parametrize("kind", ["across a corner", "with a hole", "two depths"])
def test_each_layout_of_regions(kind):
    rows, columns = np.indices(SHAPE)
    edges = {
        "across a corner": [(0.5, (rows + 0.4 * columns - 70) / np.hypot(1, 0.4))],
        "with a hole": [(0.5, abs(np.hypot(rows - 80, columns - 88) - 40) - 18)],
        "two depths": [
            (0.6, np.hypot(rows - 45, columns - 45) - 30),
            (0.4, np.hypot(rows - 115, columns - 125) - 30),
        ],
    }[kind]
    light = np.prod([1 - lost * special.ndtr(-far / 1.5) for lost, far in edges], 0)
    band = np.any([abs(far) < 4 for _, far in edges], 0)
    result = remove_shadow(TRUTH * light, band, mask_kind="boundary", **BEST)
    assert error(result, where=light < 0.99) < 0.015


def test_a_shadow_that_deepens_to_one_side():
    light = 1 - (1 - LIGHT) * np.linspace(0.65, 1.35, SHAPE[1])
    assert error(remove_shadow(TRUTH * light, BAND, **BEST), where=light < 0.99) < 0.05


def test_channels_with_their_own_depth_holes_and_no_light():
    image = np.array([TRUTH * LIGHT, TRUTH * (1 + LIGHT) / 2, 0 * TRUTH])
    holes = np.random.default_rng(0).random(SHAPE) < 0.01
    image[0, holes] = np.nan
    result = remove_shadow(image, BAND, channel_axis=0, dark_level=0, **BEST)
    assert np.isnan(result[0, holes]).all()
    whole = remove_shadow(TRUTH * LIGHT, BAND, dark_level=0, **BEST)
    assert error(result[0], where=BAND & ~holes) < 1.5 * error(whole)
    assert error(result[1]) < 0.015
    assert not result[2].any()


def test_the_time_steps_end_in_the_result():
    image = TRUTH * LIGHT
    *steps, last = (frame for _, frame in evolve(image, BAND, **BEST))
    np.testing.assert_array_equal(last, remove_shadow(image, BAND, **BEST))
    distances = [rms(frame - last) for frame in steps]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 0.01 * rms(image - last)


def test_a_scratch_under_other_paint_is_still_filled_in():
    image, band = TRUTH * LIGHT, BAND.copy()
    image[12:14, 30:90], band[10:16, 28:92] = 10, True
    result = remove_shadow(image, band, dark_level=0, **BEST)
    assert error(result, where=image == 10) < 0.15


@pytest.mark.parametrize(
    "settings",
    [{"reference": (80, 88)}, {"reference": "mean"}, {"same_in": "both"}],
    ids=str,
)
def test_other_references_and_pooling(settings):
    stack = np.broadcast_to(TRUTH * LIGHT, (2, 2, *SHAPE))
    result = remove_shadow(
        stack, BAND, channel_axis=1, dark_level=0, **BEST, **settings
    )
    level = {(80, 88): 0.4, "mean": LIGHT.mean()}.get(settings.get("reference"), 1)
    assert error(result[1, 1] / level, where=LIGHT > 0) < 0.02


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_hot_pixels_at_any_scale(scale):
    hot = np.random.default_rng(0).random(SHAPE) < 0.003
    image = scale * np.where(hot, 1e7, TRUTH * LIGHT)
    result = remove_shadow(image, BAND, dark_level=0, **BEST) / scale
    assert error(result, where=~hot & (LIGHT < 0.99)) < 0.03


@pytest.mark.parametrize("blur", [0.01, 12])
def test_a_drawing_with_the_sharpest_and_a_very_wide_edge(blur):
    distance = blob((400, 400))
    image = 100 - 60 * special.ndtr(-distance / blur)
    result = remove_shadow(image, abs(distance) < 3 + 2 * blur, **BEST)
    assert np.quantile(abs(result - 100), 0.999) < 3
