"""Fields that are known: given, measured or saved."""

import json

import dask.array as da
import numpy as np
import pytest
from rates import passes

from benchmarks.mosaics import error, specimens, stitched
from napari_aniso_osmosis import (
    FlatField,
    OsmosisWarning,
    flatten_field,
    level_mosaic,
    load_flat_field,
    save_flat_field,
)
from napari_aniso_osmosis.corrections.shading.detail import integrated
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.samples.simulation import frame_light, shade

RNG = np.random.default_rng(0)
LIGHT = frame_light((96, 96), RNG, 1)
DARK = RNG.uniform(90, 110, LIGHT.shape)
SPECIMEN = RNG.uniform(100, 900, (3, *LIGHT.shape))


@pytest.mark.parametrize("stacked", [np.asarray, da.asarray])
def test_references_give_back_the_specimen(stacked):
    wobble = np.array([-3.0, 3.0])[:, None, None]
    field = FlatField.from_references(
        stacked(DARK + 2000 * LIGHT + wobble), stacked(DARK - wobble)
    )
    result = flatten_field(DARK + SPECIMEN * LIGHT, field)
    np.testing.assert_allclose(result, DARK.mean() + SPECIMEN * LIGHT.mean())


def test_dead_pixels_take_their_neighbours_light():
    bright = DARK + 2000 * LIGHT
    bright[3, 3], bright[9, :], bright[20, 20] = 0, DARK[9], np.nan
    field = FlatField.from_references(bright, DARK)
    np.testing.assert_allclose(field.flat, LIGHT / LIGHT.mean(), rtol=0.1)


def test_saturated_reference_warns():
    bright = RNG.poisson(4400 * LIGHT).clip(0, 4095)
    with pytest.warns(OsmosisWarning, match="saturated"):
        FlatField.from_references(bright)


def test_colour_references_and_frames_need_no_axis():
    light = np.dstack([LIGHT, LIGHT**2, LIGHT.T])
    field = FlatField.from_references([10 + 200 * light] * 2, 10)
    result = flatten_field(10 + 50 * light, field)
    np.testing.assert_allclose(result / (10 + 50 * light.mean(axis=(0, 1))), 1)


def test_offset_fills_in_for_a_missing_dark_field_only():
    frame = 100 + 50 * LIGHT
    assert np.ptp(flatten_field(frame, FlatField(LIGHT), dark_level=100)) < 1e-9
    with pytest.warns(OsmosisWarning, match="its own dark field"):
        assert np.ptp(flatten_field(frame, FlatField(LIGHT, 100), dark_level=7)) < 1e-9


@pytest.mark.parametrize(
    ("make", "arguments", "message"),
    [
        (FlatField.from_references, (LIGHT, DARK[1:]), "same size and channels"),
        (FlatField.from_references, (DARK, DARK + 500), "swapped"),
        (FlatField.from_references, ([1, 2, 3],), "Pass an image"),
        (FlatField, (LIGHT - 1,), "must be positive"),
        (FlatField, (LIGHT, DARK[1:]), "shape of one frame"),
        (FlatField, (np.ones((2, 2, 9, 9)),), "shape of one frame"),
    ],
)
def test_mistakes(make, arguments, message):
    with pytest.raises(ValueError, match=message):
        make(*arguments)


@pytest.mark.parametrize("axis", [None, 0, 2])
def test_saved_field_comes_back(axis, tmp_path):
    flat, dark, names = LIGHT, DARK, ["<b>DAPI"]
    if axis is not None:
        flat, dark = np.stack([LIGHT, LIGHT.T], axis), np.stack([DARK, DARK.T], axis)
        names.append("ГФП")
    save_flat_field(tmp_path / "a.tif", field := FlatField(flat, dark, channels=names))
    back = load_flat_field(str(tmp_path / "a.tif"))
    np.testing.assert_allclose([back.flat, back.dark], [field.flat, field.dark], 1e-6)
    assert back.channels == tuple(names)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"format_version": 3}, "Upgrade"),
        ({"format_version": 2, "channels": ["a", "b"]}, "do not match"),
        ({"format_version": 2, "channel_axis": "x"}, "do not match"),
    ],
)
def test_damaged_record(record, message, tmp_path):
    text = json.dumps({"format": "napari-aniso-osmosis fields"} | record)
    stored = Stored(np.ones((2, 1, 9, 9), "f4"), "QCYX", settings=text)
    formats.write(tmp_path / "a.tif", stored, None)
    with pytest.raises(ValueError, match=message):
        load_flat_field(tmp_path / "a.tif")


@passes(7, of=10)
def test_field_of_raw_tiles_levels_their_mosaic(seed):
    light = frame_light(LIGHT.shape, np.random.default_rng(seed), 1)
    truth = specimens()["retina"][:176, :264]
    image = truth * np.tile(light[4:-4, 4:-4], (2, 3))
    result = level_mosaic(image, 88, field=FlatField(light))
    assert error(result, truth) < 0.02 < 0.1 < error(image, truth)


def test_field_smaller_than_the_tiles_is_refused():
    image = np.tile(LIGHT[4:-4, 4:-4], (2, 3))
    with pytest.raises(ValueError, match="40 x 40 pixels, and the tiles are 88 x 88"):
        level_mosaic(image, 88, field=FlatField(LIGHT[:40, :40]))


def test_dust_in_each_tile_of_a_mosaic_goes():
    truth, rng = specimens()["histology"], np.random.default_rng(1)
    rows, columns = np.indices(truth.shape) % 160
    dust = shade(np.ones(truth.shape), np.hypot(rows - 60, columns - 90) < 12, 0.7, 2)
    result = level_mosaic(stitched(truth, rng, (6, 6))[0] * dust, 160)
    left = result / truth / np.median(result / truth)
    assert left[dust < 0.72].mean() == pytest.approx(1, abs=0.06)
    assert error(result, truth) < 0.025


def test_integration_is_the_least_squares_solution():
    slopes, count = RNG.normal(size=(2, 5, 7)).astype("f4"), 35
    cells = np.eye(count).reshape(5, 7, count)
    matrix = np.vstack([np.diff(cells, axis=it).reshape(-1, count) for it in (0, 1)])
    wanted = np.r_[slopes[0, :-1].ravel(), slopes[1, :, :-1].ravel()]
    found = integrated(slopes, np.eye(2, dtype=int), np.ones(2))
    np.testing.assert_allclose(
        found.ravel(), np.linalg.lstsq(matrix, wanted)[0], atol=1e-5
    )
