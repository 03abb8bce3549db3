"""Windows replaces no file that is open. These tests hold every system to that rule."""

import gc
import os
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
from filing import BYTES, GREY
from filing import folder as folder

from napari_aniso_osmosis.files import formats, lazy
from napari_aniso_osmosis.files.stored import Stored


def is_open(path):
    process = psutil.Process()
    held = process.open_files() + getattr(process, "memory_maps", list)()
    return any(Path(it.path).is_relative_to(Path(path).resolve()) for it in held)


@pytest.fixture(autouse=True)
def as_on_windows(monkeypatch):
    def refusing(source, target, replace=os.replace):
        is_chunk = ".writing-" in str(source) and ".writing-" in str(target)
        if not is_chunk and (is_open(source) or is_open(target)):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    if os.name != "nt":
        monkeypatch.setattr(os, "replace", refusing)
    gc.disable()  # A collection must not close a file by chance.
    yield
    gc.enable()


def read_lazily(name):
    with lazy.leaving_pixels():
        data = formats.read(Path(name)).data
    np.asarray(data)
    return data


def write(name, data):
    formats.write(Path(name), Stored(da.from_array(data), "YX"), data.dtype)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.png", "a.mrc", "a.zarr"])
def test_result_that_was_read_can_be_replaced(name):
    write(name, BYTES)
    read_lazily(name)
    write(name, BYTES // 2)
    np.testing.assert_array_equal(read_lazily(name), BYTES // 2)


def test_compressed_tiff_is_closed_with_its_last_array():
    tifffile.imwrite("a.tif", GREY, compression="zlib")
    data = read_lazily("a.tif")
    assert is_open("a.tif")
    del data
    assert not is_open("a.tif")


def test_file_of_a_deleted_layer_can_be_replaced():
    tifffile.imwrite("a.tif", GREY, compression="zlib")
    layer = {"data": read_lazily("a.tif")}
    layer["itself"] = layer  # As with napari's layers, only a collection frees it.
    del layer
    write("a.tif", BYTES)
    np.testing.assert_array_equal(tifffile.imread("a.tif"), BYTES)


@pytest.mark.parametrize(("name", "part"), [("a.tif", ""), ("a.zarr", "zarr.json")])
def test_file_that_stays_open_is_kept_with_advice(name, part):
    write(name, GREY)
    with Path(name, part).open("rb"), pytest.raises(PermissionError) as caught:
        write(name, BYTES)
    assert str(caught.value).startswith(f"{name} cannot be replaced, as it is open")
    np.testing.assert_array_equal(read_lazily(name), GREY)
    assert not [*Path().glob(".writing-*")]
