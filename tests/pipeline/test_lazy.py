"""Dask and Zarr."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster
from helpers import assert_relit, scene

from napari_aniso_osmosis import evolve, outline, remove_shadow

pytestmark = pytest.mark.slow
IMAGE, BAND, TRUTH = scene()
STACK = np.array([scene(seed=seed)[0] for seed in range(6)]).reshape(2, 3, 64, 72)


@pytest.mark.parametrize("chunks", [-1, (1, 1, 64, 72), (2, 2, 17, 31)])
@pytest.mark.parametrize("channel_axis", [None, 1])
def test_any_chunking_gives_the_same_lazy_result(chunks, channel_axis):
    lazy = da.from_array(STACK, chunks), da.from_array(BAND, 23)
    result = remove_shadow(*lazy, channel_axis=channel_axis)
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(
        result, remove_shadow(STACK, BAND, channel_axis=channel_axis)
    )


def test_nothing_is_read_until_asked_and_then_only_that_plane():
    read = []

    def load(block, block_id=None):
        read.append(block_id[:2])
        return block

    source = da.from_array(STACK, (1, 1, 64, 72)).map_blocks(load, meta=STACK[:0])
    result = remove_shadow(source, BAND, dark_level=0)  # Finding it reads a sample.
    assert not read
    assert_relit(result[0, 0].compute(), TRUTH)
    assert set(read) == {(0, 0)}


def test_zarr(tmp_path):
    stored = zarr.create_array(tmp_path / "a.zarr", data=IMAGE, chunks=(20, 20))
    result = remove_shadow(stored, BAND)
    assert isinstance(result, da.Array)
    np.testing.assert_array_equal(result, remove_shadow(IMAGE, BAND))


def test_lazy_outline_and_time_steps():
    np.testing.assert_array_equal(
        outline(da.from_array(BAND, 30), width=2), outline(BAND, width=2)
    )
    ((_, lazy),) = evolve(da.from_array(IMAGE, 30), BAND, [50])
    np.testing.assert_array_equal(lazy, next(evolve(IMAGE, BAND, [50]))[1])


def test_local_cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as cluster, Client(cluster):
        result = remove_shadow(da.from_array(STACK, (1, 2, 40, 40)), BAND).compute()
    np.testing.assert_array_equal(result, remove_shadow(STACK, BAND))


def test_work_follows_the_shadow_and_not_the_image():
    image = da.full((16384, 16384), 100, dtype=np.uint16, chunks=1024)
    band = da.zeros(image.shape, dtype=bool, chunks=1024)
    box = np.s_[5100:5164, 7140:7212]
    image[box], band[box] = IMAGE.astype(np.uint16), BAND
    remove_shadow(IMAGE, BAND)  # Compiling is not what is measured.
    tracemalloc.start()
    result = remove_shadow(image, band)
    patch, far = da.compute(result[box], result[:64, :64], num_workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_relit(patch, TRUTH)
    assert (far == 100).all()
    assert peak < image.nbytes / 4


def test_solve_that_cannot_fit_is_refused_with_an_estimate():
    image = da.ones((400_000, 400_000), dtype=np.uint16, chunks=50_000)
    with pytest.raises(MemoryError, match=r"needs about \d+.\d GB.*reference region"):
        remove_shadow(image, image, preset="paper")


def test_lazy_result_keeps_the_mask_as_it_was():
    band = BAND.copy()
    result = remove_shadow(da.from_array(IMAGE, 30), band)
    band[:] = False
    np.testing.assert_array_equal(result, remove_shadow(IMAGE, BAND))
