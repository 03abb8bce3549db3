"""Scenes, and readers of what we wrote that share no code with ours."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from helpers import scene

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.numerics import memory

SHADED, BAND, TRUTH = scene()
GREY = np.uint16(SHADED * 300)
BYTES = np.uint8(SHADED)
COLOUR = np.dstack([BYTES, BYTES // 2, BYTES // 3])
STACK = np.array([scene(seed=seed)[0] * 9 for seed in range(12)], np.uint16)
STACK = STACK.reshape(2, 3, 2, 64, 72)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("edge.npy", BAND)


@pytest.fixture(params=[False, True], ids=["at once", "lazily"])
def either_way(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(memory, "is_plentiful", lambda _: False)


def remove(line):
    return main(["remove", "--boundary=edge.npy", *line.split()])


def assert_corrected(result, light, **options):
    goal = remove_shadow(light, BAND, **options)
    assert result.shape == goal.shape
    np.testing.assert_allclose(result, goal, 1e-4)


def ome_xml(path):
    """Return the XML of an OME-TIFF or OME-Zarr, checked against OME's schema."""
    path = Path(path)
    if not path.is_dir():
        xml = tifffile.tiffcomment(path)
    elif "multiscales" in ngff(path):
        xml = zarr.open_group(path, mode="r").attrs["napari-aniso-osmosis-ome-xml"]
    else:
        xml = (path / "OME/METADATA.ome.xml").read_text("utf-8")
    ome_types.validate_xml(xml.encode())
    return ElementTree.fromstring(xml)


def ngff(path):
    return zarr.open_group(path, mode="r").attrs["ome"]


def write_ngff(path, data, axes="yx", scale=None, shift=None, levels=1, **attributes):
    """Write an image of version 0.4, as bioformats2raw does."""
    kinds = {"t": "time", "c": "channel"}
    axes = [
        {"name": it, "type": kinds.get(it, "space")} if isinstance(it, str) else it
        for it in axes
    ]
    group, datasets = zarr.open_group(path, mode="a", zarr_format=2), []
    for level in range(levels):
        step = 2**level
        zarr.create_array(
            f"{path}/s{level}", data=data[..., ::step, ::step], zarr_format=2
        )
        steps = np.multiply(scale or 1.0, [*[1] * (data.ndim - 2), step, step])
        moves = [{"type": "scale", "scale": steps.tolist()}]
        moves += [{"type": "translation", "translation": shift}] if shift else []
        datasets.append({"path": f"s{level}", "coordinateTransformations": moves})
    image = {"version": "0.4", "axes": axes, "datasets": datasets}
    group.attrs.update({"multiscales": [image], **attributes})
    return group
