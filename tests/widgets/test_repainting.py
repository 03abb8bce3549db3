"""A mask on disk is watched through napari's public events alone."""

import numpy as np
import zarr
from napari.layers import Labels

from napari_aniso_osmosis.widgets.qt.repainting import fingerprint


def test_strokes_and_undoing_show_after_more_than_a_hundred():
    layer = Labels(zarr.zeros((16, 128), dtype="u1"))
    layer.brush_size = 1
    seen = {fingerprint(layer)}
    for column in range(110):
        layer.paint((3, column), 1)
    for change in (
        lambda: None,
        lambda: layer.paint((9, 9), 1),
        layer.undo,
        lambda: layer.data_setitem(tuple(np.array([[12], [12]])), 1),
        layer.undo,
    ):
        change()
        assert fingerprint(layer) == fingerprint(layer) not in seen
        seen.add(fingerprint(layer))
