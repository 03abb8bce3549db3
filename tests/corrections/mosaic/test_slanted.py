"""Mosaics of registered tiles, whose grid is slanted and ragged."""

import warnings

import numpy as np
import pytest
from rates import passes
from scipy import ndimage

from benchmarks.mosaics import error
from benchmarks.tiles import scan
from napari_aniso_osmosis import level_mosaic
from napari_aniso_osmosis.corrections.mosaic.findings import StepsRemain


def mosaic(seed, grid, cut):
    """Return a picture above its offset, its tiles' labels and its truth."""
    rng = np.random.default_rng(seed)
    noise = ndimage.gaussian_filter(rng.normal(size=(640, 640)), 2)
    truth = np.exp(0.1 * noise / noise.std())
    own = scan(
        truth, rng, grid, 160, slant=1, stage_error=1, spread=0.2, vignetted=False
    )
    rows, columns = np.indices(own.pasted(own.tiles).shape)
    y, x = own.corners.T[..., None, None] + 79.5
    covers = (abs(rows - y) < 80) & (abs(columns - x) < 80)
    rank = -np.hypot(rows - y, columns - x) if cut else np.arange(len(y))[:, None, None]
    labels = (np.where(covers, rank, -np.inf).argmax(axis=0) + 1) * covers.any(axis=0)
    truth = 1000 * truth[rows, columns] * (labels > 0)
    return rng.poisson(truth * own.light[labels - 1, 0, 0]), labels, truth


@pytest.mark.filterwarnings("ignore:6 tiles are too few", "ignore:Correcting these")
@pytest.mark.parametrize("cut", [False, True], ids=["pasted", "cut"])
@pytest.mark.parametrize("grid", [(4, 4), (3, 2)])
@passes(3, of=4)
def test_slanted_grid_is_found_and_levelled(seed, grid, cut):
    image, _, truth = mosaic(seed, grid, cut)
    result = level_mosaic(image, dark_level=0)
    assert error(result, truth) < 0.06  # The shot noise alone is 3%.


def test_steps_beside_misplaced_seams_are_told():
    image, labels, _ = mosaic(0, (4, 4), cut=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        level_mosaic(image, labels, dark_level=0)
        assert StepsRemain not in {it.category for it in caught}
        level_mosaic(image, np.roll(labels, 4, axis=(0, 1)), dark_level=0)
    assert {it.category.__name__ for it in caught} & {"StepsRemain", "UselessTiles"}
