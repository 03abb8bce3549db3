"""Other plugins' threads share our process."""

import logging
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import tifffile
from helpers import scene
from numba.core import event

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.numerics import jit, threads
from napari_aniso_osmosis.numerics.quiet import ignoring_warnings


def on_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def test_only_our_own_warnings_are_ignored():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        with ignoring_warnings():
            warnings.warn("ours", stacklevel=1)
            on_another_thread(warnings.warn, "theirs")
        assert warnings.filters == before
    assert [str(warning.message) for warning in caught] == ["theirs"]


def test_another_threads_damaged_tiff_is_not_ours(tmp_path, monkeypatch, caplog):
    tifffile.imwrite(path := tmp_path / "a.tif", np.ones((8, 8), "u1"))
    read = tifffile.TiffPageSeries.asarray

    def read_while_another_fails(series, **options):
        on_another_thread(logging.getLogger("tifffile").error, "corrupted file")
        return read(series, **options)

    monkeypatch.setattr(tifffile.TiffPageSeries, "asarray", read_while_another_fails)
    assert formats.read(path).data.all()
    assert "corrupted file" in caplog.text


@pytest.mark.parametrize("module", ["another_plugin", "napari_aniso_osmosis.kernels"])
def test_only_our_own_compilation_is_reported(module):
    seen = []

    class Watcher(event.Listener):
        def on_start(self, _):
            seen.append(jit.is_compiling())

        def on_end(self, _):
            pass

    def kernel():
        return 1

    kernel.__module__ = module
    with event.install_listener("numba:compile", Watcher()):
        numba.njit(kernel)()
    assert seen == [module != "another_plugin"]


def test_nested_work_shares_one_pool(monkeypatch):
    pools = []

    def counted(*arguments):
        pools.append(ThreadPoolExecutor(*arguments))
        return pools[-1]

    def nested(number):
        with threads.all_cores():
            return sum(threads.each(abs, [number, -number]))

    monkeypatch.setattr(threads, "ThreadPoolExecutor", counted)
    with threads.all_cores():
        assert threads.each(nested, range(8)) == [*range(0, 16, 2)]
        assert on_another_thread(nested, 1) == 2
    assert len(pools) == 1


@pytest.mark.parametrize("variable", [threads.LIMIT, "OMP_NUM_THREADS"])
def test_one_thread_gives_the_same_pixels_with_no_helper(variable, monkeypatch):
    image, band, _ = scene()
    stack = np.array([image] * 8)
    wanted, started = remove_shadow(stack, band), []
    start = threading.Thread.start
    monkeypatch.setenv(variable, "1")
    monkeypatch.setattr(
        threading.Thread, "start", lambda it: started.append(it.name) or start(it)
    )
    np.testing.assert_array_equal(remove_shadow(stack, band), wanted)
    assert not [name for name in started if name.startswith("aniso-osmosis")]


def test_a_bad_limit_is_named(monkeypatch):
    monkeypatch.setenv(threads.LIMIT, "many")
    with pytest.raises(ValueError, match=threads.LIMIT):
        threads.core_count()
