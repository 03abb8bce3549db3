"""The status, the stream and the controls say what is happening."""

import numpy as np
from driving import BAND, IMAGE, PLUGIN, click, dock, finish, run, start, wait
from qtpy.QtWidgets import QAbstractButton, QScrollArea

from napari_aniso_osmosis import evolve


def test_each_streamed_frame_is_the_equation_at_the_time_that_it_names(
    qtbot, viewer, panel
):
    frames, said = {}, set()

    def note(layer):
        frames[layer.metadata[f"{PLUGIN}:time"]] = layer.data.copy()
        said.add(panel.status.value)

    def follow(event):
        note(event.value)
        event.value.events.data.connect(lambda it: note(it.source))

    viewer.layers.events.inserted.connect(follow)
    finish(qtbot, panel)
    correction = np.linalg.norm(frames.pop(np.inf) - IMAGE)
    assert len(frames) >= 6
    assert {f"Relighting, t = {time:g}…" for time in frames} <= said
    for time, exact in evolve(IMAGE, BAND, list(frames), snap=True, keep_texture=True):
        assert np.linalg.norm(frames[time] - exact) < 0.03 * correction


def test_a_cancelled_run_leaves_the_finished_result_on_display(
    qtbot, viewer, panel, gate
):
    viewer.layers["image"].blending = "additive"
    gate.set()
    before = (result := run(qtbot, panel)).data.copy()
    gate.clear()
    start(qtbot, panel)
    qtbot.waitUntil(lambda: "image time steps" in viewer.layers)
    assert not result.visible
    click(panel.cancel_button)
    wait(qtbot, panel)
    assert [it.name for it in viewer.layers if it.visible] == [
        "image corrected",
        "edge",
    ]
    np.testing.assert_array_equal(result.data, before)
    assert panel.table.visible


def test_planes_with_no_paint_are_counted(qtbot, viewer):
    viewer.add_image(np.stack([IMAGE] * 5))
    viewer.add_labels(np.stack([BAND, *[0 * BAND] * 4]).astype("uint8"))
    panel = dock(viewer)
    assert "1 of 5 planes corrected, as the others have no paint" in finish(
        qtbot, panel
    )
    viewer.dims.set_point(0, 0)
    panel.scope.value = "shared"
    assert "planes corrected" not in finish(qtbot, panel)


def test_estimated_directions_are_offered_and_their_use_is_told(qtbot, viewer, panel):
    assert not panel.directions.native.isVisible()
    vectors = run(qtbot, dock(viewer, "Estimate orientation"))
    assert panel.directions.native.isVisibleTo(panel.native)
    assert "was not used" in finish(qtbot, panel)
    panel.directions.value = vectors
    assert "were used" in finish(qtbot, panel)


def test_a_sample_keeps_its_boundary_and_gets_a_true_thumbnail(qtbot, viewer):
    image, boundary = viewer.open_sample(PLUGIN, "histology")
    click((panel := dock(viewer)).add_button)
    assert (len(viewer.layers), panel.mask.value, boundary.mode) == (
        2,
        boundary,
        "paint",
    )
    result = run(qtbot, panel)
    result.refresh()
    shown = result.thumbnail[..., :3].mean()
    assert image.thumbnail[..., :3].mean() + 5 < shown < result.data.mean() + 5
    assert boundary.contour


def test_run_the_status_and_save_stay_in_view_on_a_laptop(qtbot, viewer, panel):
    viewer.window.resize(1366, 700)
    after_a_run = panel.save_button, panel.reference.other, panel.reference.pick
    assert not any(it.native.isVisible() for it in after_a_run)
    buttons = panel.native.findChildren(QAbstractButton)
    next(button for button in buttons if "Advanced" in button.text()).click()
    finish(qtbot, panel)
    for control in (panel.run_button, panel.status, *after_a_run):
        it = control.native
        qtbot.waitUntil(lambda it=it: it.visibleRegion().boundingRect() == it.rect())
    assert len(panel.native.findChildren(QScrollArea)) == 1
