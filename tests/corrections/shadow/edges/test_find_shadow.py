"""A click gives the shadow's region, or says that there is none."""

import dask.array as da
import numpy as np
import pytest
from helpers import mild_texture
from scipy import ndimage

from benchmarks.frames import record
from benchmarks.shadow_scenes import SHAPES, Scene, overlap, region_of
from napari_aniso_osmosis import find_shadow
from napari_aniso_osmosis.corrections.shadow.edges.findings import (
    FoundSoftArea,
    NoShadow,
)
from napari_aniso_osmosis.samples.simulation import shade

SHAPE = 256, 288
TRUTH = 4 * mild_texture(SHAPE)
ROWS, COLUMNS = np.indices(SHAPE)


def disc(row, column, radius):
    return np.hypot(ROWS - row, COLUMNS - column) < radius


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("kind", SHAPES)
def test_each_shape_is_found_on_an_offset(kind, colour):
    rng = np.random.default_rng(0)
    region = region_of(kind, SHAPE, rng)
    truth = TRUTH[..., None] * [1, 0.8, 0.6] if colour else TRUTH
    scene = Scene(kind, record(shade(truth, region, 0.45, 1.5), rng), region)
    assert overlap(find_shadow(scene.image, [scene.click]), region) > 0.9


def test_each_point_adds_its_shadow():
    one, other = disc(80, 70, 45), disc(170, 200, 50)
    image = shade(TRUTH, one | other, 0.4, 1)
    assert overlap(find_shadow(image, [(80, 70)]), one) > 0.9
    assert overlap(find_shadow(image, [(80, 70), (170, 200)]), one | other) > 0.9


@pytest.mark.filterwarnings(
    "ignore::napari_aniso_osmosis.corrections.shadow.edges.findings.DoubtfulShadow"
)
def test_a_lit_point_stays_out():
    image = shade(TRUTH, disc(128, 100, 55) | disc(128, 190, 40), 0.4, 1)
    assert find_shadow(image, [(128, 100)])[128, 200]
    region = find_shadow(image, [(128, 100)], lit=[(128, 200)])
    assert region[128, 100]
    assert not region[128, 200]


def test_a_dark_cell_nearby_is_no_shadow():
    image = record(shade(TRUTH, disc(128, 170, 14), 0.5, 1), np.random.default_rng(0))
    with pytest.warns(NoShadow, match=r"\(128, 130\)"):
        assert not find_shadow(image, [(128, 130)]).any()


def test_a_shadow_with_no_edge_gets_an_area():
    light = 1 - 0.6 * ndimage.gaussian_filter(1.0 * disc(128, 140, 35), 20)
    with pytest.warns(FoundSoftArea):
        area = find_shadow(TRUTH * light, [(128, 140)])
    assert area[light < 0.95].all()
    assert area.mean() < 0.7


def test_a_lazy_image_is_read_only_near_the_point():
    shaded, read = shade(TRUTH, disc(128, 140, 60), 0.4, 1), set()

    def block(block_id=None):
        read.add(block_id)
        return shaded if block_id == (20, 20) else TRUTH

    image = da.map_blocks(block, chunks=[(it,) * 40 for it in SHAPE], meta=TRUTH[:0])
    corner = 20 * np.array(SHAPE)
    region = find_shadow(image, [corner + np.array([128, 140])])
    assert len(read) < 1600 / 8
    found = region[corner[0] :, corner[1] :][: SHAPE[0], : SHAPE[1]].compute()
    assert overlap(found, disc(128, 140, 60)) > 0.9


def test_missing_pixels_and_stacks():
    image = shade(TRUTH, disc(128, 140, 60), 0.4, 1)
    image[:20] = np.nan
    found = find_shadow(np.array([image, 2 * image]), [(128, 140)])
    assert overlap(found, disc(128, 140, 60)) > 0.9


@pytest.mark.parametrize("value", [0, 7, np.nan])
@pytest.mark.parametrize("side", [3, 64])
def test_a_blank_image_has_no_shadow(value, side):
    with pytest.warns(NoShadow):
        assert not find_shadow(np.full((side, side), value), [(1, 1)]).any()


@pytest.mark.parametrize("points", [[(300, 0)], [(-5, 0)], [(1, 2, 3)], [(np.nan, 1)]])
def test_bad_points_are_refused(points):
    with pytest.raises(ValueError, match=r"(?i)point"):
        find_shadow(TRUTH, points)
