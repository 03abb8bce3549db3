"""The masks that people really have."""

import logging
import re

import numpy as np
import pytest
from helpers import (
    assert_relit,
    inside,
    median_ratio,
    mild_texture,
    outside,
    rms,
    scene,
)

from napari_aniso_osmosis import OsmosisWarning, outline, remove_shadow
from napari_aniso_osmosis.samples.simulation import blob, shade

SHAPE = (160, 160)
IMAGE, BAND, TRUTH = scene(SHAPE)
FILLED = blob(SHAPE) < 0


def places(warning):
    return np.array(re.findall(r"\((\d+), (\d+)\)", str(warning.message)), int)


@pytest.mark.parametrize("width", [1, 2, 5, 8])
def test_outline_has_its_width_and_spares_the_border(width):
    regions = np.zeros((20, 30), int)
    regions[:, 15:] = 7
    band = outline(regions, width=width)
    assert (band == band[0]).all()
    assert np.flatnonzero(band[0]).tolist() == [
        15 - width // 2 + step for step in range(width)
    ]


def test_label_image_levels_a_mosaic():
    tiles = np.arange(1, 17).reshape(4, 4).repeat(40, 0).repeat(40, 1)
    light = np.random.default_rng(0).uniform(0.5, 1, 17)
    light[1] = 1
    image = TRUTH * light[tiles]
    result = remove_shadow(image, outline(tiles, width=2), reference=(5, 5))
    for tile in range(1, 17):
        assert median_ratio(result, TRUTH, tiles == tile) == pytest.approx(1, abs=0.05)
    with pytest.warns(OsmosisWarning, match="filled"):
        recognised = remove_shadow(image, tiles, reference=(5, 5), width=2)
    np.testing.assert_allclose(recognised, result, 1e-3)


@pytest.mark.parametrize("blur", [0.5, 2, 4])
def test_measured_band_covers_the_penumbra_of_a_displaced_region(blur):
    distance = blob(SHAPE)
    image = shade(TRUTH, distance < 0, 0.4, blur)
    band = outline(np.roll(FILLED, 2, axis=0), image)
    assert band[abs(distance) < 1.3 * blur].mean() > 0.97
    assert not band[abs(distance) > 3.5 * blur + 4].any()


def test_measured_band_follows_the_penumbra_locally():
    hard, soft = (shade(TRUTH, FILLED, 0.4, blur) for blur in (0.5, 3.5))
    band = outline(FILLED, np.hstack([hard[:, :80], soft[:, 80:]]))
    assert band[:, 100:].sum() > 2 * band[:, :60].sum()


def test_filled_region_is_recognised_unless_overruled():
    with pytest.warns(OsmosisWarning, match="filled regions, so they were outlined"):
        result = remove_shadow(IMAGE, FILLED)
    core = inside(SHAPE, 8)
    np.testing.assert_allclose(result[core], TRUTH[core], 0.05)
    np.testing.assert_array_equal(
        remove_shadow(IMAGE, FILLED, mask_kind="regions"), result
    )
    with pytest.warns(OsmosisWarning, match="encloses nothing"):
        inpainted = remove_shadow(IMAGE, FILLED, mask_kind="boundary")
    assert rms((inpainted - TRUTH)[core]) > 5 * rms((result - TRUTH)[core])


@pytest.mark.parametrize("half_width", [2, 6, 14])
def test_strokes_are_not_taken_for_filled_regions(half_width):
    band = abs(blob(SHAPE)) < half_width
    np.testing.assert_array_equal(
        remove_shadow(IMAGE, band), remove_shadow(IMAGE, band, mask_kind="boundary")
    )


@pytest.mark.parametrize("gap", [1, 6, 12])
def test_small_gap_is_closed(gap, caplog):
    band = BAND.copy()
    band[:80, 76 : 76 + gap] = False
    with caplog.at_level(logging.INFO, "napari_aniso_osmosis"):
        assert_relit(remove_shadow(IMAGE, band), TRUTH)
    assert "Closed a gap" in caplog.text


def test_stroke_that_stops_short_of_the_border_is_closed():
    rows = np.indices(SHAPE)[0]
    band = abs(rows - 110) < 3
    band[:, :4] = band[:, -6:] = False
    result = remove_shadow(shade(TRUTH, rows >= 110, 0.5, 0.7), band)
    assert median_ratio(result, TRUTH, rows > 115) == pytest.approx(1, abs=0.04)


def test_open_stroke_gets_a_warning_with_its_ends():
    band = BAND.copy()
    band[:80, 55:105] = False
    with pytest.warns(OsmosisWarning, match="encloses nothing") as caught:
        remove_shadow(IMAGE, band)
    ends = sorted(places(caught[0]).tolist(), key=lambda end: end[1])
    np.testing.assert_allclose(ends, [[44, 54], [44, 105]], atol=6)


def test_thin_band_gets_a_warning():
    with pytest.warns(OsmosisWarning, match="too thin"):
        remove_shadow(*scene(SHAPE, half_width=1.5, blur=4)[:2])


def test_large_shadow_does_not_darken_the_image_in_silence():
    image = shade(TRUTH, ~FILLED, 0.4, 0.7)
    with pytest.warns(OsmosisWarning, match="went darker") as caught:
        remove_shadow(image, BAND)
    suggested = places(caught[0])[1]
    result = remove_shadow(image, BAND, reference=suggested)
    assert median_ratio(result, TRUTH, outside(SHAPE)) == pytest.approx(1, abs=0.04)


def test_bright_spot_is_dimmed():
    distance = blob(SHAPE, 0.12)
    result = remove_shadow(shade(TRUTH, distance < 0, 2.5, 0.7), abs(distance) < 3)
    assert median_ratio(result, TRUTH, distance < -3) == pytest.approx(1, abs=0.04)


def test_shadows_far_apart_and_nested_are_all_relit():
    truth = mild_texture((700, 700))
    rows, columns = np.indices(truth.shape)
    image, band = truth, np.zeros(truth.shape, bool)
    for row, column, radius in ((70, 70, 50), (70, 70, 20), (620, 690, 40)):
        distance = np.hypot(rows - row, columns - column) - radius
        image, band = shade(image, distance < 0, 0.5, 0.7), band | (abs(distance) < 3)
    np.testing.assert_allclose(remove_shadow(image, band)[~band], truth[~band], 0.1)


def test_labels_with_a_channel_axis_stay_apart():
    tiles = np.repeat([[1, 2, 3]], 40, axis=1).repeat(60, axis=0)
    image, labels = np.stack([120.0 / tiles] * 2), np.stack([tiles] * 2)
    options = {"channel_axis": 0, "width": 4}
    result = remove_shadow(
        image, labels, mask_kind="regions", reference=(0, 0), **options
    )
    np.testing.assert_allclose(result, 120, 1e-3)
    np.testing.assert_array_equal(outline(labels, **options), outline(tiles, width=4))


@pytest.mark.parametrize(("light", "reach"), [(0.4, 30), (0.9, 25)])
def test_generously_filled_stripe_is_recognised(light, reach):
    across = abs(np.indices(SHAPE)[1] - 90)
    with pytest.warns(OsmosisWarning, match="filled"):
        result = remove_shadow(shade(TRUTH, across < 25, light, 0.7), across < reach)
    assert rms((result / TRUTH)[across < 15] - 1) < 0.03


def test_open_stroke_that_touches_a_closed_one_gets_a_warning():
    rows, columns = np.indices((200, 200))
    left, right = (np.hypot(rows - 100, columns - at) - 40 for at in (60, 143))
    band = (abs(left) < 3) | (abs(right) < 3)
    band[85:115, 160:] = False
    with pytest.warns(OsmosisWarning, match="encloses nothing"):
        remove_shadow(np.where((left < 0) | (right < 0), 40.0, 100), band)


@pytest.mark.parametrize("streak", [0.4, 2.5])
def test_stroke_along_a_thin_streak_fills_it_and_is_not_called_open(streak, caplog):
    image, band = TRUTH.copy(), np.zeros(SHAPE, bool)
    image[79:82, 30:120] *= streak
    band[78:83, 27:123] = True
    with caplog.at_level(logging.INFO, "napari_aniso_osmosis"):
        assert rms((remove_shadow(image, band) / TRUTH)[band] - 1) < 0.06
    assert "Filled in the thin streaks" in caplog.text


def test_flecks_of_light_in_a_filled_mask_are_not_relit_but_objects_are():
    truth, shadow = TRUTH.copy(), FILLED.copy()
    shadow[38:48, 78:83] = shadow[90:95, 70:75] = False
    truth[70:76, 90:96] *= 6
    truth[100:106, 90:96] *= 1.6
    result = remove_shadow(shade(truth, shadow, 0.3, 0.5), FILLED, mask_kind="regions")
    assert abs(result / truth - 1).max() < 0.3
