"""Mosaics whose evidence is faint, missing or misleading."""

import csv

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.metrics import adapted_rand_error

from napari_aniso_osmosis import OsmosisWarning, find_tiles, level_mosaic
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.corrections.mosaic import estimate
from napari_aniso_osmosis.samples.simulation import tile_light

pytestmark = pytest.mark.slow
SHAPE = 480, 520


def spots(seed, ground=200):
    rng = np.random.default_rng(seed)
    return ground + 40_000 * ndimage.gaussian_filter(
        1.0 * (rng.random(SHAPE) < 7e-4), 4
    )


def scan(seed):
    rng = np.random.default_rng(seed)
    light, labels = tile_light(SHAPE, rng, 100, 0.1)
    return rng.poisson(spots(seed) * light) + 100.0, light, labels


@pytest.mark.parametrize("seed", range(20))
def test_faint_pasted_seams_are_not_taken_for_blends(seed):
    """These are close to the faintest that are found to the pixel."""
    rng = np.random.default_rng(seed)
    tile, within = np.divmod(np.indices(SHAPE) + 30, 90)
    vignette = 1 - 0.6 * ((within / 90 - 0.5) ** 2).sum(axis=0)
    light = vignette * rng.lognormal(0, 0.07, (7, 7))[*tile]
    found = find_tiles(rng.poisson(spots(seed) * light) + 100.0)
    assert (found == 1 + 7 * tile[0] + tile[1]).mean() > 0.99


def test_an_empty_channel_does_not_hide_the_tiles():
    image, _, labels = scan(0)
    empty = np.random.default_rng(0).normal(100, 2, SHAPE)
    found = find_tiles(np.stack([empty, image]), channel_axis=0)
    # A sliver at the border may or may not be found, which shifts the tiles' numbers.
    assert adapted_rand_error(labels, found)[0] < 0.01


@pytest.mark.parametrize(("pitch", "width"), [(75, 1), (75, 2), (100, 3)])
def test_a_counting_chambers_lines_are_no_seams(pitch, width):
    lines = (np.indices((600, 600)) % pitch < width).any(axis=0)
    image = np.random.default_rng(1).poisson(400 - 150 * lines) + 100.0
    with pytest.warns(OsmosisWarning, match="Found no tiles"):
        np.testing.assert_array_equal(level_mosaic(image), image)


def test_given_tiles_that_the_image_does_not_show_are_doubted():
    image = np.random.default_rng(0).poisson(spots(0, ground=5)) + 100.0
    with pytest.warns(OsmosisWarning, match="more even"):
        level_mosaic(image, 120)


def test_negative_data_is_levelled_or_asks_for_its_dark_level():
    image = np.int16(scan(0)[0] - 32768)
    with pytest.warns(OsmosisWarning, match="above the dark level"):
        np.testing.assert_array_equal(level_mosaic(image, dark_level=0), image)
    found, told = (level_mosaic(image, dark_level=own) for own in ("auto", 100 - 32768))
    assert abs(found - told).mean() < 0.2 * abs(image - told).mean()


def test_intervals_hold_the_tiles_gains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    held, widths = [], []
    for seed in range(10, 14):
        image, light, labels = scan(seed)
        tifffile.imwrite("scan.tif", image)
        assert main(f"mosaic scan.tif --table {seed}.csv -o {seed}.tif".split()) == 0
        with open(f"{seed}.csv", encoding="utf-8-sig") as file:
            rows = [it for it in csv.DictReader(file) if int(it["pixels"]) == 100**2]
        gain, low, high = (
            np.array([float(row[it]) for row in rows])
            for it in ("gain", "gain_low", "gain_high")
        )
        tiles = [labels[int(it["point-0"]), int(it["point-1"])] for it in rows]
        truth = 1 / ndimage.mean(light, labels, tiles)
        truth *= np.median(gain / truth)  # The image's overall level is free.
        held += list((low <= truth) & (truth <= high))
        widths += list((high - low) / 2 / gain)
    assert np.mean(held) >= 0.9
    assert np.median(widths) < 0.1


@pytest.mark.parametrize("shape", [(200, 1), (1, 200)])
def test_a_single_line_of_pixels_gets_only_our_warning(shape):
    with pytest.warns(OsmosisWarning, match="Found no tiles") as caught:
        level_mosaic(np.random.default_rng(0).uniform(50, 150, shape))
    assert len(caught) == 1


@pytest.mark.parametrize("blank_at", [0, 1, 2])
@pytest.mark.parametrize("sampled", [1, 8])
def test_blank_plane_hides_no_tiles(blank_at, sampled, monkeypatch):
    monkeypatch.setattr(estimate, "_POOLED", sampled)
    image, _, labels = scan(0)
    planes = [image] * 3
    planes[blank_at] = np.random.default_rng(0).normal(100, 1, SHAPE)
    assert (find_tiles(np.array(planes)) == labels).mean() > 0.99


@pytest.mark.parametrize("seed", range(2))
def test_sparse_nuclei_lose_their_vignette_to_no_dark_field(seed):
    rng = np.random.default_rng(seed)
    light, _ = tile_light((800, 800), rng, 160, 0)
    distance = ndimage.distance_transform_edt(rng.random(light.shape) > 6e-4)
    truth = 100 + 1000 * ndimage.gaussian_filter((distance < 6) * 1.0, 1.5)
    result = level_mosaic(
        rng.poisson(truth * light) + rng.normal(100, 1.5, light.shape)
    )
    found, true = (ndimage.uniform_filter(it, 7) for it in (result - 100, truth))
    assert np.log(found / true)[distance == 0].std() < 0.025
