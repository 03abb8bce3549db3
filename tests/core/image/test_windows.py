"""Finding the paint in a stack of masks."""

import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.image.windows import CoversEverything, painted_pieces
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.settings import Shadow

SHAPE = 30, 330, 400


def pieces(mask, **settings):
    planes = Planes(da.ones(SHAPE), Settings.of(Shadow, **settings), mask)
    return painted_pieces(planes, planes.mask, None)


@pytest.mark.parametrize("chunks", [None, (1, -1, -1), (7, 100, 75)])
def test_each_plane_gets_its_own_window_from_one_pass(chunks):
    mask, spots = (
        np.zeros(SHAPE, bool),
        {at: (9 * at, 13 * at) for at in range(1, 30, 2)},
    )
    for at, spot in spots.items():
        mask[at, *spot] = True
    given, passes = da.from_array(mask, chunks) if chunks else mask, []
    with Callback(start=passes.append):
        found = pieces(given)
    assert len(passes) == bool(chunks)
    assert [it.plane for it in found] == [(at,) for at in spots]
    for piece in found:
        assert mask[piece.plane][piece.window.box].any()
        assert piece.window.pixels < mask[0].size / 4
    assert pieces(given, plane=(3,)) == found[1:2]


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_one_plane_that_is_all_paint_is_refused(wrap):
    mask = np.zeros(SHAPE, bool)
    mask[:, ::8, ::8] = True
    assert len(pieces(wrap(mask))) == 30
    mask[17] = True
    with pytest.raises(CoversEverything):
        pieces(wrap(mask))
