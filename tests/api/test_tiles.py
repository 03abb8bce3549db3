"""Raw tiles, from rough positions to one picture, against a known truth."""

import dask.array as da
import numpy as np
import pytest
from rates import passes
from scipy import ndimage

from benchmarks.frames import OFFSET
from benchmarks.tiles import disagreement, scan
from napari_aniso_osmosis import FlatField, level_tiles, stitch_tiles
from napari_aniso_osmosis.corrections.shading.placed import adjustment, matching
from napari_aniso_osmosis.corrections.shading.placed.findings import (
    NoneRegistered,
    NotRegistered,
)
from napari_aniso_osmosis.corrections.shading.placed.registration import register

SIDE = 96
EVEN = {"field": FlatField(np.ones((SIDE, SIDE)), OFFSET)}


def texture(seed, shape=(420, 420)):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.2)
    return np.exp(0.2 * noise / noise.std())


def small(seed, grid=(3, 3), specimen=None, **how):
    specimen = texture(seed) if specimen is None else specimen
    how = {"overlap": 0.25, "vignetted": False} | how
    return scan(specimen, np.random.default_rng(seed), grid, SIDE, **how)


def missed(found, true):
    errors = found - true
    return np.hypot(*(errors - np.median(errors, axis=0)).T)


def registered(tiles, stage):
    return register(stage * 1.0, tiles.shape[1:], lambda at: tiles[at].astype("f4"))


@pytest.mark.parametrize("grid", [(3, 3), (1, 4), (2, 1)])
@passes(5, of=5)
def test_positions_are_found(seed, grid):
    own = small(seed, grid)
    assert missed(registered(own.tiles, own.stage).corners, own.corners).max() < 0.4


@pytest.mark.parametrize(
    "mounting", [[[1, 0], [0, -1]], [[-1, 0], [0, -1]], [[0, 1], [-1, 0]]]
)
def test_the_overlaps_tell_how_the_camera_is_mounted(mounting):
    own = small(0, (2, 3))
    found = registered(own.tiles, own.stage @ mounting)
    assert found.is_remounted
    assert missed(found.corners, own.corners).max() < 0.4


def test_long_strips_are_matched_to_a_fraction_of_a_pixel():
    whole = ndimage.gaussian_filter(texture(0, (1500, 200)), 1)
    moved = ndimage.shift(whole, (-7.3, -41.6))
    found = matching.best_shift(
        whole[:1400, :150], moved[:1400, :150], np.array([0, 30]), 40
    )
    np.testing.assert_allclose(found, (7.3, 41.6), atol=0.15)


@passes(10, of=10)
def test_unrelated_or_repeating_specimens_make_no_link(seed):
    stage = np.argwhere(np.ones((2, 3))) * 72
    sensor = np.random.default_rng(seed).normal(0, 0.2, SIDE)
    unrelated = np.array([texture(6 * seed + at, (SIDE, SIDE)) for at in range(6)])
    assert not registered(unrelated + sensor, stage).is_linked.any()
    lattice = small(seed, (2, 3), np.tile(texture(seed, (10, 10)), (42, 42)))
    assert not registered(lattice.tiles, lattice.stage).is_linked.any()


def test_empty_tile_keeps_its_place_and_is_named():
    own = small(0, slant=0, stage_error=1)
    own.tiles[4] = np.random.default_rng(0).poisson(700, (SIDE, SIDE))
    with pytest.warns(NotRegistered, match="1 of 9 .*: tile 5"):
        _, found = stitch_tiles(own.tiles, own.stage, return_positions=True, **EVEN)
    np.testing.assert_allclose(
        (found - own.stage)[4], (found - own.stage).mean(0), atol=0.6
    )


def test_tiles_that_only_touch_are_laid_as_given():
    own = small(0, (2, 2), overlap=0, slant=0, stage_error=0)
    with pytest.warns(NoneRegistered):
        assert stitch_tiles(own.tiles, own.stage, **EVEN).shape == (2 * SIDE, 2 * SIDE)


@pytest.mark.slow
@passes(3, of=4)
def test_light_goes_and_the_specimens_own_slope_stays(seed):
    specimen = texture(seed) * np.exp(np.linspace(0, 0.8, 420))
    own = small(seed, (4, 4), specimen, vignetted=True, spread=0)
    result = level_tiles(own.tiles, own.stage, dark_level=OFFSET)
    assert own.error(result) < 0.04  # Taking the slope for light would leave 18%.
    assert disagreement(result, own.corners) < 0.01


def test_even_tiles_stay_as_they_are():
    own = small(1, spread=0)
    np.testing.assert_allclose(level_tiles(own.tiles, own.stage), own.tiles, rtol=0.005)


def test_picture_is_the_specimen_in_each_channel_and_depth():
    own = small(2)
    specimens = np.array([[texture(2 * z + c) for c in (0, 1)] for z in range(3)])
    gains = np.random.default_rng(0).lognormal(0, 0.2, (9, 1, 2, 1, 1))
    crops = [specimens[..., y : y + SIDE, x : x + SIDE] for y, x in own.corners]
    tiles = (OFFSET + 500 * gains * crops).astype("f4")
    how = {"field": FlatField(np.ones((2, SIDE, SIDE)), OFFSET), "channel_axis": 2}
    picture, found = stitch_tiles(tiles, own.stage, return_positions=True, **how)
    np.testing.assert_allclose(found, own.corners, atol=0.3)
    covered = np.isfinite(own.pasted(own.tiles))
    assert picture.dtype == np.float32
    assert not picture[..., ~covered].any()
    truth = specimens[..., : len(covered), : covered.shape[1]]
    ratios = ((picture - OFFSET) / truth)[..., covered]
    assert (ratios.std(axis=(0, 2)) / ratios.mean(axis=(0, 2))).max() < 1e-3

    lazy = stitch_tiles(da.from_array(tiles, (1, 1, 1, 50, 50)), own.stage, **how)
    np.testing.assert_allclose(
        lazy[1, 0, 30:200:3].compute(), picture[1, 0, 30:200:3], rtol=1e-5
    )
    levelled = level_tiles(da.from_array(tiles, (1, 1, 1, 50, 50)), own.stage, **how)
    np.testing.assert_allclose(
        levelled.compute(), level_tiles(list(tiles), own.stage, **how), rtol=1e-5
    )


def test_gap_in_one_tile_is_filled_by_its_neighbour():
    own = small(3, (1, 2), spread=0, slant=0, stage_error=0)
    tiles = own.tiles.astype(float)
    tiles[0, 10:20, -8:] = np.nan
    picture = stitch_tiles(tiles, own.stage, **EVEN)
    np.testing.assert_allclose(
        picture[10:20, 88:96], tiles[1, 10:20, 16:24], rtol=0.005
    )


def test_gains_of_a_large_scan_have_true_errors():
    rng, numbers = np.random.default_rng(0), np.arange(400).reshape(20, 20)
    pairs = [np.c_[it[1:].ravel(), it[:-1].ravel()] for it in (numbers, numbers.T)]
    tiles, lights = np.vstack(pairs).repeat(16, axis=0), rng.normal(0, 0.1, 400)
    logs = np.subtract(*lights[tiles.T]) + rng.normal(0, 0.02, len(tiles))
    steps = adjustment.OverlapSteps(
        tiles, logs, np.ones(len(logs)), np.zeros((len(logs), 0))
    )
    fit = adjustment.adjust(steps, 400, adjustment.NO_TERMS)
    assert 0.6 < ((fit.lights - lights + lights.mean()) / fit.errors).std() < 1.4


TILES, PLACES = np.ones((2, 64, 64)), [(0, 0), (0, 50)]


@pytest.mark.parametrize(
    ("tiles", "positions", "more", "words"),
    [
        (TILES[0], PLACES, {}, "level_mosaic"),
        (TILES[:1], PLACES[:1], {}, "two tiles or more"),
        (TILES, PLACES[:1], {}, r"shape \(2, 2\)"),
        (TILES, [(0, 0), (0, np.nan)], {}, "tile 2 is not finite"),
        (TILES, [(0, 0), (0, 0.05)], {}, "same place.*in pixels"),
        (TILES, [(0, 0), (0, 500)], {}, "500 apart.*in pixels"),
        ([TILES[0], TILES[1, :60]], PLACES, {}, "Tile 2 has shape"),
        (TILES[:, None], PLACES, {"channel_axis": 0}, "lie along axis 0"),
    ],
)
def test_bad_input_is_named(tiles, positions, more, words):
    with pytest.raises(ValueError, match=words):
        stitch_tiles(tiles, positions, **more)
