from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from napari_aniso_osmosis import evolve
from napari_aniso_osmosis.numerics.threads import Cancelled, all_cores


def blas_threads():
    return {it["num_threads"] for it in threadpool_info() if it["user_api"] == "blas"}


@pytest.fixture
def users_limit():
    if max(found := blas_threads(), default=1) == 1:
        pytest.skip("BLAS has one thread here anyway")
    return found


def test_blas_gets_its_threads_back_after_runs_that_overlap_and_fail(users_limit):
    entered, left = Event(), Event()

    def outlast():
        with all_cores():
            entered.set()
            left.wait()
            return blas_threads()

    with ThreadPoolExecutor(1) as pool:
        with suppress(Cancelled), all_cores():
            inside, other = blas_threads(), pool.submit(outlast)
            entered.wait()
            raise Cancelled
        left.set()
        assert inside == other.result() == {1}
    assert blas_threads() == users_limit


def test_blas_has_its_threads_between_frames(users_limit):
    image, boundary = np.full((40, 40), 100.0), np.zeros((40, 40), bool)
    image[:, :15], boundary[:, 13:17] = 50, True
    between = [blas_threads() for _ in evolve(image, boundary, times=[1, 10])]
    assert between == [users_limit] * 2
