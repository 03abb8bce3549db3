"""Work the widgets as a user does."""

from unittest.mock import patch

import numpy as np
from helpers import scene
from qtpy.QtCore import QPoint, Qt, QThreadPool
from qtpy.QtTest import QTest

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.widgets.layers import saving
from napari_aniso_osmosis.widgets.layers.outputs import BAND_USED, role_of

IMAGE, BAND, TRUTH = scene((96, 104))
PLUGIN = "napari-aniso-osmosis"
PATIENCE = 120_000  # milliseconds, with room for compiling


def dock(viewer, name="Remove shadow"):
    return viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]


def click(button):
    button.native.click()


def drag(viewer, *points):
    """Move the mouse through points of the world on display, with its button down."""
    canvas = viewer.window._qt_viewer.canvas.native
    camera = getattr(viewer, "scene", viewer).camera
    QTest.qWait(100)  # The docks settle.
    middle = canvas.height() / 2, canvas.width() / 2
    places = (np.array(points) - camera.center[1:]) * camera.zoom + middle
    places = [QPoint(round(x), round(y)) for y, x in places]
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=places[0])
    for place in places[1:]:
        QTest.qWait(30)  # napari drops moves that come faster.
        QTest.mouseMove(canvas, place)
    QTest.qWait(30)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=places[-1])


def wait(qtbot, panel):
    qtbot.waitUntil(lambda: panel.run_button.enabled, timeout=PATIENCE)
    assert not panel.progress.visible
    assert not panel.cancel_button.enabled


def wait_for_workers(qtbot):
    pool = QThreadPool.globalInstance()
    qtbot.waitUntil(lambda: not pool.activeThreadCount(), timeout=PATIENCE)


def run(qtbot, panel):
    """Press Run, wait for success, and return the panel's uppermost output."""
    click(panel.run_button)
    wait(qtbot, panel)
    assert panel.status.value.startswith("Done"), panel.status.value
    image, own = panel.image.value, panel.outputs.get
    layers = [it for it in panel.viewer.layers if role_of(it) != BAND_USED]
    return [it for it in layers if it is own(image, role_of(it))][-1]


def finish(qtbot, panel):
    """Press Run, and return the status at the end."""
    click(panel.run_button)
    wait(qtbot, panel)
    return panel.status.value


def save(qtbot, panel, path):
    """Press Save and choose a path. Return the status."""
    with patch.object(saving, "ask_for_path", lambda *_: path):
        click(panel.save_button)
    wait(qtbot, panel)
    return panel.status.value


def start(qtbot, panel):
    """Press Run, and return the result layer as soon as it exists."""
    click(panel.run_button)
    assert not panel.run_button.enabled
    layers = panel.viewer.layers
    qtbot.waitUntil(lambda: "image corrected" in layers, timeout=PATIENCE)
    return layers["image corrected"]


def expected(image=IMAGE, band=BAND, **options):
    return remove_shadow(image, band, **{"keep_texture": True, "snap": True, **options})
