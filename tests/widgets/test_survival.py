"""Whatever the user does, nothing is stuck, left running or changed."""

import gc
import threading
import tracemalloc

import numpy as np
import pytest
from driving import (
    BAND,
    IMAGE,
    click,
    dock,
    expected,
    run,
    start,
    wait,
    wait_for_workers,
)

from napari_aniso_osmosis.corrections.shadow.hard.relighting import ShadowRelighting
from napari_aniso_osmosis.numerics.solvers import multigrid
from napari_aniso_osmosis.widgets.panels.remove_shadow import RemoveShadow


def assert_threads_end(qtbot):
    wait_for_workers(qtbot)
    assert not [t for t in threading.enumerate() if t.name.startswith("aniso-osmosis")]


@pytest.mark.parametrize("target", ["image", "edge", "image corrected"])
@pytest.mark.parametrize("action", ["delete", "rename"])
def test_layers_change_in_mid_run(qtbot, viewer, panel, gate, action, target):
    image, result = viewer.layers["image"], start(qtbot, panel)
    if action == "delete":
        viewer.layers.remove(target)
    else:
        viewer.layers[target].name = "<b>renamed</b>"
    gate.set()
    wait(qtbot, panel)
    assert_threads_end(qtbot)
    np.testing.assert_array_equal(image.data, IMAGE)
    assert len(viewer.layers) == 3 - (action == "delete")
    if action == "delete" and target != "edge":
        assert panel.status.value == "Cancelled."
    else:
        np.testing.assert_array_equal(result.data, expected())
    if action == "rename":
        assert panel.image.value is image
        assert run(qtbot, panel) is result


def test_painting_in_mid_run_does_not_reach_the_run(qtbot, viewer, panel):
    click(panel.run_button)
    viewer.layers["edge"].fill((48, 52), 1)
    wait(qtbot, panel)
    np.testing.assert_array_equal(viewer.layers["image corrected"].data, expected())


def test_cancelled_result_is_marked_until_a_run_finishes(qtbot, panel, gate):
    result = start(qtbot, panel)
    click(panel.cancel_button)
    wait(qtbot, panel)
    assert_threads_end(qtbot)
    assert result.name == "image corrected (unfinished)"
    assert result.metadata["napari-aniso-osmosis:finished"] is False
    gate.set()
    assert run(qtbot, panel) is result
    assert result.name == "image corrected"


def test_closing_the_dock(qtbot, viewer, panel, gate):
    panel.switches["auto_run"].value = True
    result = start(qtbot, panel)
    viewer.window.remove_dock_widget(panel.native)
    assert_threads_end(qtbot)
    qtbot.waitUntil(lambda: "unfinished" in result.name)
    viewer.layers["edge"].paint((22, 52), 1)
    qtbot.wait(300)
    assert panel.task is None


@pytest.mark.parametrize("by_window", [False, True])
def test_closing_the_viewer(qtbot, viewer, panel, gate, by_window):
    start(qtbot, panel)
    if by_window:  # All that the dock sees of a click on the window's cross.
        panel.native.window().hide()
    else:
        viewer.close()
    assert_threads_end(qtbot)
    qtbot.waitUntil(lambda: panel.task is None)


def test_pressing_run_twice(qtbot, viewer, panel):
    click(panel.run_button)
    task = panel.task
    click(panel.run_button)
    panel.run()
    assert panel.task is task
    wait(qtbot, panel)
    assert len(viewer.layers) == 3


def test_two_widgets_at_once(qtbot, viewer, panel):
    second = RemoveShadow(viewer)
    viewer.window.add_dock_widget(second)
    second.controls["preset"].value = "paper"
    for each in (panel, second):
        click(each.run_button)
    goals = expected(), expected(preset="paper", keep_texture=False)
    for each, goal in zip((panel, second), goals, strict=True):
        wait(qtbot, each)
        result = each.outputs.get(viewer.layers["image"], "corrected")
        np.testing.assert_array_equal(result.data, goal)


def test_three_dimensional_display(qtbot, viewer, gate):
    viewer.add_image(np.stack([IMAGE] * 3), name="image")
    viewer.add_labels(BAND)
    panel = dock(viewer)
    result = start(qtbot, panel)
    viewer.dims.ndisplay = 3
    gate.set()
    wait(qtbot, panel)
    run(qtbot, panel)
    np.testing.assert_array_equal(result.data, [expected()] * 3)


@pytest.mark.parametrize("error", [RuntimeError("<b>odd</b>"), KeyError("odd")])
def test_error_in_the_worker(qtbot, panel, monkeypatch, error):
    def broken(*_):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(ShadowRelighting, "frame", broken)
        click(panel.run_button)
        wait(qtbot, panel)
    assert repr(error) in panel.status.value
    np.testing.assert_array_equal(run(qtbot, panel).data, expected())


@pytest.mark.parametrize(
    ("mask", "epsilon", "cycles", "message"),
    [
        (BAND[:50], "", 200, "differs from the image's shape"),
        (BAND & False, "", 200, "boundary is empty"),
        (BAND | True, "", 200, "covers everything"),
        (BAND, "3", 200, '"Sideways blur" must be a number from'),
        (BAND, "0,5", 200, "Use a point for decimals"),
        (BAND, "", 1, "did not converge"),
    ],
)
def test_bad_input(qtbot, viewer, panel, monkeypatch, mask, epsilon, cycles, message):
    panel.controls["snap"].value = False  # A fitted edge would need no solve.
    result, labels = run(qtbot, panel), viewer.layers["edge"]
    labels.data, panel.controls["epsilon"].value = np.uint8(mask), epsilon
    with monkeypatch.context() as patch:
        patch.setattr(multigrid, "MAX_CYCLES", (cycles,) * 3)
        click(panel.run_button)
        wait(qtbot, panel)
    assert message in panel.status.value
    np.testing.assert_array_equal(result.data, expected(snap=False))
    labels.data, panel.controls["epsilon"].value = np.uint8(BAND), ""
    run(qtbot, panel)
    assert len(viewer.layers) == 3


def test_ten_runs_do_not_grow_memory(qtbot, viewer, panel):
    def arrays_held():
        gc.collect()
        numpy_only = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        traces = tracemalloc.take_snapshot().filter_traces([numpy_only]).traces
        return sum(trace.size for trace in traces)

    panel.controls["tau"].value = panel.controls["final_time"].value = "100"
    run(qtbot, panel)
    tracemalloc.start()
    run(qtbot, panel)
    before = arrays_held()
    for _ in range(10):
        run(qtbot, panel)
    growth = arrays_held() - before
    tracemalloc.stop()
    assert growth < 3 * IMAGE.nbytes  # A leak of a result for each run would be 10.
    assert len(viewer.layers) == 3
