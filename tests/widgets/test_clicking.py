"""Clicks, points and snapping in "Remove shadow"."""

import numpy as np
import pytest
from driving import click, dock, drag, run, wait
from helpers import mild_texture, rms

from napari_aniso_osmosis.samples.simulation import shade

TRUTH = mild_texture((200, 260))
ROWS, COLUMNS = np.indices(TRUTH.shape)
LEFT, RIGHT = (np.hypot(ROWS - 100, COLUMNS - it) for it in (65, 190))
IMAGE = shade(TRUTH, (LEFT < 40) | (RIGHT < 40), 0.4, 1)


@pytest.fixture
def panel(viewer):
    viewer.add_image(IMAGE.copy(), name="image")
    return dock(viewer)


def relit(viewer, distance):
    result = viewer.layers["image corrected"].data
    return rms((result / TRUTH - 1)[distance < 30]) < 0.05


def test_each_click_adds_a_shadow_and_can_be_undone(qtbot, viewer, panel):
    viewer.window.show()
    click(panel.clicking.button)
    drag(viewer, (100, 65))
    wait(qtbot, panel)
    assert relit(viewer, LEFT)
    assert not relit(viewer, RIGHT)
    first = panel.mask.value.data.copy()
    drag(viewer, (100, 190))
    wait(qtbot, panel)
    assert relit(viewer, LEFT)
    assert relit(viewer, RIGHT)
    viewer.layers.selection.active.undo()
    np.testing.assert_array_equal(panel.mask.value.data, first)


def test_a_click_in_the_light_adds_no_layer(qtbot, viewer, panel):
    viewer.window.show()
    click(panel.clicking.button)
    drag(viewer, (20, 128))
    wait(qtbot, panel)
    assert "Found no shadow" in panel.status.value
    assert len(viewer.layers) == 1


def test_another_plugins_points_are_clicks(qtbot, viewer, panel):
    panel.clicking.points.value = viewer.add_points([(50, 95)], scale=(2, 2))
    run(qtbot, panel)
    assert relit(viewer, RIGHT)
    assert not relit(viewer, LEFT)


def test_the_band_that_was_used_is_shown_and_the_paint_stays(qtbot, viewer, panel):
    sloppy = abs(np.hypot(ROWS - 107, COLUMNS - 65) - 40) < 3
    paint = viewer.add_labels(sloppy.astype("u1"))
    run(qtbot, panel)
    assert relit(viewer, LEFT)
    np.testing.assert_array_equal(paint.data, sloppy)
    assert viewer.layers["image boundary used"].data[abs(LEFT - 40) < 1].all()
    assert panel.mask.value is paint
