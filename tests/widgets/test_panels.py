"""From an open image to a saved result."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
from driving import (
    BAND,
    IMAGE,
    PATIENCE,
    PLUGIN,
    TRUTH,
    click,
    dock,
    drag,
    expected,
    run,
    wait,
)
from helpers import assert_relit, inside, mild_texture, rms
from qtpy.QtWidgets import QApplication

from benchmarks import cameras
from napari_aniso_osmosis import evolve, outline
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.samples.simulation import blob, shade
from napari_aniso_osmosis.widgets.layers import saving


def test_both_widgets_and_the_frames_between(qtbot, viewer, panel):
    vectors = run(qtbot, dock(viewer, "Estimate orientation"))
    middles = np.rint(vectors.data[:, 0] + vectors.data[:, 1] / 2).astype(int)
    assert 10 < len(middles) < 60
    assert BAND[tuple(middles.T)].all()

    frames = []

    def record(event):
        layer = event.value
        frames.append(layer.data)
        layer.events.data.connect(lambda: frames.append(layer.data))

    viewer.layers.events.inserted.connect(record)
    panel.directions.value = vectors
    result = run(qtbot, panel)
    assert len(viewer.layers) == 4
    assert len({frame.tobytes() for frame in frames}) >= 8
    brightness = [frame[inside(IMAGE.shape)].mean() for frame in frames]
    assert brightness[0] < brightness[len(frames) // 2] < 1.01 * brightness[-1]
    np.testing.assert_allclose(result.data, expected(), 1e-4)
    assert_relit(result.data, TRUTH)
    assert "Gain 2.5" in panel.status.value or "Gain 2.4" in panel.status.value


@pytest.mark.parametrize("kind", ["vectors", "shapes"])
def test_drawn_directions_steer(qtbot, viewer, panel, kind):
    panel.controls["keep_texture"].value = False
    line = np.array([[22.0, 40], [22, 64]])
    if kind == "vectors":
        layer = viewer.add_vectors(
            [[line[0] / 2, (line[1] - line[0]) / 2]], scale=(2, 2)
        )
    else:
        layer = viewer.add_shapes([line], shape_type="line")
    panel.directions.value = layer
    result = run(qtbot, panel).data
    everywhere = expected(orientation=[0, 1], keep_texture=False)
    plain, near = expected(keep_texture=False), np.s_[20:25, 46:58]
    assert rms((result - everywhere)[near]) < rms((result - plain)[near]) / 2


def test_one_button_gives_a_matching_layer_and_the_brush(qtbot, viewer):
    panel = dock(viewer)
    assert "Open an image" in panel.hint.value
    image = viewer.add_image(np.dstack([IMAGE] * 3), rgb=True, scale=(2, 3), rotate=20)
    assert "Add a boundary layer" in panel.hint.value
    click(panel.add_button)
    labels = viewer.layers.selection.active
    assert (labels, labels.mode) == (panel.mask.value, "paint")
    np.testing.assert_allclose(
        labels.data_to_world((5, 7)), image.data_to_world((5, 7))
    )
    for turn in np.linspace(0, 2 * np.pi, 90):
        labels.paint((47.5 + 26 * np.sin(turn), 51.5 + 26 * np.cos(turn)), 1)
    result = run(qtbot, panel)
    assert result.rgb
    assert_relit(result.data[..., 1], TRUTH)
    assert viewer.layers.selection.active is labels


@pytest.mark.parametrize("key", ["histology", "cell", "mosaic"])
def test_samples_need_no_setting(qtbot, viewer, key):
    from skimage import data

    viewer.open_sample(PLUGIN, key)
    result = run(qtbot, dock(viewer)).data
    truth = data.cell() if key == "cell" else data.immunohistochemistry()
    truth = truth[: len(result), : result.shape[1]]
    before = rms(viewer.layers[0].data - truth.astype(float))
    assert rms(result - truth) < before / 4


def test_repainting_updates_the_same_layer_unless_asked(qtbot, viewer, panel):
    result, labels = run(qtbot, panel), viewer.layers["edge"]
    labels.paint((22, 52), 1)
    assert list(viewer.layers)[1:] == [result, labels]
    run(qtbot, panel)
    assert len(viewer.layers) == 3
    np.testing.assert_array_equal(result.data, expected(band=labels.data))
    assert panel.image.value is viewer.layers["image"]
    panel.switches["new_layer"].value = True
    assert run(qtbot, panel) is not result
    assert len(viewer.layers) == 4


def test_result_is_never_picked_by_accident(qtbot, viewer, panel):
    result = run(qtbot, panel)
    assert dock(viewer, "Outline shadow").image.value is viewer.layers["image"]
    viewer.layers.remove("image")
    assert panel.image.value is None
    panel.image.value = result
    assert panel.image.value is result


def test_run_after_each_stroke_and_undo(qtbot, viewer, panel):
    result, labels = run(qtbot, panel), viewer.layers["edge"]
    panel.switches["auto_run"].value = True
    labels.refresh()
    qtbot.wait(300)
    assert panel.task is None
    for edit in (lambda: labels.paint((22, 52), 1), labels.undo):
        edit()
        goal = expected(band=labels.data)
        assert not np.array_equal(result.data, goal)
        qtbot.waitUntil(lambda g=goal: np.array_equal(result.data, g), timeout=PATIENCE)
        wait(qtbot, panel)


def test_stroke_cancels_the_run_before_it(qtbot, viewer, panel, gate):
    labels = viewer.layers["edge"]
    panel.switches["auto_run"].value = True
    click(panel.run_button)
    first = panel.task
    labels.paint((22, 52), 1)
    qtbot.waitUntil(lambda: panel.task not in (first, None), timeout=PATIENCE)
    assert first.stopped.is_set()
    gate.set()
    wait(qtbot, panel)
    np.testing.assert_array_equal(
        viewer.layers["image corrected"].data, expected(band=labels.data)
    )


@pytest.mark.parametrize("blending", ["translucent", "additive"])
def test_flip_between_before_and_after(qtbot, viewer, panel, blending):
    image = viewer.layers["image"]
    image.blending, viewer.layers["edge"].visible = blending, False
    before = viewer.screenshot(flash=False)
    result = run(qtbot, panel)
    assert image.visible == (blending == "translucent")
    assert not np.array_equal(viewer.screenshot(flash=False), before)
    panel.switches["show_original"].value = True
    assert (image.visible, result.visible) == (True, False)
    panel.switches["show_original"].value = False
    viewer.layers.remove(result)
    assert image.visible


def test_one_click_keeps_the_other_region(qtbot, viewer, panel):
    viewer.layers["image"].data = shade(TRUTH, blob(TRUTH.shape) > 0, 0.4, 0.7)
    result = run(qtbot, panel)
    assert "went darker" in panel.status.value
    click(panel.reference.other)
    wait(qtbot, panel)
    assert np.median(result.data / TRUTH) == pytest.approx(1, abs=0.04)
    viewer.add_points()
    assert panel.reference.menu.current_choice.startswith("Region at")


def test_click_in_the_image_picks_the_reference(qtbot, viewer, panel):
    viewer.layers["image"].units = "um"
    labels = viewer.layers["edge"]
    # An older napari cannot show layers of different units on each other.
    unit, size = ("nm", 1000) if hasattr(viewer.dims, "units") else ("um", 1)
    labels.units, labels.scale = unit, (size, size)
    viewer.reset_view()
    result = run(qtbot, panel)
    labels.mode = "paint"
    click(panel.reference.pick)
    assert labels.mode == "pan_zoom"
    drag(viewer, (48 * size, 52 * size))
    wait(qtbot, panel)
    assert labels.mode == "paint"
    np.testing.assert_array_equal(result.data, expected(reference=(48, 52)))


def test_gain_layer(qtbot, viewer, panel):
    panel.switches["add_gain"].value = True
    gain = run(qtbot, panel)
    np.testing.assert_allclose(gain.data, expected() / IMAGE, 1e-6)
    assert np.mean(gain.contrast_limits) == pytest.approx(1)
    np.testing.assert_allclose(gain.colormap.map(np.array([0.5])), 1, atol=0.01)


def test_steps_as_a_stack_with_the_papers_integrator(qtbot, viewer, panel):
    panel.switches["keep_steps"].value = True
    typed = {"preset": "paper", "integrator": "leja", "tau": "10", "final_time": "30"}
    for name, value in typed.items():
        panel.controls[name].value = value
    result = run(qtbot, panel)
    assert result.metadata[f"{PLUGIN}:times"] == [0, 10, 20, 30]
    steps = evolve(IMAGE, BAND, [0, 10, 20, 30], preset="paper", integrator="leja")
    np.testing.assert_allclose(result.data, [frame for _, frame in steps], 1e-6)
    assert viewer.dims.current_step[0] == 3


def test_guide_image(qtbot, viewer, panel):
    panel.image.settle()
    panel.guide.value = viewer.add_image(TRUTH)
    result = run(qtbot, panel)
    np.testing.assert_allclose(result.data, TRUTH * IMAGE.mean() / TRUTH.mean(), 1e-4)
    assert "The energy fell" in panel.status.value


def test_filled_region_is_outlined_and_can_be_overruled(qtbot, viewer, panel):
    viewer.layers["edge"].data = np.uint8(blob(IMAGE.shape) < 0)
    assert_relit(run(qtbot, panel).data, TRUTH)
    assert "outlined" in panel.status.value
    panel.controls["mask_kind"].value = "boundary"
    run(qtbot, panel)
    assert "outlined" not in panel.status.value


def test_outline_of_shapes_feeds_remove(qtbot, viewer):
    viewer.add_image(IMAGE, scale=(2, 2))
    viewer.add_shapes([[[95, 103], [51.84, 51.84]]], shape_type="ellipse")
    remove, panel = dock(viewer), dock(viewer, "Outline shadow")
    panel.controls["width"].value = "6"
    band = run(qtbot, panel)
    exact = outline(blob(IMAGE.shape) < 0, width=6)
    assert (band.data != exact).sum() < 0.03 * exact.sum()
    assert remove.mask.value is band
    assert_relit(run(qtbot, remove).data, TRUTH)


@pytest.mark.parametrize("name", ["settings.json", "result.tif"])
def test_saved_correction_repeats_in_batch(qtbot, panel, tmp_path, monkeypatch, name):
    panel.controls["epsilon"].value, panel.controls["dark_level"].value = "0.2", "7"
    result = run(qtbot, panel)
    assert json.loads(result.metadata[PLUGIN])["settings"]["epsilon"] == 0.2
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(saving, "ask_for_path", lambda *_: tmp_path / name)
    click(panel.save_button)
    wait(qtbot, panel)
    np.save("image.npy", IMAGE)
    np.save("edge.npy", BAND)
    line = f"remove image.npy --boundary edge.npy --settings {name} -o again.tif"
    assert main(line.split()) == 0
    np.testing.assert_array_equal(tifffile.imread("again.tif"), result.data)


def test_demo_corrects_a_sample_of_each_kind(qtbot, viewer, monkeypatch):
    stand_in = SimpleNamespace(Viewer=lambda: viewer, run=lambda: None)
    monkeypatch.setattr("napari_aniso_osmosis.widgets.demo.napari", stand_in)
    assert main(["demo"]) == 0

    def finished():
        return [it for it in viewer.layers if it.metadata.get(f"{PLUGIN}:finished")]

    qtbot.waitUntil(lambda: len(finished()) == 4, timeout=3 * PATIENCE)
    assert '"soft"' in finished()[1].metadata[PLUGIN]


def test_second_sample_becomes_the_input(qtbot, viewer):
    panel = dock(viewer)
    viewer.open_sample(PLUGIN, "cell")
    viewer.add_image(run(qtbot, panel).data, name="another plugin's output")
    assert panel.image.value is viewer.layers[0]
    assert viewer.open_sample(PLUGIN, "mosaic") == [panel.image.value, panel.mask.value]


def test_split_channels_show_each_once(qtbot, viewer, panel):
    viewer.layers.remove("image")
    first, second = viewer.add_image(
        np.stack([IMAGE] * 2), channel_axis=0, name=["a", "b"]
    )

    def visible():
        return [layer.name for layer in viewer.layers if layer.visible][:-1]

    panel.switches["new_layer"].value = True
    for layer in (second, second, first):
        panel.image.value = layer
        run(qtbot, panel)
    assert visible() == ["a", "a corrected", "b corrected [1]"]
    panel.switches["show_original"].value = True
    assert visible() == ["a", "b"]
    panel.switches["show_original"].value = False
    assert visible() == ["a", "a corrected", "b corrected [1]"]


def test_reopened_dock_updates_the_same_result(qtbot, viewer, panel):
    result = run(qtbot, panel)
    viewer.window.remove_dock_widget(panel.native)
    assert run(qtbot, dock(viewer)) is result


def test_floating_the_dock_is_not_closing_it(qtbot, panel):
    panel.switches["auto_run"].value = True
    panel.native.parent().setFloating(True)
    panel.native.parent().setFloating(False)
    assert panel.switches["auto_run"].value


def test_open_stroke_stays_in_view(qtbot, viewer, panel):
    labels = viewer.layers["edge"]
    labels.data = labels.data * (np.indices(BAND.shape)[0] > 40).astype(np.uint8)
    labels.visible = False
    run(qtbot, panel)
    assert labels.visible
    assert viewer.layers[-1] is labels
    assert "encloses nothing" in panel.status.value


def test_saved_file_has_the_layers_axes_and_units(qtbot, viewer, tmp_path):
    placed = {"scale": (5, 1, 0.5, 0.5), "units": ("s", "pixel", "um", "um")}
    viewer.add_image(np.array([[IMAGE] * 2] * 3, np.float32), **placed)
    viewer.add_labels(BAND, scale=(500, 500), units=("nm", "nm"))
    panel = dock(viewer)
    panel.channel_axis.value = 1
    result = run(qtbot, panel)
    assert_relit(result.data[2, 1], TRUTH)
    list(saving.save(tmp_path / "result.tif", [result]))
    stored = formats.read(tmp_path / "result.tif")
    assert (stored.axes, stored.seconds(), stored.micrometres("X")) == ("TCYX", 5, 0.5)


def test_offset_is_found_shown_and_can_be_overruled(qtbot, viewer):
    shot = cameras.recorded("", cameras.cells(300, seed=1), 0, 400)
    viewer.add_image(shot.image)
    viewer.add_labels(shot.boundary)
    panel = dock(viewer)
    assert abs(shot.error(run(qtbot, panel).data)) < 0.1
    field = panel.controls["dark_level"]
    shown = field.native.placeholderText().removeprefix("auto: ")
    assert float(shown) == pytest.approx(400, abs=3)
    assert f"Camera offset found: {shown}" in panel.status.value
    field.value = "0"
    assert shot.error(run(qtbot, panel).data) < -0.3
    assert 'Set "Camera offset" to' in panel.status.value


def test_table_leads_to_regions_and_is_copied_and_saved(
    qtbot, viewer, tmp_path, monkeypatch
):
    viewer.add_image(np.stack([IMAGE] * 3), scale=(2, 3, 3), translate=(0, 5, 7))
    viewer.add_labels(BAND, scale=(3, 3), translate=(5, 7))
    panel = dock(viewer)
    gains = run(qtbot, panel).metadata[f"{PLUGIN}:gains"]
    view = panel.table.view
    assert view.model().rowCount() == 6
    assert view.model().index(5, 2).data() == f"{gains['gain'][5]:.3f}"
    camera = getattr(viewer, "scene", viewer).camera
    camera.center = (0, 0)
    view.clicked.emit(view.model().index(5, 0))
    assert viewer.dims.current_step[0] == 2
    np.testing.assert_allclose(camera.center[1:], (5 + 3 * 47.5, 7 + 3 * 51.5), atol=9)
    click(panel.table.copy_button)
    monkeypatch.setattr(saving, "ask_for_path", lambda *_: tmp_path / "gains.csv")
    click(panel.table.save_button)
    saved = (tmp_path / "gains.csv").read_text("utf-8-sig").splitlines()
    assert saved[0].split(",") == list(gains)
    assert QApplication.clipboard().text().replace("\t", ",").splitlines() == saved


@pytest.mark.parametrize("painted", ["area", "edge"])
def test_soft_shadow_is_recognised_and_repeats_in_batch(
    qtbot, viewer, tmp_path, monkeypatch, painted
):
    distance, truth = blob((200, 200), 0.2), mild_texture((200, 200)) ** 0.3
    image, mask = (
        shade(truth, distance < 0, 0.4, 12),
        {"area": distance < 40, "edge": abs(distance) < 3}[painted],
    )
    viewer.add_image(image, name="image")
    viewer.add_labels(mask)
    panel = dock(viewer)
    run(qtbot, panel)
    result = viewer.layers["image corrected"]
    assert "treated as soft" in panel.status.value
    assert rms(result.data / truth - 1) < 0.02
    monkeypatch.chdir(tmp_path)
    np.save("image.npy", image)
    np.save("mask.npy", mask)
    (tmp_path / "saved.json").write_text(result.metadata[PLUGIN])
    flags = ["--settings", "saved.json", "-o", "again.tif"]
    flag = {"area": "--soft", "edge": "--boundary"}[painted]
    assert main(["remove", "image.npy", flag, "mask.npy", *flags]) == 0
    np.testing.assert_array_equal(tifffile.imread("again.tif"), result.data)


def test_soft_sample_needs_no_setting(qtbot, viewer):
    from skimage import data

    image, _ = viewer.open_sample(PLUGIN, "dust")
    run(qtbot, dock(viewer))
    truth = data.retina()[150:790, 600:1240].astype(float)
    assert (
        rms(viewer.layers[f"{image.name} corrected"].data - truth)
        < rms(image.data - truth) / 2
    )
