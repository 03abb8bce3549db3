"""Channels and tiles that are a layer each, in one run."""

import numpy as np
import pytest
from driving import BAND, IMAGE, PLUGIN, click, dock, expected, finish, save
from qtpy.QtWidgets import QApplication

from benchmarks.frames import specimens
from napari_aniso_osmosis import (
    level_mosaic,
    level_stack,
    remove_stripes,
    repeat_steps,
    samples,
)
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.samples.simulation import frame_light

NAMES, COLOURS = ["DAPI", "=GFP", "<b>RFP"], ["blue", "green", "red"]
CHANNELS = np.stack([IMAGE, 0.5 * IMAGE, 2 * IMAGE]).astype(np.float32)


def add_channels(viewer, data=CHANNELS, **options):
    return viewer.add_image(
        data, channel_axis=0, name=NAMES, colormap=COLOURS, **options
    )


def results(viewer, ending=" corrected"):
    return [viewer.layers[name + ending] for name in NAMES]


def test_channels_share_the_paint_the_table_the_flip_and_the_file(
    qtbot, viewer, tmp_path
):
    inputs = add_channels(viewer, scale=(0.2, 0.2), units=("um", "um"))
    panel = dock(viewer)
    viewer.layers.select_all()
    click(panel.add_button)  # The brush takes the selection.
    panel.mask.value.data = BAND.astype("uint8")
    assert "Corrected 3 layers" in finish(qtbot, panel)
    wanted = expected(CHANNELS, channel_axis=0)
    np.testing.assert_array_equal([it.data for it in results(viewer)], wanted)
    assert [it.colormap.name for it in results(viewer)] == COLOURS

    panel.image.value = inputs[0]
    click(panel.table.copy_button)
    rows = QApplication.clipboard().text().splitlines()[1:]
    assert [it.split("\t")[0] for it in rows[::2]] == ["DAPI", "'=GFP", "<b>RFP"]
    for original in (True, False):
        panel.switches["show_original"].value = original
        assert {it.visible for it in inputs[1:]} == {original}
        assert {it.visible for it in results(viewer)} == {not original}

    save(qtbot, panel, path := tmp_path / "all.tif")
    stored = formats.read(path)
    np.testing.assert_array_equal(stored.data, wanted)
    assert (stored.axes, stored.channel_names) == ("CYX", NAMES)
    assert [it.colour for it in stored.channels] == [
        (0, 0, 255),
        (0, 255, 0),
        (255, 0, 0),
    ]
    assert stored.micrometres("X") == pytest.approx(0.2)
    np.testing.assert_array_equal(repeat_steps(CHANNELS, path), wanted)


def test_channels_are_offered_but_not_touched_unasked(qtbot, viewer):
    add_channels(viewer)
    viewer.add_labels(BAND.astype("uint8"))
    panel = dock(viewer)
    switch = panel.selection.switch
    qtbot.waitUntil(lambda: switch.visible)
    assert (switch.visible, switch.value, switch.text) == (
        True,
        False,
        "Use all 3 channels",
    )
    finish(qtbot, panel)
    assert len(viewer.layers) == 5
    switch.value, panel.controls["same_in"].value = True, "channels"
    finish(qtbot, panel)
    assert len(viewer.layers) == 7
    gains = [it.metadata[f"{PLUGIN}:gains"]["gain"] for it in results(viewer)]
    np.testing.assert_allclose(gains, [gains[0]] * 3, 1e-3)


def test_a_chain_takes_all_channels_along(qtbot, viewer):
    ((tiles, *_),), ((striped, *_),) = samples.vignetted(), samples.striped()
    stripes = (striped / remove_stripes(striped))[:512, :512]
    data = np.moveaxis(tiles, -1, 0) * stripes**0.5
    add_channels(viewer, data)
    viewer.layers.select_all()
    finish(qtbot, dock(viewer, "Level mosaic"))
    levelled = level_mosaic(data, channel_axis=0)
    np.testing.assert_allclose([it.data for it in results(viewer)], levelled, 1e-4)
    finish(qtbot, dock(viewer, "Remove stripes"))
    found = [it.data for it in results(viewer, " corrected, stripes removed")]
    np.testing.assert_allclose(found, remove_stripes(levelled, channel_axis=0), 1e-3)


def test_channels_of_a_time_lapse_are_levelled(qtbot, viewer):
    data = CHANNELS[:, None] * np.array([1, 0.8, 0.6], "f4")[:, None, None]
    add_channels(viewer, data)
    viewer.layers.select_all()
    finish(qtbot, dock(viewer, "Level stack"))
    wanted = level_stack(data, 1, channel_axis=0)
    np.testing.assert_allclose([it.data for it in results(viewer)], wanted, 1e-5)


def test_tiles_are_levelled_where_they_lie(qtbot, viewer, tmp_path):
    rng, specimen = np.random.default_rng(0), 5 * specimens()["retina"]
    flat, corners = frame_light((128, 128), rng, 0), 108 * np.argwhere(np.ones((3, 3)))
    for y, x in corners:
        tile = specimen[y : y + 128, x : x + 128] * flat * rng.lognormal(0, 0.1)
        viewer.add_image(rng.poisson(tile), scale=(2, 2), translate=(2 * y, 2 * x))
    panel = dock(viewer, "Level mosaic")
    assert "select them all" in finish(qtbot, panel)
    viewer.layers.select_all()
    assert "Levelled 9 tiles" in finish(qtbot, panel)
    levelled = viewer.layers[9:]
    assert [it.translate.tolist() for it in levelled] == (2 * corners).tolist()
    left, right = levelled[0].data[:, 108:], levelled[1].data[:, :20]
    assert left.mean() == pytest.approx(right.mean(), rel=0.01)
    path = tmp_path / "tiles.ome.tif"
    assert "repeat" not in save(qtbot, panel, path)
    assert len(formats.read_all(path)) == 9
    with pytest.raises(ValueError, match="where their layers lay"):
        repeat_steps(left, path)


def test_tiles_found_in_one_channel_are_used_for_another(qtbot, viewer):
    ((tiles, *_),) = samples.vignetted()
    blank = np.random.default_rng(0).poisson(100, tiles.shape[:2])
    other = viewer.add_image(blank, name="blank")
    tissue = viewer.add_image(tiles[..., 0], name="tissue")
    panel = dock(viewer, "Level mosaic")
    assert panel.image.value is tissue
    finish(qtbot, panel)
    panel.image.value = other
    panel.mask.value = viewer.layers["tissue tiles"]
    assert "Found no tiles" not in finish(qtbot, panel)
