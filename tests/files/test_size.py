"""Large images, limits on memory, and jobs that are ended."""

import os
import signal
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from filing import GREY, STACK, assert_corrected, ngff, remove
from filing import either_way as either_way
from filing import folder as folder
from PIL import Image
from skimage.transform import downscale_local_mean

from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.numerics import memory

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
MAIN = "from napari_aniso_osmosis.cli import main\n{}\nraise SystemExit(main({!r}))"
CAP = """
import psutil, resource
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**31, -1))
"""


def command(line, before):
    code = MAIN.format(before, line.split())
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


@pytest.mark.parametrize("name", ["a.ome.tif", "a.ome.zarr"])
def test_large_image_gets_a_pyramid_and_is_computed_once(name, either_way):
    image = np.random.default_rng(0).random((2, 40, 2501), np.float32)
    calls = []

    def counted(block):
        calls.append(block.shape)
        return block

    lazy = da.from_array(image, (1, 40, 700)).map_blocks(counted, meta=image[:0])
    formats.write(Path(name), Stored(lazy, "CYX"), None)
    assert len(calls) == 8
    if name.endswith("tif"):
        with tifffile.TiffFile(name) as file:
            assert file.pages[0].is_tiled
            levels = [it.asarray() for it in file.series[0].levels]
    else:
        datasets = ngff(name)["multiscales"][0]["datasets"]
        levels = [zarr.open(f"{name}/{it['path']}")[:] for it in datasets]
    assert [it.shape[1:] for it in levels] == [(40, 2501), (20, 1251), (10, 626)]
    np.testing.assert_array_equal(levels[0], image)
    goal = downscale_local_mean(image[..., :-1], (1, 4, 4))
    np.testing.assert_allclose(levels[2][..., :-1], goal, 1e-5)
    np.testing.assert_allclose(levels[1][0, 0, -1], image[0, :2, -1].mean(), 1e-5)


@pytest.mark.parametrize(
    "write",
    [
        lambda: np.save("a.npy", STACK),
        lambda: tifffile.imwrite("a.tif", STACK, byteorder=">"),
        lambda: tifffile.imwrite("a.tif", STACK, compression="zlib", rowsperstrip=3),
        lambda: tifffile.imwrite("a.tif", STACK, tile=(32, 32)),
    ],
)
def test_what_does_not_fit_is_left_in_its_file(write, monkeypatch):
    write()
    (path,) = Path().glob("a.*")
    monkeypatch.setattr(memory, "is_plentiful", lambda _: False)
    assert isinstance(formats.read(path).data, da.Array)
    assert remove(f"{path} -o out.tif") == 0
    assert_corrected(tifffile.imread("out.tif"), STACK)


def test_png_is_limited_by_memory_and_not_by_pillow(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    Image.fromarray(GREY > 20000).save("a.png")
    np.testing.assert_array_equal(formats.read(Path("a.png")).data > 0, GREY > 20000)


def huge_png():
    Image.new("1", (8, 8)).save("a.png")
    content = bytearray(Path("a.png").read_bytes())
    content[16:24] = struct.pack(">II", 90_000, 90_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    Path("a.png").write_bytes(content)


def huge_palette():
    tile = zlib.compress(bytes(4096**2))
    tifffile.imwrite(
        "a.tif",
        iter([tile] * 25**2),
        shape=(100_000, 100_000),
        dtype="uint8",
        tile=(4096, 4096),
        compression="zlib",
        colormap=np.uint16([np.arange(256) * it for it in (257, 257, 0)]),
    )


def huge_zarr(side=200_000, chunk=256):
    zarr.create_array("a.zarr", shape=(side, side), dtype="u1", chunks=(chunk, chunk))


@on_linux
@pytest.mark.parametrize(
    ("write", "line", "cause"),
    [
        (huge_png, "remove a.png --boundary edge.npy -o out.tif", "Reading 90000 x"),
        (huge_palette, "mosaic a.tif -o out.png", "Writing a PNG of 100000 x"),
        (huge_palette, "remove edge.npy --boundary a.tif -o out.tif", "Reading a mask"),
        (huge_zarr, "remove a.zarr --boundary a.zarr -o out.png", "Writing a PNG"),
        (lambda: huge_zarr(60_000, 60_000), "mosaic a.zarr -o b.zarr", "a chunk of"),
    ],
)
def test_too_large_is_refused_under_a_cap_on_memory(write, line, cause):
    write()
    done = command(line, CAP)
    assert done.returncode == 1
    assert cause in done.stderr
    assert float(done.stderr.split(" GB is available")[0].split()[-1]) < 2.2


def test_tiff_that_the_disk_cannot_hold_is_refused():
    source = Stored(np.broadcast_to(np.uint8(0), (10**9, 10**9)), "YX")
    with pytest.raises(OSError, match="its disk has"):
        formats.output_type(Path("new/out.tif"), source, None)


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_limit_of_a_job_on_a_cluster_counts(line, limit, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    Path("membership").write_text(f"2:cpu:/other\n{line}\n")
    assert memory.available() > 0
    Path(limit).parent.mkdir(parents=True)
    Path(limit).write_text("1000\n")
    assert memory.available() == 0


@on_linux
@pytest.mark.parametrize(("name", "number"), [("out.zarr", 15), ("out.tif", 1)])
def test_signal_while_writing_leaves_nothing(name, number):
    zarr.create_array("a.zarr", data=np.tile(GREY, (40, 1, 1)), chunks=(1, 64, 72))
    ending = f"""
import os, signal, zarr
signal.signal({number}, signal.SIG_DFL)  # Under nohup, the child would ignore it.
from napari_aniso_osmosis.numerics import memory
memory.is_plentiful, write = lambda _: False, zarr.Array.__setitem__
def signalling(*arguments):
    os.kill(os.getpid(), {number})
    write(*arguments)
zarr.Array.__setitem__ = signalling
"""
    done = command(f"remove a.zarr --boundary edge.npy -o {name}", ending)
    assert done.returncode == 128 + number
    assert sorted(os.listdir()) == ["a.zarr", "edge.npy"]


def test_callers_signal_handlers_are_put_back():
    before = signal.getsignal(signal.SIGTERM)
    assert remove("missing.tif -o out.tif") == 1
    assert signal.getsignal(signal.SIGTERM) is before
