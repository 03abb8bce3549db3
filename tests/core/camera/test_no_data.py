"""Pixels with no data set no gain, and come back as they went in."""

import dask.array as da
import numpy as np
import pytest
from helpers import assert_relit, inside, mild_texture, scene

from napari_aniso_osmosis import OsmosisWarning, measure_shadows, outline, remove_shadow
from napari_aniso_osmosis.core.camera.no_data import without_no_data
from napari_aniso_osmosis.samples.simulation import blob, shade

IMAGE, BAND, TRUTH = scene((128, 128))
LIGHT = np.array([0, 0.7, 0.9, 0.6, 0.8, 1.0, 0.55, 0.85, 0.65, 0.95])


def tiles(border=0, gap=0, absent=None):
    """Return 3 x 3 tiles' labels, and where there is data. The fifth is largest."""
    labels = (
        np.arange(1, 10).reshape(3, 3).repeat([60, 70, 60], 0).repeat([60, 70, 60], 1)
    )
    for start in (60 - gap, 130):
        labels[start : start + gap] = labels[:, start : start + gap] = 0
    labels = np.pad(labels, border)
    return labels, (labels > 0) & (labels != absent)


@pytest.mark.parametrize("as_strokes", [False, True])
@pytest.mark.parametrize("canvas", [0, np.nan, 7777])
@pytest.mark.parametrize(
    "layout",
    [
        {"border": 20},
        {"border": 150},
        {"absent": 2},
        {"gap": 3},
        {"gap": 4},
        {"gap": 6},
    ],
    ids=str,
)
@pytest.mark.slow
def test_tiles_are_levelled_beside_canvas_and_across_gaps(layout, canvas, as_strokes):
    labels, present = tiles(**layout)
    truth = mild_texture(labels.shape)
    image = np.where(present, truth * LIGHT[labels], canvas)
    mask = outline(labels, width=4) if as_strokes else labels
    kind = "boundary" if as_strokes else "regions"
    result = remove_shadow(image, mask, mask_kind=kind, no_data=7777)
    np.testing.assert_array_equal(result[~present], image[~present])
    for tile in np.unique(labels[present]):
        assert np.median((result / truth)[labels == tile]) == pytest.approx(1, abs=0.06)


def test_tile_that_no_data_links_stays_and_is_named():
    labels = np.repeat([[1, 0, 2]], 80, axis=0).repeat([70, 40, 50], axis=1)
    image = mild_texture(labels.shape) * LIGHT[labels]
    with pytest.warns(OsmosisWarning, match="unknown"):
        result = remove_shadow(image, labels, mask_kind="regions")
    np.testing.assert_allclose(result, image, 0.02)


@pytest.mark.parametrize("limit", [4095, 3000])
@pytest.mark.parametrize("radius", [18, 34])
def test_object_clipped_across_the_edge(limit, radius):
    distance = np.hypot(*(np.indices(TRUTH.shape).T - [64, 29]).T)
    truth = 10 * TRUTH + 14000 * np.exp(-((distance / radius) ** 4))
    image = np.rint(shade(truth, blob(TRUTH.shape) < 0, 0.4, 0.7)).clip(0, limit)
    result = remove_shadow(image.astype(np.uint16), BAND)
    assert (result[image == limit] == limit).all()
    shadow = inside(TRUTH.shape) & (image < limit)
    assert np.median((result / truth)[shadow]) == pytest.approx(1, abs=0.04)


@pytest.mark.filterwarnings("ignore:The gain at")
@pytest.mark.parametrize("keep_texture", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_zeros_in_photon_counts_are_data(seed, keep_texture):
    distance = blob((400, 400))
    counts = np.random.default_rng(seed).poisson(
        shade(0.3 + 0 * distance, distance < 0, 0.4, 1)
    )
    result = remove_shadow(counts, abs(distance) < 3, keep_texture=keep_texture)
    assert result[distance < -3].mean() == pytest.approx(0.3, rel=0.12)
    assert result[abs(distance) < 3].mean() == pytest.approx(0.3, rel=0.25)


@pytest.mark.parametrize("level", [100, 255])
def test_flat_lit_region_is_data(level):
    image = shade(np.full(BAND.shape, level), blob(BAND.shape) < 0, 0.4, 0.7)
    np.testing.assert_allclose(remove_shadow(image, BAND), level, 1e-3)


def test_only_a_channel_with_light_has_a_gain():
    green = np.dstack([0 * IMAGE, IMAGE, 0 * IMAGE])
    table = measure_shadows(green, BAND, channel_axis=-1)
    applied = remove_shadow(green, BAND, channel_axis=-1)[64, 64, 1] / IMAGE[64, 64]
    assert table["channel"].tolist() == [1, 1]
    assert table["gain"][1] == pytest.approx(applied, rel=0.01)


@pytest.mark.parametrize("declared", [False, True])
def test_masked_chunks_are_missing(declared):
    hidden = np.zeros(IMAGE.shape, bool)
    hidden[20:45, 50:80] = True
    image = np.ma.masked_array(np.where(hidden, 9999, IMAGE).astype(np.uint16), hidden)
    lazy = da.from_array(image, 40, asarray=False)
    if not declared:
        lazy = lazy.map_blocks(lambda it: it, meta=np.empty((0, 0), np.uint16))
    result = remove_shadow(lazy, BAND).compute()
    assert type(result) is np.ndarray
    np.testing.assert_array_equal(np.isnan(result), hidden)
    assert_relit(np.where(hidden, TRUTH, result), TRUTH)


def test_reference_must_have_data():
    with pytest.raises(ValueError, match="no data"):
        remove_shadow(
            np.where(inside(BAND.shape, 2), np.nan, IMAGE), BAND, reference=(64, 64)
        )


@pytest.mark.parametrize("turns", [0, 1])
def test_the_background_of_a_line_drawing_is_no_canvas(turns):
    drawing = np.full((128, 128), 100.0)
    drawing[:, 10::16] = 70
    assert np.isfinite(without_no_data(np.rot90(drawing, turns)[None], None)).all()
