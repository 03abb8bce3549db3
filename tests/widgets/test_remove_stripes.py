"""The "Remove stripes" widget, alone and in a chain."""

import json

import numpy as np
import pytest
import tifffile
from driving import PLUGIN, click, dock, drag, run, wait
from helpers import mild_texture, rms
from scipy import ndimage

from benchmarks.mosaics import error, specimens
from napari_aniso_osmosis import level_mosaic, remove_stripes
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.samples.simulation import stripe_light, tile_light
from napari_aniso_osmosis.widgets.layers import saving

TRUTH = mild_texture((200, 220)) ** 0.3
IMAGE = TRUTH * stripe_light(TRUTH.shape, np.random.default_rng(0), 60)


def stored_angle(layer):
    return json.loads(layer.metadata[PLUGIN])["settings"]["angle"]


def test_needs_no_setting_and_keeps_to_a_mask(qtbot, viewer):
    viewer.add_image(IMAGE)
    viewer.add_labels(np.ones(IMAGE.shape, int), name="a segmentation")
    panel = dock(viewer, "Remove stripes")
    result = run(qtbot, panel)
    assert rms(result.data - TRUTH) < rms(IMAGE - TRUTH) / 2
    click(panel.add_button)
    panel.mask.value.data[:100] = 1
    run(qtbot, panel)
    np.testing.assert_array_equal(result.data[100:], IMAGE[100:])
    assert rms((result.data - TRUTH)[:100]) < rms((IMAGE - TRUTH)[:100]) / 2


def test_line_gives_the_angle_as_it_is_shown(qtbot, viewer):
    viewer.add_image(IMAGE, scale=(2, 1))
    panel = dock(viewer, "Remove stripes")
    click(panel.draw_button)
    drag(viewer, (200, 60), (200, 100), (200, 160))  # The user's first try is wrong.
    down = 2 * 90 * np.tan(np.radians(60))
    drag(viewer, (350, 60), (200, 100), (350 - down, 150))
    result = run(qtbot, panel)
    assert stored_angle(result) == pytest.approx(
        np.degrees(np.arctan2(down, 90)), abs=1
    )
    assert rms(result.data - TRUTH) < rms(IMAGE - TRUTH) / 2
    assert viewer.layers[-1] is viewer.layers.selection.active is panel.line.value
    panel.controls["angle"].value = "74"
    assert stored_angle(run(qtbot, panel)) == 74


def test_stripes_that_bend_get_vectors_on_the_image(qtbot, viewer):
    truth = specimens()["retina"][:512, :512]
    y, x = np.indices(truth.shape)
    light = stripe_light(truth.shape, np.random.default_rng(0))
    columns = 256 + (x - 256) / (1 + y / 1000)
    image = truth * ndimage.map_coordinates(light, [y, columns], mode="nearest")
    viewer.add_image(image, name="a", scale=(2, 2))
    run(qtbot, dock(viewer, "Remove stripes"))
    assert error(viewer.layers["a corrected"].data, truth) < error(image, truth) / 2
    vectors = viewer.layers["a stripe directions"]
    assert tuple(vectors.scale) == (2, 2)
    assert np.ptp(vectors.data[:, 1, 1] / vectors.data[:, 1, 0]) > 0.1


def test_levelled_mosaic_goes_on_with_its_record(qtbot, viewer, tmp_path, monkeypatch):
    from napari_skimage.skimage_threshold_widget import threshold_widget

    truth, rng = specimens()["retina"][:480, :512], np.random.default_rng(0)
    shaded = truth * tile_light(truth.shape, rng, 96, 0)[0]
    shaded *= stripe_light(truth.shape, rng, 60, apart=30)
    placed = {
        "scale": (2, 2),
        "translate": (5, 9),
        "units": "um",
        "axis_labels": ("y", "x"),
    }
    image = viewer.add_image(shaded, name="a", metadata={"dye": "DAPI"}, **placed)
    panels = [dock(viewer, name) for name in ("Level mosaic", "Remove stripes")]
    for panel in panels:
        run(qtbot, panel)
    levelled, result = viewer.layers[1:3]
    assert (levelled.name, result.name) == (
        "a corrected",
        "a corrected, stripes removed",
    )
    np.testing.assert_array_equal(result.data, remove_stripes(level_mosaic(shaded)))
    assert error(result.data, truth) < error(levelled.data, truth)
    assert (result.units, result.axis_labels) == (image.units, ("y", "x"))
    assert result.metadata["dye"] == "DAPI"
    record = json.loads(result.metadata[PLUGIN])
    assert record["correction"] == "stripes"
    assert record["earlier_steps"] == [json.loads(levelled.metadata[PLUGIN])]

    panels[1].switches["show_original"].value = True
    assert (levelled.visible, result.visible) == (True, False)
    assert dock(viewer).image.value is result
    assert dock(viewer).mask.value is None

    viewer.window.add_dock_widget(threshold := threshold_widget())
    threshold(img_layer=result, method="otsu")
    np.testing.assert_allclose(viewer.layers[-1].extent.world, image.extent.world)

    monkeypatch.chdir(tmp_path)
    np.save("0.npy", shaded)
    monkeypatch.setattr(saving, "ask_for_path", lambda *_: tmp_path / "steps.json")
    click(panels[1].save_button)
    wait(qtbot, panels[1])
    line = panels[1].status.value.partition("aniso-osmosis ")[2].replace('"', "")
    assert main(line.replace("IMAGES", "0.npy").replace("FOLDER", "2.tif").split()) == 0
    np.testing.assert_array_equal(tifffile.imread("2.tif"), result.data)
    saved = json.loads(formats.read(tmp_path / "2.tif").settings)
    assert [it["correction"] for it in saved["earlier_steps"]] == ["mosaic"]
