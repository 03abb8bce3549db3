"""Tiles at known places, against a known light."""

import numpy as np
import pytest
from rates import passes

from benchmarks.frames import OFFSET, record, specimens
from napari_aniso_osmosis import FlatField
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.mosaic.settings import Tiling
from napari_aniso_osmosis.corrections.shading.placed.estimate import (
    PlacedTiles,
    corners_of_scan,
)
from napari_aniso_osmosis.corrections.shading.placed.findings import TilesDisagree
from napari_aniso_osmosis.pipeline.run import Run
from napari_aniso_osmosis.samples.simulation import frame_light

pytestmark = pytest.mark.slow
SIDE, SPECIMENS = 200, specimens()


def scan(name, seed, grid, overlap, spread=0.1, stage_error=0):
    """Return recorded tiles, their corners, their flat field and their gains."""
    rng, specimen = np.random.default_rng(seed), SPECIMENS[name]
    corners = (SIDE - overlap) * np.argwhere(np.ones(grid))
    true = corners + rng.integers(0, 2 * stage_error + 1, corners.shape)
    crops = np.array([specimen[y : y + SIDE, x : x + SIDE] for y, x in true])
    flat = frame_light((SIDE, SIDE), rng)
    gains = rng.lognormal(0, spread, len(crops))
    light = flat * gains[:, None, None]
    return record(crops * light * 600 / crops.mean(), rng), corners, flat, gains


def levelled(tiles, corners, field=None):
    planes = [Planes(it, Settings.of(Tiling, dark_level="auto")) for it in tiles]
    placed = PlacedTiles(planes, corners, field)
    runs = [Run(it, placed.estimate(at, it)) for at, it in enumerate(planes)]
    for run in runs:
        list(run.finish())
    return np.array([it.picture() for it in runs]), [it.report() for it in runs]


def error(result, tiles, flat, gains):
    truth = (tiles - np.float64(OFFSET)) / flat / gains[:, None, None]
    light = result - np.float64(OFFSET)
    light *= np.vdot(light, truth) / np.vdot(light, light)
    return np.linalg.norm(light - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("name", SPECIMENS)
@pytest.mark.parametrize(("overlap", "stage_error"), [(24, 2), (0, 0)])
@passes(2, of=3)
def test_most_of_the_error_goes(seed, name, overlap, stage_error):
    tiles, corners, *light = scan(name, seed, (4, 4), overlap, 0.1, stage_error)
    result, reports = levelled(tiles, corners)
    assert error(result, tiles, *light) < 0.4 * error(tiles, tiles, *light)
    assert "Levelled 16 tiles" in str(reports[0].notes[0])


def test_under_a_known_field_the_gains_are_exact():
    tiles, corners, flat, gains = scan("histology", 0, (2, 3), 20)
    _, reports = levelled(tiles, corners, FlatField(flat, OFFSET))
    found = np.array([it.gains[0].gain for it in reports])
    assert np.log(found * gains).std() < 0.003


def test_tiles_in_wrong_places_get_a_warning():
    tiles, corners, *_ = scan("drawn cells", 0, (3, 3), 60)
    _, reports = levelled([*tiles[::2], *tiles[1::2]], corners)
    assert any(isinstance(it, TilesDisagree) for it in reports[0].warnings)


@pytest.mark.parametrize(
    ("second", "meets"),
    [((0, 0), False), ((0, 90), True), ((100, 10), True), ((0, 110), False)],
)
def test_what_counts_as_a_mosaic(second, meets):
    places = (Recording(np.ones((100, 100)), corner=own) for own in [(0, 0), second])
    tiles = [Planes(tile, Settings.of(Tiling)) for tile in places]
    assert (corners_of_scan(tiles) is not None) is meets
