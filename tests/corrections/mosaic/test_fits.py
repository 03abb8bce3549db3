"""The mosaic's fits, one at a time, on a model with a known light."""

import numpy as np
import pytest
from rates import passes

from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.corrections.mosaic.cells import cells_of
from napari_aniso_osmosis.corrections.mosaic.comb import best_comb
from napari_aniso_osmosis.corrections.mosaic.fields import Fitting
from napari_aniso_osmosis.corrections.mosaic.levelling import view
from napari_aniso_osmosis.corrections.mosaic.reduced import Reduced
from napari_aniso_osmosis.corrections.mosaic.slopes import Slopes
from napari_aniso_osmosis.corrections.mosaic.tiles import Tiles


def flat_logs(rows, columns):
    return -0.8 * ((rows - 0.45) ** 2 + (columns - 0.55) ** 2)


def test_the_flat_field_and_the_levels_are_told_apart():
    rng, side = np.random.default_rng(0), 48
    labels = np.arange(1, 17).reshape(4, 4).repeat(side, 0).repeat(side, 1)
    # A ramp in the levels could as well be the specimen's, so these have none.
    ramps = np.column_stack([np.ones(16), *np.indices((4, 4)).reshape(2, -1)])
    levels = rng.normal(0, 0.1, 16)
    levels -= ramps @ np.linalg.lstsq(ramps, levels)[0]
    in_tile = (np.indices(labels.shape) % side + 0.5) / side
    noise = rng.normal(0, 0.01, labels.shape)
    image = np.float32(500 * np.exp(flat_logs(*in_tile) + levels[labels - 1] + noise))
    strips = cell_means(image, 1, 4).T, cell_means(image, 4, 1)
    plane, tiles = Reduced(image, strips, 1), Tiles.of_labels(labels)

    fit = Fitting([view(plane, tiles, 0, 0)], cells_of(plane, tiles)).final()

    nodes = np.indices(fit.fields.flat.shape) / (len(fit.fields.flat) - 1)
    assert np.std(fit.fields.flat - flat_logs(*nodes)) < 0.005
    assert np.std(fit.levels - levels) < 0.005


@pytest.mark.parametrize("pitch", [40, 57.5, 96])
@passes(35, of=50)
def test_the_comb_finds_the_pitch_and_the_start_of_steps(pitch, seed):
    rng = np.random.default_rng(seed)
    tile = ((np.arange(600) - 17) // pitch).astype(int)
    logs = rng.normal(0, 0.2, 20)[tile] + rng.normal(0, 0.02, (50, 600))
    comb = best_comb(Slopes(np.float32(logs), 4), None)
    teeth = np.arange(comb.start % comb.pitch, 580, comb.pitch)
    # The seams are then looked for within 12% of the pitch.
    np.testing.assert_allclose(teeth, np.arange(17, 580, pitch), atol=0.06 * pitch)
