"""Mosaics with a known truth, and images that are none."""

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from rates import passes
from scipy import ndimage
from skimage import data

from benchmarks.mosaics import error, specimens, stitched
from napari_aniso_osmosis import OsmosisWarning, find_tiles, level_mosaic, remove_shadow
from napari_aniso_osmosis.core.image import planes
from napari_aniso_osmosis.corrections.mosaic import estimate, reduced
from napari_aniso_osmosis.samples.simulation import tile_light

pytestmark = pytest.mark.slow
SPECIMENS = {name: image[:600, :640] for name, image in specimens().items()}
TRUTH = SPECIMENS["retina"]
EVEN = np.random.default_rng(0).normal(1000, 10, TRUTH.shape)
LIGHT, LABELS = tile_light(TRUTH.shape, np.random.default_rng(1), 101.3, 0.1)
IMAGE = TRUTH * LIGHT


@pytest.mark.parametrize("name", SPECIMENS)
@pytest.mark.parametrize(("seed", "spread", "most"), [(0, 0, 0.015), (1, 0.1, 0.035)])
def test_tiles_are_found_and_levelled(name, seed, spread, most):
    light, labels = tile_light(TRUTH.shape, np.random.default_rng(seed), 93.7, spread)
    image = SPECIMENS[name] * light
    assert (find_tiles(image) == labels).mean() > 0.99
    result = level_mosaic(image)
    assert error(result, SPECIMENS[name]) < most
    assert result.mean() == pytest.approx(image.mean(), rel=0.02)


@pytest.mark.parametrize(
    "tiles",
    [101.3, (101.3, 101.3), LABELS * 7, da.from_array(LABELS, 200)],
    ids=["pitch", "pair", "labels", "lazy"],
)
def test_tiles_can_be_given(tiles):
    np.testing.assert_allclose(level_mosaic(IMAGE, tiles), level_mosaic(IMAGE), 0.01)


@pytest.mark.parametrize("canvas", [0, np.nan])
@pytest.mark.parametrize(
    ("layout", "most"),
    [
        ({"shift": 4, "overlap": 12}, 0.07),
        ({"shift": 3}, 0.04),
        ({"overlap": 16, "blend": True}, 0.06),
    ],
    ids=["shifted", "gaps", "blended"],
)
def test_stitchers_layouts(layout, most, canvas):
    image, labels = stitched(EVEN, np.random.default_rng(0), (5, 5), **layout)
    image[labels == 7] = image[labels == 0] = 0
    image = np.pad(image, 40)
    empty = image == 0
    result = level_mosaic(np.where(empty, canvas, image))
    np.testing.assert_array_equal(result[empty], canvas)
    assert error(result[~empty], np.pad(EVEN, 40)[~empty]) < most
    assert (find_tiles(np.where(empty, canvas, image)) == 0)[empty].all()


@pytest.mark.parametrize("seed", range(12))
def test_six_overlapping_tiles_get_their_gains_alone(seed):
    options = {"shift": 5, "overlap": 30, "vignette": 0, "spread": 0.25}
    image, labels = stitched(EVEN, np.random.default_rng(seed), (2, 3), **options)
    with pytest.warns(OsmosisWarning, match="6 tiles are too few"):
        result = level_mosaic(image)
    levels = ndimage.median(result, labels, range(1, 7))
    assert max(levels) / min(levels) < 1.02


@passes(4, of=6)
def test_blended_seams_are_found_within_their_overlap(seed):
    rng = np.random.default_rng(seed)
    tiles = find_tiles(stitched(EVEN, rng, (5, 5), overlap=16, blend=True)[0])
    for line, pitch in (tiles[:, 60], 116), (tiles[60], 124):
        middles = 8 + pitch * np.arange(1, 5)
        np.testing.assert_allclose(np.flatnonzero(np.diff(line))[:4], middles, atol=5)


def test_gradient_of_the_specimen_survives():
    truth = TRUTH * np.linspace(1, 3, 640)
    light, _ = tile_light(truth.shape, np.random.default_rng(0), 90, 0)
    assert error(level_mosaic(truth * light), truth) < 0.02


def test_dark_field_and_offset():
    rng, (rows, columns) = np.random.default_rng(0), np.indices(TRUTH.shape)
    tissue = ndimage.gaussian_filter(
        np.hypot(rows - 300, columns - 300) < 220.0, 3, output=float
    )
    truth = 100 + 20 * TRUTH * tissue
    across, down = (columns % 80) / 80, (rows % 75) / 75
    flat = (1 + 0.8 * ((across - 0.4) ** 2 + (down - 0.5) ** 2)) ** -2
    result = level_mosaic(rng.poisson(truth * flat) + 500 + 80 * across**2)
    smooth = ndimage.gaussian_filter(result, 3)
    assert smooth[tissue < 1e-6].std() < 4
    assert (
        error(
            smooth[tissue > 0.999] - smooth[0].mean(),
            ndimage.gaussian_filter(truth, 3)[tissue > 0.999] - 100,
        )
        < 0.03
    )


@pytest.mark.filterwarnings("ignore:Correcting these tiles made")
@passes(4, of=5)
def test_step_that_varies_along_a_seam_is_closed(seed):
    rows, columns = np.indices(EVEN.shape)
    rng = np.random.default_rng(seed)
    tilts = rng.normal(0, 0.1, (6, 7))[rows // 100, columns // 100]
    image = EVEN * np.exp(tilts * ((rows % 100) / 100 - 0.5))

    def steps(picture):
        return abs(
            ndimage.uniform_filter1d(
                picture[:, 100::100] - picture[:, 99:-1:100], 21, 0
            )
        ).mean()

    result = level_mosaic(image, 100)
    assert steps(result) < steps(image) / 3
    assert (
        np.corrcoef(np.diff(result)[:, 10:90].ravel(), np.diff(EVEN)[:, 10:90].ravel())[
            0, 1
        ]
        > 0.99
    )


def test_channels_have_their_own_fields_and_alpha_passes():
    image = np.dstack([IMAGE, TRUTH * LIGHT**0.5, 0 * IMAGE, IMAGE])
    result = level_mosaic(image, channel_axis=-1)
    assert max(error(result[..., at], TRUTH) for at in (0, 1)) < 0.035
    np.testing.assert_array_equal(result[..., 2:], image[..., 2:])


@passes(4, of=12)  # A known weakness: about half of the seeds miss.
def test_planes_pool_their_evidence_and_keep_their_own_gains(monkeypatch, seed):
    monkeypatch.setattr(estimate, "_POOLED", 3)
    rng = np.random.default_rng(seed)
    light, labels = tile_light((300, 300), rng, 160, 0)
    truths = np.array(
        [
            SPECIMENS["histology"][at : at + 300, at : at + 300]
            for at in range(0, 300, 50)
        ]
    )
    own = rng.lognormal(0, 0.05, (len(truths), labels.max() + 1))[:, labels]
    result = level_mosaic(truths * light * own, labels)
    assert max(map(error, result, truths)) < 0.04


def periodic(name):
    rows, columns = np.indices(TRUTH.shape)
    distance = np.hypot(rows % 80 - 40, columns % 80 - 40)
    return (
        TRUTH
        * {
            "waves": 1 + 0.3 * np.sin(columns / 12) + 0.2 * np.sin(rows / 12),
            "grid": 1 - 0.5 * ((rows % 80 < 3) | (columns % 80 < 3)),
            "wells": 1 - 0.5 * (distance > 33),
            "spots": 1 + 3 * np.exp(-((distance / 13) ** 2)),
            "checks": 1 + (rows // 80 + columns // 80) % 2,
        }[name]
    )


@pytest.mark.parametrize(
    "name",
    [
        "waves",
        "grid",
        "wells",
        "spots",
        "checks",
        "brick",
        "camera",
        "coins",
        "flat",
        "tiny",
        "empty",
    ],
)
def test_image_with_no_tiles_is_unchanged(name):
    plain = {
        "flat": np.ones((99, 99)),
        "tiny": TRUTH[:3, :5],
        "empty": np.full((99, 99), np.nan),
    }
    image = (
        getattr(data, name)()
        if hasattr(data, name)
        else plain[name]
        if name in plain
        else periodic(name)
    )
    with pytest.warns(OsmosisWarning, match="Found no tiles"):
        np.testing.assert_array_equal(level_mosaic(image), image)
    with pytest.warns(OsmosisWarning, match="Found no tiles"):
        assert not find_tiles(image).any()


def test_lazy_slide_in_windows_on_a_cluster(monkeypatch):
    monkeypatch.setattr(reduced, "_SIDE", 250)
    whole, lazy = level_mosaic(IMAGE), da.from_array(IMAGE, (170, 90))
    assert error(whole, TRUTH) < 0.035
    monkeypatch.setattr(planes, "_WINDOW", 200)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as cluster, Client(cluster):
        result, labels = level_mosaic(lazy, dark_level=0), find_tiles(lazy)
        assert {type(result), type(labels)} == {da.Array}
        np.testing.assert_allclose(result, whole, 1e-4)
        np.testing.assert_array_equal(labels, find_tiles(IMAGE))


@pytest.mark.parametrize(
    ("tiles", "message"),
    [
        (3, "pitch must be"),
        ((50, 50, 50), "one number or two"),
        (LABELS[1:], "label image has shape"),
        (LABELS * 0, "fewer than two"),
    ],
    ids=["small", "three", "shape", "empty"],
)
def test_bad_tiles_are_named(tiles, message):
    with pytest.raises(ValueError, match=message):
        level_mosaic(IMAGE, tiles)


@pytest.mark.parametrize("seed", range(4))
def test_remove_shadow_points_here(seed):
    light, labels = tile_light(TRUTH.shape, np.random.default_rng(seed), 130, 0.1)
    with pytest.warns(OsmosisWarning) as caught:
        remove_shadow(TRUTH * light, labels, mask_kind="regions")
    assert "level_mosaic" in str(caught[0].message)
