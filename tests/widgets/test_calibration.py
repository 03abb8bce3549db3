"""A file's axes, sizes and channels last from opening to saving."""

import json

import numpy as np
import pytest
import tifffile
from driving import BAND, IMAGE, PLUGIN, dock, expected, finish, run, save
from npe2 import PluginManager
from PIL import Image

from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.stored import ChannelInfo, Stored
from napari_aniso_osmosis.widgets.file_layers import get_reader

MOVIE = np.stack([[IMAGE, 2 * IMAGE]] * 3).astype(np.float32)
CHANNELS = [
    ChannelInfo("DAPI", (0, 255, 255), (0, 900)),
    ChannelInfo("GFP", (10, 200, 30)),
]


def written(path):
    sizes = {"T": (30, "s"), "Y": (0.2, "µm"), "X": (0.2, "µm")}
    stored = Stored(MOVIE, "TCYX", sizes, "imagej", channels=CHANNELS)
    formats.write(path, stored, None)
    return path


def assert_calibrated(path):
    stored = formats.read(path)
    assert (stored.axes, stored.channel_names) == ("TCYX", ["DAPI", "GFP"])
    assert [it.colour for it in stored.channels] == [it.colour for it in CHANNELS]
    assert (stored.micrometres("X"), stored.seconds()) == pytest.approx((0.2, 30))
    assert json.loads(stored.settings)["format"] == PLUGIN
    np.testing.assert_allclose(stored.data, expected(MOVIE, channel_axis=1), 1e-5)


def open_at_true_scale(qtbot, viewer, path):
    opener = dock(viewer, "Open at true scale")
    opener.open([path])
    qtbot.waitUntil(lambda: opener.task is None, timeout=30_000)
    return opener.status.value


@pytest.mark.parametrize("name", ["in.tif", "in.ome.tif"])
def test_what_napari_drops_is_recovered(qtbot, viewer, tmp_path, name):
    viewer.open(written(tmp_path / name))  # It would raise if two readers were offered.
    viewer.add_labels(BAND.astype("uint8"))
    panel = dock(viewer)
    assert panel.channel_axis.value == 1
    result = run(qtbot, panel)
    save(qtbot, panel, tmp_path / "out.tif")
    assert_calibrated(tmp_path / "out.tif")
    viewer.layers.remove(panel.image.value)
    result.save(str(tmp_path / "menu.ome.tif"), plugin=PLUGIN)
    assert_calibrated(tmp_path / "menu.ome.tif")


@pytest.mark.parametrize("name", ["in.tif", "in.ome.zarr"])
def test_opening_splits_the_channels_at_true_scale(qtbot, viewer, tmp_path, name):
    open_at_true_scale(qtbot, viewer, written(tmp_path / name))
    first, second = viewer.layers
    assert (first.name, first.colormap.name, second.name) == ("DAPI", "cyan", "GFP")
    assert first.scale.tolist() == pytest.approx([30, 0.2, 0.2])
    assert [str(it) for it in first.units] == ["second", "micrometer", "micrometer"]
    viewer.add_labels(BAND.astype("uint8"), scale=(0.2, 0.2), units=("um", "um"))
    panel = dock(viewer)
    panel.selection.switch.value = True
    finish(qtbot, panel)
    save(qtbot, panel, tmp_path / "out.tif")
    assert_calibrated(tmp_path / "out.tif")

    viewer.layers.clear()
    open_at_true_scale(qtbot, viewer, tmp_path / "out.tif")
    assert [it.name for it in viewer.layers] == ["DAPI", "GFP"]
    assert PLUGIN in viewer.layers[0].metadata


def test_a_scale_that_the_user_set_overrules_the_file(qtbot, viewer, tmp_path):
    (layer,) = viewer.open(written(tmp_path / "in.tif"))
    layer.scale, layer.units = (1, 1, 3, 3), ("pixel", "pixel", "nm", "nm")
    viewer.add_labels(BAND.astype("uint8"), scale=(3, 3), units=("nm", "nm"))
    run(qtbot, panel := dock(viewer))
    save(qtbot, panel, tmp_path / "out.tif")
    stored = formats.read(tmp_path / "out.tif")
    assert (stored.micrometres("X"), stored.seconds()) == pytest.approx((0.003, 30))


def test_a_bad_file_gets_a_message(qtbot, viewer, tmp_path):
    (path := tmp_path / "a.tif").write_text("no picture")
    assert "cannot be read" in open_at_true_scale(qtbot, viewer, path)


def test_other_layers_are_saved_as_napari_saves_them(viewer, tmp_path):
    layer = viewer.add_image(MOVIE.astype("int64"), scale=(1, 1, 2, 2))
    for plugin in ("napari", PLUGIN):
        layer.save(str(tmp_path / f"{plugin}.tif"), plugin=plugin)
    ours, theirs = (tmp_path / f"{it}.tif" for it in (PLUGIN, "napari"))
    assert ours.read_bytes() == theirs.read_bytes()
    np.testing.assert_array_equal(tifffile.imread(ours), layer.data)


def test_the_reader_claims_no_format_of_naparis_own(viewer, tmp_path):
    manifests = PluginManager.instance().get_manifest
    ours, theirs = (
        {
            it
            for reader in manifests(name).contributions.readers
            for it in reader.filename_patterns
        }
        for name in (PLUGIN, "napari")
    )
    assert ours
    assert ours.isdisjoint(theirs)
    path = str(written(tmp_path / "in.tif"))
    assert [it[1]["name"] for it in get_reader(path)(path)] == ["DAPI", "GFP"]


def test_a_mask_of_one_bit_is_taken_for_the_mask(viewer, tmp_path):
    viewer.add_image(IMAGE, name="image")
    Image.fromarray(BAND).save(tmp_path / "edge.png")
    viewer.open(tmp_path / "edge.png")
    panel = dock(viewer)
    assert (panel.image.value.name, panel.mask.value.name) == ("image", "edge")
