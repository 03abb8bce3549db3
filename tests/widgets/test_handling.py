"""The panels under a new user's mouse."""

from threading import Event

import numpy as np
import pytest
from driving import IMAGE, TRUTH, click, dock, drag, expected, run, wait
from helpers import assert_relit
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QAbstractButton, QComboBox, QLabel, QLineEdit

from napari_aniso_osmosis.numerics.jit import NotCached
from napari_aniso_osmosis.widgets import warm_up

PANELS = (
    "Remove shadow",
    "Level mosaic",
    "Remove stripes",
    "Estimate orientation",
    "Outline shadow",
)


def places(panel):
    controls = panel.native.findChildren((QAbstractButton, QComboBox, QLineEdit))
    at_bottom = panel.run_button.native, panel.cancel_button.native
    return {
        it: it.mapTo(panel.native, QPoint()).y()
        - panel.native.height() * (it in at_bottom)
        for it in controls
        if it.isVisible()
    }


def test_paint_run_and_paint_on(qtbot, viewer):
    viewer.add_image(IMAGE, name="image")
    panel = dock(viewer)
    panel.switches["add_gain"].value = True
    click(panel.add_button)
    labels = viewer.layers["image boundary"]
    turn = np.linspace(0, 2 * np.pi, 25)
    ring = np.transpose([47.5 + 26 * np.sin(turn), 51.5 + 26 * np.cos(turn)])
    drag(viewer, *ring[:16])
    run(qtbot, panel)
    assert "encloses nothing" in panel.status.value
    assert viewer.layers[-1] is viewer.layers.selection.active is labels
    assert labels.visible
    drag(viewer, *ring[15:])
    run(qtbot, panel)
    assert_relit(viewer.layers["image corrected"].data, TRUTH)


def test_mask_under_the_image_comes_to_the_top(qtbot, viewer, panel):
    viewer.layers.move(1, 0)
    viewer.layers.selection.active = viewer.layers["image"]
    run(qtbot, panel)
    assert [it.name for it in viewer.layers] == ["image", "image corrected", "edge"]
    assert viewer.layers.selection.active.name == "edge"


@pytest.mark.parametrize("name", PANELS)
def test_no_control_moves(qtbot, viewer, name):
    panel = dock(viewer, name)
    qtbot.wait(50)
    first = places(panel)

    def assert_still():
        qtbot.wait(20)
        # On a busy machine, Qt takes a moment to lay the panel out again.
        qtbot.waitUntil(lambda: first.items() <= places(panel).items())

    click(panel.run_button)  # That is an error, with no image.
    assert_still()
    viewer.add_image(np.stack([IMAGE] * 2))
    assert_still()
    if not panel.no_mask:
        click(panel.add_button)
        panel.mask.value.data[:, 20:70, 25:80] = 1
    assert_still()
    click(panel.run_button)
    assert_still()
    wait(qtbot, panel)
    assert panel.status.value.startswith("Done")
    assert_still()


def test_panels_share_a_laptop_and_nothing_is_cut_off(qtbot, viewer):
    viewer.add_image(np.stack([IMAGE] * 2), name="<b>long</b> name " * 20)
    viewer.window.resize(1280, 720)
    for name in PANELS:
        panel = dock(viewer, name)
        buttons = panel.native.findChildren(QAbstractButton)
        next(button for button in buttons if "Advanced" in button.text()).click()
        hint = panel.hint.native
        qtbot.waitUntil(lambda it=hint: it.visibleRegion().boundingRect() == it.rect())
        assert panel.native.window().height() <= 720
        assert panel.native.width() < 450
        assert panel.status.native.textFormat() == Qt.TextFormat.PlainText
        assert panel.native.fontMetrics().horizontalAdvance(panel.purpose) < 320
        for control in panel.native.findChildren((QAbstractButton, QLabel, QLineEdit)):
            if control.isVisible():
                right = control.mapTo(panel.native, control.rect().topRight()).x()
                assert right < panel.native.width()
                assert control.width() >= control.minimumSizeHint().width(), (
                    control.text()
                )


def test_before_and_after_keep_one_contrast(qtbot, viewer, panel):
    image, result = viewer.layers["image"], run(qtbot, panel)
    result.contrast_limits, image.gamma, image.colormap = (10, 900), 0.5, "magma"
    run(qtbot, panel)
    for layer in (image, result):
        assert (layer.contrast_limits, layer.gamma) == ([10, 900], 0.5)
        assert layer.colormap.name == "magma"


def test_run_that_comes_first_says_so_and_can_be_cancelled(qtbot, panel, monkeypatch):
    compiled = Event()

    def rehearse():
        if not compiled.is_set():
            raise NotCached

    monkeypatch.setattr(warm_up, "_compile_elsewhere", lambda _: compiled.wait(60))
    panel._warm_up = warm_up.WarmUp([rehearse])
    qtbot.waitUntil(lambda: panel._warm_up.compiling)
    click(panel.run_button)
    qtbot.wait(300)
    assert "Compiling" in panel.status.value
    assert len(panel.viewer.layers) == 2
    click(panel.cancel_button)
    wait(qtbot, panel)
    click(panel.run_button)
    compiled.set()
    wait(qtbot, panel)
    np.testing.assert_array_equal(panel.viewer.layers[1].data, expected())
