import gc
import os
import sys
from threading import Event

import napari
import pytest
from driving import BAND, IMAGE, dock, wait_for_workers

from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.numerics.threads import checkpoint
from napari_aniso_osmosis.pipeline.run import Run
from napari_aniso_osmosis.widgets.warm_up import warm_up


@pytest.fixture(scope="session")
def qapp_args():
    if sys.platform == "linux" and not (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ):
        pytest.fail("Viewer tests need a display. Run: python scripts/test.py")
    return ["napari"]


@pytest.fixture(scope="session")
def warm():
    """No rehearsal is left running, to meet what a test patches or counts."""
    for kind in CORRECTIONS.values():
        warm_up(kind)._thread.join()


@pytest.fixture(scope="session")
def quick_collections(qapp, warm):
    """Hide what has been loaded so far from Python's garbage collector.

    napari collects for each layer that it removes, and would search it all each time.
    """
    viewer = napari.Viewer()  # It imports much as it opens.
    viewer.close()
    del viewer
    gc.collect()
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.fixture
def viewer(qtbot, warm, quick_collections):
    """A real viewer. An exception in any Qt callback fails the test.

    Each test has its own, as drawing in one that was emptied can crash under Xvfb.
    """
    gc.collect()  # Here, so that no other thread comes to delete Qt's objects.
    viewer = napari.Viewer()
    yield viewer
    if viewer in type(viewer)._instances:
        viewer.close()
    wait_for_workers(qtbot)
    qtbot.wait(10)


@pytest.fixture
def panel(viewer):
    """The main widget, with a shaded image and its boundary open."""
    viewer.add_image(IMAGE.copy(), name="image")
    viewer.add_labels(BAND.astype("uint8"), name="edge")
    return dock(viewer)


@pytest.fixture
def gate(monkeypatch):
    """Holds each run before its last frame, until it is set or the run is stopped."""
    gate, finish = Event(), Run.finish

    def held(run, **options):
        while not gate.wait(0.01):
            checkpoint()
        yield from finish(run, **options)

    monkeypatch.setattr(Run, "finish", held)
    yield gate
    gate.set()
