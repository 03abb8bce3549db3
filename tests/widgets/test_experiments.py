"""The "Flatten field" and "Level stack" widgets."""

import dask.array as da
import numpy as np
import pytest
from driving import PLUGIN, click, dock, run, wait
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

from benchmarks.frames import OFFSET, experiment, fade, specimens
from benchmarks.mosaics import error
from napari_aniso_osmosis import flatten_field, level_stack
from napari_aniso_osmosis.widgets.layers import saving
from napari_aniso_osmosis.widgets.layers.results import GAINS
from napari_aniso_osmosis.widgets.panels import field_controls

SPECIMENS = specimens()
ONE, TWO = (experiment(SPECIMENS["galaxies"], 12, it, side=256) for it in (0, 1))
SERIES = fade(SPECIMENS["histology"], 0, 12, 96)


def corrected(viewer, layers):
    return np.array([viewer.layers[f"{it.name} corrected"].data for it in layers])


def test_stack_is_flattened_in_place_and_its_fields_are_layers(viewer, qtbot):
    image = viewer.add_image(
        ONE.frames, name="a", scale=(1, 0.3, 0.3), translate=(0, 5, 7)
    )
    panel = dock(viewer, "Flatten field")
    run(qtbot, panel)
    run(qtbot, panel)
    result, flat, dark = (
        viewer.layers[f"a {it}"] for it in ("corrected", "flat field", "dark field")
    )
    assert len(viewer.layers) == 4
    np.testing.assert_array_equal(result.data, flatten_field(ONE.frames))
    np.testing.assert_allclose(
        result.data, dark.data + (ONE.frames - dark.data) / flat.data, 1e-5
    )
    for layer in (result, flat, dark):
        np.testing.assert_allclose(
            layer.extent.world[:, -2:], image.extent.world[:, -2:]
        )
    assert panel.image.value is image
    assert "in 12 frames" in panel.status.value


def test_selected_layers_are_frames_and_their_names_tell_channels(viewer, qtbot):
    greens = [viewer.add_image(it, name="GFP", colormap="red") for it in ONE.frames]
    reds = [viewer.add_image(it, name="RFP", colormap="red") for it in TWO.frames]
    greens[0].colormap = "green"
    panel = dock(viewer, "Flatten field")
    viewer.layers.select_all()
    assert panel.selection.switch.text == "Use the 24 selected layers"
    run(qtbot, panel)
    assert ONE.error(corrected(viewer, greens)) < 0.05
    assert TWO.error(corrected(viewer, reds)) < 0.05
    assert len(viewer.layers) == 2 * 24 + 4


def test_reference_layers(viewer, qtbot):
    image = viewer.add_image(ONE.frames)
    flat = viewer.add_image(OFFSET + 900 * ONE.light)
    dark = viewer.add_image(np.full((3, 256, 256), OFFSET, np.uint16), rgb=False)
    panel = dock(viewer, "Flatten field")
    panel.field.flat.value = flat
    panel.field.dark.value = dark
    assert panel.image.value is image
    run(qtbot, panel)
    assert ONE.error(corrected(viewer, [image])[0]) < 1e-5
    flat.data = flat.data[1:]
    click(panel.run_button)
    wait(qtbot, panel)
    assert "same size and channels" in panel.status.value


def test_saved_field_serves_a_mosaic(viewer, qtbot, monkeypatch, tmp_path):
    monkeypatch.setattr(saving, "ask_for_path", lambda *_: tmp_path / "field.tif")
    monkeypatch.setattr(
        field_controls, "ask_for_field", lambda _: tmp_path / "field.tif"
    )
    viewer.add_image(ONE.frames)
    run(qtbot, panel := dock(viewer, "Flatten field"))
    click(panel.field.save)
    wait(qtbot, panel)
    viewer.layers.clear()
    truth = 5 * SPECIMENS["retina"][:512, :512]
    image = viewer.add_image(OFFSET + truth * np.tile(ONE.light, (2, 2)))
    panel = dock(viewer, "Level mosaic")
    panel.controls["pitch"].value, panel.controls["dark_level"].value = "256", "100"
    click(panel.field.open)
    run(qtbot, panel)
    assert error(corrected(viewer, [image])[0] - OFFSET, truth) < 0.05


@pytest.mark.parametrize(
    ("name", "image", "call"),
    [
        ("Flatten field", ONE.frames, flatten_field),
        ("Level stack", SERIES.planes, level_stack),
    ],
)
def test_pyramid_is_corrected_at_each_level(name, image, call, viewer, qtbot):
    def halved(it):
        return (
            it[:, ::2, ::2] + it[:, 1::2, 1::2] + it[:, ::2, 1::2] + it[:, 1::2, ::2]
        ) / 4

    layer = viewer.add_image([da.asarray(image), da.asarray(halved(image))], name="a")
    run(qtbot, dock(viewer, name))
    fine, coarse = map(np.asarray, viewer.layers[f"{layer.name} corrected"].data)
    np.testing.assert_array_equal(fine, call(image))
    assert error(coarse, halved(fine)) < 0.01


def test_gains_are_plotted_and_listed(viewer, qtbot):
    viewer.add_image(SERIES.planes)
    result = run(qtbot, panel := dock(viewer, "Level stack"))
    np.testing.assert_array_equal(result.data, level_stack(SERIES.planes))
    ((_, planes, gains),) = panel.table.plot.curves
    np.testing.assert_array_equal(gains, result.metadata[GAINS]["gain"])
    assert np.log(gains * SERIES.light[planes]).std() < 0.015
    assert panel.table.view.model().rowCount() == 12
    assert panel.table.plot.grab().width() > 100
    QTest.mouseClick(
        panel.table.plot,
        Qt.MouseButton.LeftButton,
        pos=QPoint(panel.table.plot.width() - 5, 9),
    )
    assert viewer.dims.current_step[0] == 11


@pytest.mark.parametrize(
    ("sample", "name"), [("frames", "Flatten field"), ("bleaching", "Level stack")]
)
def test_samples_need_only_run(sample, name, viewer, qtbot):
    (image,) = viewer.open_sample(PLUGIN, sample)
    run(qtbot, panel := dock(viewer, name))
    assert not panel.status.native.styleSheet(), panel.status.value
    assert error(corrected(viewer, [image])[0], image.data * 1.0) > 0.1
