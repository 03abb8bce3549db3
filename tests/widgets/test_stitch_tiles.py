"""From tile layers, or a folder, to one picture with one Run."""

from unittest.mock import patch

import numpy as np
import tifffile
from driving import click, dock, wait
from scipy import ndimage

from benchmarks.tiles import scan
from napari_aniso_osmosis import stitch_tiles
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.widgets.layers import saving

NOISE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(300, 300)), 1.2)
SCAN = scan(
    np.exp(NOISE), np.random.default_rng(0), (2, 3), 96, overlap=0.25, vignetted=False
)


def press(qtbot, panel, button=None):
    click(button or panel.run_button)
    wait(qtbot, panel)
    return panel.status.value


def test_layers_are_stitched_where_they_lie(qtbot, viewer):
    panel = dock(viewer, "Stitch tiles")
    assert "choose their folder" in press(qtbot, panel)
    for tile, corner in zip(SCAN.tiles, SCAN.stage, strict=True):
        for channel in (tile, 2 * tile):
            viewer.add_image(channel, scale=(2, 2), translate=500 + 2 * corner)
    assert "Levelled 6 tiles" in press(qtbot, panel)
    both = np.stack([SCAN.tiles, 2 * SCAN.tiles], axis=1)
    expected = stitch_tiles(both, SCAN.stage, channel_axis=1)
    shown = [layer for layer in viewer.layers if layer.visible]
    np.testing.assert_allclose([layer.data for layer in shown], expected, rtol=1e-3)
    assert shown[0].scale.tolist() == [2, 2]
    np.testing.assert_allclose(shown[0].translate, 500, atol=12)


def test_folder_on_a_stated_grid_is_saved_and_repeated(qtbot, viewer, tmp_path):
    (folder := tmp_path / "tiles").mkdir()
    for at, tile in enumerate(SCAN.tiles):
        tifffile.imwrite(folder / f"{at}.tif", tile)
    panel = dock(viewer, "Stitch tiles")
    panel.use_folder(folder)
    assert '"Rows, columns"' in press(qtbot, panel)
    panel.grid["grid"].value, panel.grid["overlap"].value = "2,3", "25"
    assert press(qtbot, panel).startswith("Done")
    (picture,) = viewer.layers
    with patch.object(saving, "ask_for_path", return_value=folder / "0.tif"):
        assert "would change" in press(qtbot, panel, panel.save_button)
    with patch.object(saving, "ask_for_path", return_value=tmp_path / "a.ome.tif"):
        assert "a.TileConfiguration" in press(qtbot, panel, panel.save_button)
    again = tmp_path / "b.ome.zarr"
    words = "repeat", folder, "--settings", tmp_path / "a.ome.tif", "-o", again
    assert main([*map(str, words)]) == 0
    np.testing.assert_allclose(formats.read(again).data, picture.data, rtol=1e-4)

    viewer.open(sorted(folder.iterdir()), plugin="napari")
    panel.source.value = "layers"
    assert press(qtbot, panel).startswith("Done")
    np.testing.assert_allclose(viewer.layers[-1].data, picture.data, rtol=1e-4)
