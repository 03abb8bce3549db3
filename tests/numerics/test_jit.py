"""Numba's cache saves time, and whatever befalls it, kernels give the right value."""

import errno
import runpy

import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from napari_aniso_osmosis.numerics.jit import kernel

@kernel
def scaled(x):
    return {} * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Return the kernel as a new process would find it, with this factor if given."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def start(factor=None):
        if factor:
            (tmp_path / "kernels.py").write_text(SOURCE.format(factor))
        return runpy.run_path(str(tmp_path / "kernels.py"), run_name=__name__)["scaled"]

    return start


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_write_that_fails_midway(start, monkeypatch, step):
    def over_quota(*_):
        raise OSError(errno.ENOSPC, "Disk quota exceeded")

    assert start(2)(3) == 6
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, step, over_quota)
        assert start(100)(3) == 300
    assert start()(3) == 300  # The code for 2 is still in the cache's folder.


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_half_a_file_is_replaced(start, tmp_path, suffix):
    start(2)(3)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert start()(3) == 6
    assert (again := start())(3) == 6
    assert sum(again.stats.cache_hits.values()) == 1
