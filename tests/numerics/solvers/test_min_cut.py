"""The minimum cut, against SciPy's maximum flow."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from napari_aniso_osmosis.numerics.solvers.min_cut import min_cut


@pytest.mark.parametrize("seed", range(10))
def test_the_cut_costs_what_can_flow(seed):
    rng, side = np.random.default_rng(seed), 12
    steps, nodes = np.array([1, -1, side, -side]), np.arange(side * side)
    inner = np.pad(np.ones((side - 2, side - 2), bool), 1).ravel()
    ends = (nodes[:, None] + steps).clip(0, nodes[-1])
    supply = rng.integers(-9, 10, len(nodes)) * inner
    capacity = rng.integers(0, 6, ends.shape) * (inner[:, None] & inner[ends])
    graph = np.zeros((len(nodes) + 2,) * 2, np.int32)
    np.add.at(graph, (nodes[:, None], ends), capacity)
    graph[-2, :-2], graph[:-2, -1] = supply.clip(0), (-supply).clip(0)
    flow = maximum_flow(sparse.csr_array(graph), len(nodes), len(nodes) + 1).flow_value

    cut = min_cut(supply.astype("f4"), capacity.astype("f4"), steps)

    with_source = np.append(cut, [True, False])
    assert graph[with_source][:, ~with_source].sum() == flow
