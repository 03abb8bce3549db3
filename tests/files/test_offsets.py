"""The camera's offset that a file states."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from filing import STACK, folder  # noqa: F401
from ome_types import from_xml, model

from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats

FADING = np.uint16(137 + STACK[0, 0, 0] * np.linspace(1, 0.5, 5)[:, None, None])


def write_ome(detector_type, offset):
    tifffile.imwrite("in.tif", FADING, ome=True, metadata={"axes": "TYX"})
    document = from_xml(tifffile.tiffcomment("in.tif"))
    detector = model.Detector(id="Detector:0", type=detector_type)
    document.instruments.append(model.Instrument(detectors=[detector]))
    settings = model.DetectorSettings(id=detector.id, offset=offset)
    document.images[0].pixels.channels[0].detector_settings = settings
    tifffile.tiffcomment("in.tif", document.to_xml().encode())


@pytest.mark.parametrize(
    ("detector", "stated", "taken"),
    [("CMOS", 137, 137), ("PMT", 137, None), ("CCD", 0, None)],
)
def test_only_a_cameras_offset_is_taken_from_ome(detector, stated, taken):
    write_ome(detector, stated)
    assert formats.read(Path("in.tif")).camera_offset == taken


def test_micro_manager_and_black_level():
    plane = json.dumps({"Camera": "Orca", "Orca-CONVERSION FACTOR OFFSET": "100"})
    for tag in (51123, "s", 0, plane, True), (50714, "H", 1, 100, True):
        tifffile.imwrite("in.tif", FADING[0], extratags=[tag])
        assert formats.read(Path("in.tif")).camera_offset == 100


@pytest.mark.parametrize(("flags", "used"), [([], 137), (["--dark-level=90"], 90)])
def test_command_uses_it_unless_one_is_given(flags, used):
    write_ome("CMOS", 137)
    assert main(["stack", "in.tif", *flags, "--table", "a.csv", "-o", "a.tif"]) == 0
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert (table["dark_level"] == used).all()
