"""The "Level mosaic" widget."""

import dask.array as da
import numpy as np
from driving import click, dock, run, wait
from skimage import data

from benchmarks.mosaics import error, specimens
from napari_aniso_osmosis import level_mosaic
from napari_aniso_osmosis.samples.simulation import tile_light

TRUTH = specimens()["retina"][:480, :512]
LIGHT, LABELS = tile_light(TRUTH.shape, np.random.default_rng(0), 96, 0)
IMAGE = TRUTH * LIGHT


def test_sample_needs_no_setting(qtbot, viewer):
    (image,) = viewer.open_sample("napari-aniso-osmosis", "vignetted")
    panel = dock(viewer, "Level mosaic")
    tiles = run(qtbot, panel)
    result = viewer.layers[f"{image.name} corrected"]
    assert error(result.data, data.immunohistochemistry() * 1.0) < 0.04
    assert panel.table.view.model().rowCount() == 3 * tiles.data.max()


def test_tiles_can_be_corrected_and_layers_sit_on_the_image(qtbot, viewer):
    image = viewer.add_image(
        np.stack([IMAGE] * 2), name="a", scale=(3, 2, 2), translate=(0, 5, 9), rotate=20
    )
    panel = dock(viewer, "Level mosaic")
    panel.switches["add_flat"].value = panel.switches["add_gain"].value = True
    tiles = run(qtbot, panel)
    assert panel.mask.value is tiles
    assert (tiles.data == LABELS).mean() > 0.99
    assert error(viewer.layers["a flat field"].data, LIGHT) < 0.01
    assert error(viewer.layers["a gain"].data[1], 1 / LIGHT) < 0.01
    for layer in (tiles, viewer.layers["a flat field"]):
        np.testing.assert_allclose(
            layer.data_to_world((7, 30)), image.data_to_world((0, 7, 30))[1:]
        )
    assert run(qtbot, panel) is tiles
    np.testing.assert_array_equal(
        viewer.layers["a corrected"].data, level_mosaic(image.data)
    )
    tiles.fill((240, 256), 0)
    edited = tiles.data.copy()
    run(qtbot, panel)
    assert len(viewer.layers) == 5
    np.testing.assert_array_equal(tiles.data, edited)
    np.testing.assert_array_equal(
        viewer.layers["a corrected"].data, level_mosaic(image.data, edited)
    )


def test_coarse_level_is_levelled_without_reading_the_finest(qtbot, viewer):
    reads = []
    fine = da.from_array(IMAGE, 200).map_blocks(
        lambda it: reads.append(1) or it, meta=IMAGE[:0]
    )
    halve = lambda it: it.reshape(240, 2, 256, 2).mean(axis=(1, 3))  # noqa: E731
    viewer.add_image([fine, da.from_array(halve(IMAGE))], name="a", multiscale=True)
    run(qtbot, dock(viewer, "Level mosaic"))
    result = viewer.layers["a corrected"]
    reads.clear()
    assert error(np.asarray(result.data[1]), halve(TRUTH)) < 0.03
    assert not reads
    np.testing.assert_allclose(result.data[0], level_mosaic(IMAGE), 1e-4)


def test_image_with_no_tiles_says_so(qtbot, viewer):
    viewer.add_image(TRUTH)
    panel = dock(viewer, "Level mosaic")
    click(panel.run_button)
    wait(qtbot, panel)
    assert len(viewer.layers) == 1
    assert "Found no tiles" in panel.status.value
