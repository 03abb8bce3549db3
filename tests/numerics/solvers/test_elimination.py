"""The last resort of a solve gives the exact answer, and can be stopped."""

from threading import Event, Timer

import numpy as np
import psutil
import pytest
from scipy import sparse
from scipy.sparse.linalg import LaplacianNd

from napari_aniso_osmosis.numerics.solvers import elimination
from napari_aniso_osmosis.numerics.threads import Cancelled, stoppable


def laplacian(*shape):
    grid = LaplacianNd(shape, boundary_conditions="dirichlet")
    return sparse.csc_array(-grid.tosparse(), dtype=float)


@pytest.fixture
def children():
    before = set(psutil.Process().children())
    return lambda: set(psutil.Process().children()) - before


@pytest.mark.parametrize("can_start", [True, False])
def test_large_matrix_is_solved_and_leaves_no_process(can_start, children, monkeypatch):
    monkeypatch.setattr("sys.frozen", not can_start, raising=False)
    matrix = laplacian(110, 110)
    factors = elimination.factorise(matrix)
    assert len(children()) == can_start
    for truth in np.random.default_rng(0).random((2, 110**2)):
        np.testing.assert_allclose(factors.solve(matrix @ truth), truth, atol=1e-9)
    del factors
    assert not children()


def test_cancel_ends_an_elimination_that_would_take_minutes(children):
    matrix, stop = laplacian(70, 70, 70), Event()
    Timer(1, stop.set).start()
    with pytest.raises(Cancelled), stoppable(stop):
        elimination.factorise(matrix)
    assert not children()


def test_singular_matrix_is_reported():
    with pytest.raises(RuntimeError, match="singular"):
        elimination.factorise(sparse.diags_array(np.arange(11_000.0)).tocsc())


def test_killed_process_is_put_down_to_memory(children):
    factors = elimination.factorise(laplacian(110, 110))
    children().pop().kill()
    with pytest.raises(MemoryError, match="smaller part"):
        factors.solve(np.ones(110**2))
