"""What microscopes' headers say, read as their other readers read it."""

import struct
from itertools import product
from pathlib import Path

import mrc
import numpy as np
import pytest
from filing import folder as folder
from filing import ome_xml
from vendor_files import write_czi, write_dv, write_nd2

from napari_aniso_osmosis.files import formats

# Times, positions, rows, columns and channels.
FRAMES = np.random.default_rng(0).integers(1, 255, (1, 3, 16, 24, 2))
CORNERS = np.array([(0.0, 0.0), (0.0, 4.0), (2.0, 0.0)])  # (y, x) in µm
# Bio-Formats' DeltavisionReader.getImageSequence, with the fastest axis first.
ORDERS = "ZTWP WZTP ZWTP ZPWT ZWPT WZPT WPTZ PWTZ PTWZ PZWT PWZT WPZT WTPZ TWPZ TPWZ"


def read(name):
    return formats.read_all(Path(name), keep_tiles=True)


def copied(name, target):
    formats.write_all(Path(target), [(image, None) for image in read(name)])
    return read(target)


@pytest.mark.parametrize("target", ["b.ome.tif", "b.ome.zarr"])
def test_uncalibrated_files_get_no_pixel_size(target):
    write_nd2("a.nd2", FRAMES, CORNERS, bCalibrated=0, dCalibration=0.0)
    write_planes("a.dv", np.ones((1, 4, 6)), (40, "3f", 0, 0, 0))
    for name in ("a.nd2", "a.dv"):
        for image in read(name) + copied(name, target):
            assert image.micrometres("X") is image.micrometres("Y") is None
        if target.endswith("tif") or name == "a.nd2":
            assert ome_xml(target).find(".//*[@PhysicalSizeX]") is None


def test_one_plane_of_a_czi_gets_no_spacing():
    write_czi("a.czi", np.moveaxis(FRAMES[:, :1], -1, 2), CORNERS)
    assert copied("a.czi", "b.tif")[0].micrometres("Z") is None


def test_rows_of_a_kymograph_are_no_length():
    write_nd2("a.nd2", FRAMES, CORNERS, ePictureYAxis=2)
    assert [*map(read("a.nd2")[0].micrometres, "YX")] == [None, 0.2]


@pytest.mark.parametrize(
    ("degrees", "mirror"), [(180, 1), (179.2, 1), (90, 1), (0, -1)]
)
def test_nikons_tiles_lie_along_the_cameras_axes(degrees, mirror):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    to_stage = np.array([[cos, -sin], [sin, cos]]) * [mirror, 1]
    stage = [(700, 900) + to_stage @ (x, y) for y, x in CORNERS]
    keys = (f"dStgLgCT{row}{column}" for row, column in product("12", "12"))
    camera = dict(zip(keys, to_stage.ravel().tolist(), strict=True))
    write_nd2("a.nd2", FRAMES, [(y, x) for x, y in stage], **camera)
    for tiles in (read("a.nd2"), copied("a.nd2", "b.tif")):
        found = np.array([[tile.origin[axis][0] for axis in "YX"] for tile in tiles])
        np.testing.assert_allclose(found - found[0], CORNERS, atol=1e-4)
    labels = ome_xml("b.tif").iterfind(".//{*}StageLabel")
    np.testing.assert_allclose(
        [[float(it.get(a)) for a in "XY"] for it in labels], stage
    )


def test_nikons_matrix_of_zeros_says_nothing():
    write_nd2("a.nd2", FRAMES, CORNERS, dStgLgCT11=0.0, dStgLgCT22=0.0)
    assert read("a.nd2")[1].origin["X"] == (4, "µm")


def write_planes(name, planes, *fields, extension=b""):
    """Write a DV. `fields` are the header's (byte, layout, values)."""
    header = bytearray(1024)
    for at, layout, *values in [
        (0, "4i", *planes.shape[::-1], 6),
        (40, "3f", 0.2, 0.2, 0.3),
        (92, "ih", len(extension), -16224),
        (128, "2h", 0, 5),
        *fields,
    ]:
        struct.pack_into("<" + layout, header, at, *values)
    Path(name).write_bytes(header + extension + planes.astype("<u2").tobytes())


@pytest.mark.parametrize(("number", "order"), list(enumerate(ORDERS.split())))
def test_deltavisions_positions_in_each_order(number, order):
    data = np.random.default_rng(0).integers(0, 999, (3, 4, 2, 5, 4, 6))  # PTWZYX
    facts = np.zeros((*data.shape[:4], 5), "<f4")
    facts[..., 1] = 0.5 * np.arange(4)[:, None, None]
    facts[..., 2] = 50 * np.arange(3)[:, None, None, None]
    stored = ["PTWZ".index(axis) for axis in reversed(order)]
    write_planes(
        "a.dv",
        data.transpose(*stored, 4, 5).reshape(-1, 4, 6),
        *[(160, "h", 100), (180, "2h", 4, number), (196, "h", 2), (880, "i", 3)],
        extension=facts.transpose(*stored, 4).tobytes(),
    )
    images = read("a.dv")
    np.testing.assert_array_equal([image.data for image in images], data)
    assert {(image.axes, image.seconds()) for image in images} == {("TCZYX", 0.5)}
    assert [image.origin["X"][0] for image in images] == [0, 50, 100]


@pytest.mark.parametrize(
    ("fields", "axes"),
    [
        ([(180, "h", 1), (196, "h", 0)], "ZYX"),
        ([(180, "h", 0), (196, "h", 1)], "ZYX"),
        ([(160, "h", 100), (180, "H", 65535), (852, "i", 6)], "TYX"),
        ([(852, "32s", b"In an older file, a title is here")], "ZYX"),
    ],
)
def test_deltavisions_counts(fields, axes):
    write_planes("a.dv", planes := np.arange(144).reshape(6, 4, 6), *fields)
    (image,) = read("a.dv")
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, planes)


def test_deltavision_with_more_than_five_wavelengths():
    waves = range(400, 700, 50)
    fields = (160, "h", 100), (196, "6h", 6, *waves[:5]), (676, "h", waves[5])
    write_planes("a.dv", np.ones((6, 4, 6)), *fields)
    assert read("a.dv")[0].channel_names == [f"{wave} nm" for wave in waves]


@pytest.mark.parametrize("order", "<>")
def test_older_deltavision_agrees_with_the_library_mrc(order):
    data = np.random.default_rng(0).integers(1, 999, (3, 1, 2, 16, 24))
    write_dv("a.dv", data, CORNERS[:1], order)
    with mrc.DVFile("a.dv") as file:
        np.testing.assert_array_equal(read("a.dv")[0].data, file.asarray())


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        ((96, "h", 0), "mark"),
        ((196, "h", 9), "fewer planes"),
        ((12, "i", 4), "no brig"),
    ],
)
def test_deltavision_that_cannot_be_read_says_why(field, cause):
    write_planes("a.dv", np.ones((6, 4, 6)), field)
    with pytest.raises(ValueError, match=cause):
        read("a.dv")
