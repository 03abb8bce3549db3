"""Lazy patches, against NumPy's own assignment."""

import dask.array as da
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from napari_aniso_osmosis.numerics.chunks import Deferred, patched


@given(st.integers(0, 2**31))
def test_patches_land_in_their_boxes_whatever_the_chunks(seed):
    rng = np.random.default_rng(seed)
    base, source = rng.random((2, 11, 13))
    lazy = [da.from_array(it, rng.integers(1, 12, 2).tolist()) for it in (base, source)]
    goal, patches = base.copy(), []
    for at in range(3):
        box = tuple(
            slice(*sorted(rng.choice(n + 1, 2, False).tolist())) for n in base.shape
        )
        goal[box] = source[box] - base[box]
        later = Deferred(np.subtract, [(lazy[1], box), (base, box)])
        patches.append((box, later if at else later.now()))
    np.testing.assert_array_equal(patched(lazy[0], patches), goal)
