"""A full disk and a damaged chunk: each names its file, and leaves nothing behind."""

import errno
from pathlib import Path

import numpy as np
import pytest
import zarr
from filing import STACK, folder  # noqa: F401

from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats

FADING = np.uint16(STACK[0, 0, 0] * np.linspace(1, 0.5, 4)[:, None, None])


@pytest.mark.parametrize(
    "error",
    [OSError(errno.ENOSPC, "No space"), OSError("4096 requested and 12 written")],
)
def test_full_disk(error, monkeypatch, capsys):
    def write(path, _):
        path.write_bytes(b"half")
        raise error

    np.save("in.npy", FADING)
    Path("out").mkdir()
    monkeypatch.setitem(formats.WRITERS, ".tif", write)
    assert main(["stack", "in.npy", "--dark-level=0", "-o", "out/a.tif"]) == 1
    assert "a.tif was not written, as its disk is full. Make" in capsys.readouterr().err
    assert not [*Path("out").iterdir()]


def test_damaged_chunk(capsys):
    zarr.create_array("in.zarr", data=FADING, chunks=(1, *FADING.shape[1:]))
    Path("in.zarr/c/2/0/0").write_bytes(b"not what was stored")
    Path("out").mkdir()
    assert main(["stack", "in.zarr", "--dark-level=0", "-o", "out/a.zarr"]) == 1
    said = capsys.readouterr().err
    assert "in.zarr is damaged or gone: the part that starts at (2, 0, 0)" in said
    assert "Copy it again" in said
    assert not [*Path("out").iterdir()]
