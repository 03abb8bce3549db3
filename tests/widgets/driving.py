"""Work the widgets as a user does."""

from helpers import scene
from qtpy.QtCore import QThreadPool

from napari_aniso_osmosis import remove_shadow

IMAGE, BAND, TRUTH = scene((96, 104))
PATIENCE = 120_000  # milliseconds, with room for compiling


def dock(viewer, name="Remove shadow"):
    return viewer.window.add_plugin_dock_widget("napari-aniso-osmosis", name)[1]


def click(button):
    button.native.click()


def wait(qtbot, panel):
    qtbot.waitUntil(lambda: panel.run_button.enabled, timeout=PATIENCE)
    assert not panel.progress.visible
    assert not panel.cancel_button.enabled


def wait_for_workers(qtbot):
    pool = QThreadPool.globalInstance()
    qtbot.waitUntil(lambda: not pool.activeThreadCount(), timeout=PATIENCE)


def run(qtbot, panel):
    """Press Run, wait for success, and return the top layer."""
    click(panel.run_button)
    wait(qtbot, panel)
    assert panel.status.value.startswith("Done"), panel.status.value
    return panel.viewer.layers[-1]


def start(qtbot, panel):
    """Press Run, and return the result layer as soon as it exists."""
    click(panel.run_button)
    assert not panel.run_button.enabled
    layers = panel.viewer.layers
    qtbot.waitUntil(lambda: "image corrected" in layers, timeout=PATIENCE)
    return layers["image corrected"]


def expected(image=IMAGE, band=BAND, **options):
    return remove_shadow(
        image, band, **{"keep_texture": True, "dark_level": "auto", **options}
    )
