"""Stored numbers are decoded to light, or refused."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from filing import BYTES, COLOUR, GREY, assert_corrected, remove
from filing import either_way as either_way
from filing import folder as folder
from PIL import Image

from napari_aniso_osmosis.files import formats

RAMP = np.arange(256)


@pytest.mark.parametrize(
    ("stored", "keys", "light"),
    [
        (GREY // 2 + 32768, {"cf": 0, "c0": -32768, "c1": 1}, GREY // 2),
        (np.int16(GREY // 2), {"cf": 0, "c0": -32768, "c1": 1}, GREY // 2),
        (np.int16(GREY // 2), {}, GREY // 2),
        (GREY + 999, {"cf": 0, "c0": -499.5, "c1": 0.5}, GREY / 2),
        (~BYTES, {"cf": 0, "c0": 255, "c1": -1}, BYTES),
        (BYTES, {"cf": 1, "c0": 1, "c1": 0, "c2": 0.5}, 1 + 0.5 * BYTES * BYTES),
        (BYTES, {"cf": 4, "c0": 2, "c1": 0.01}, 2 * np.exp(0.01 * BYTES)),
        (BYTES, {"cf": 5, "c0": 3, "c1": 2.2}, 3 * BYTES**2.2),
        (BYTES, {"cf": 21, "vunit": "Uncalibrated OD"}, BYTES),
        (np.float32(GREY), {"cf": 0, "c0": -32768, "c1": 1}, GREY),
    ],
)
@pytest.mark.filterwarnings("ignore:The gain at")
def test_imagej_calibration(stored, keys, light, either_way):
    tifffile.imwrite("a.tif", stored, imagej=True, metadata=keys)
    assert remove("a.tif -o out.tif") == 0
    with tifffile.TiffFile("out.tif") as file:
        assert "cf" not in file.imagej_metadata
        assert_corrected(file.asarray(), np.float32(light))


def test_signed_values_keep_their_type_unit_and_display_range():
    signed = np.int16(GREY // 4)
    signed[0, 0] = -7
    keys = {"cf": 0, "c0": -32768, "c1": 1, "vunit": "HU", "min": 32760, "max": 40768}
    tifffile.imwrite("a.tif", signed.view("u2") ^ 32768, imagej=True, metadata=keys)
    assert (
        remove("a.tif -o floats.tif") == remove("a.tif --dtype same -o same.tif") == 0
    )
    with (
        tifffile.TiffFile("floats.tif") as floats,
        tifffile.TiffFile("same.tif") as same,
    ):
        known = floats.imagej_metadata
        assert (known["vunit"], known["min"], known["max"]) == ("HU", -8, 8000)
        assert (same.asarray().dtype, same.asarray()[0, 0]) == (np.int16, -7)
        assert same.imagej_metadata["max"] == 40768  # ImageJ shifts it on opening.


def test_grey_map_of_16_bits_keeps_them(either_way):
    table = np.arange(65536, dtype=np.uint16)[::-1]
    tifffile.imwrite("a.tif", ~GREY, photometric="palette", colormap=[table] * 3)
    assert remove("a.tif -o out.tif") == 0
    assert_corrected(tifffile.imread("out.tif"), GREY)


@pytest.mark.parametrize(
    ("table", "divisor"),
    [(RAMP * 257, 257), (RAMP * 256, 256), (RAMP**2, 1), (RAMP, 1)],
)
def test_palette_has_the_depth_of_its_colours(table, divisor, either_way):
    colours = np.uint16([table, table[::-1], table * 0])
    tifffile.imwrite("a.tif", BYTES, photometric="palette", colormap=colours)
    data = formats.read(Path("a.tif")).data
    np.testing.assert_array_equal(data, colours.T[BYTES] // divisor)


def test_white_at_zero_leaves_alpha_alone(either_way):
    pixels = np.dstack([~GREY, GREY * 0 + 60000])
    options = {"photometric": "miniswhite", "extrasamples": ["unassalpha"]}
    tifffile.imwrite("a.tif", pixels, **options)
    assert remove("a.tif -o out.tif") == 0
    grey, alpha = np.moveaxis(tifffile.imread("out.tif"), -1, 0)
    assert_corrected(grey, GREY)
    assert (alpha == 60000).all()


@pytest.mark.parametrize("planar", [False, True])
def test_ycbcr_becomes_rgb(planar, either_way):
    coded = np.asarray(Image.fromarray(COLOUR).convert("YCbCr"))
    coded = np.moveaxis(coded, -1, 0) if planar else coded
    order = "separate" if planar else "contig"
    tifffile.imwrite("a.tif", coded, photometric="ycbcr", planarconfig=order)
    data = np.asarray(formats.read(Path("a.tif")).data, int)
    assert abs((np.moveaxis(data, 0, -1) if planar else data) - COLOUR).max() <= 3


def test_jpeg_in_a_tiff_is_converted_only_once():
    tifffile.imwrite("a.tif", COLOUR, compression="jpeg")
    assert abs(formats.read(Path("a.tif")).data - COLOUR.astype(int)).mean() < 3


def test_packed_zarr_is_unpacked():
    packing = {"scale_factor": 0.5, "add_offset": 9000, "_FillValue": -1}
    packed = np.int16(GREY // 2) - 18000
    packed[0, 0] = -1
    zarr.create_array("a.zarr", data=packed, attributes=packing)
    assert remove("a.zarr -o out.zarr") == 0
    light = np.float32(GREY // 2) / 2
    light[0, 0] = np.nan
    result = zarr.open("out.zarr")
    assert_corrected(result[:], light)
    assert "scale_factor" not in result.attrs


def test_declared_no_data_stays_as_it_is():
    image = GREY.copy()
    image[28:31, 33:36] = 777
    tifffile.imwrite("a.tif", image, extratags=[(42113, "s", 0, "777", True)])
    assert remove("a.tif -o out.tif") == 0
    with tifffile.TiffFile("out.tif") as file:
        assert (file.asarray()[28:31, 33:36] == file.pages[0].nodata).all()


SHUFFLED = np.random.default_rng(0).integers(0, 256, (3, 256)) * 257
GDAL = '<GDALMetadata><Item name="OFFSET" sample="0" role="offset">-5</Item>'
CFA = [(33421, "H", 2, (2, 2)), (33422, "B", 4, b"\0\1\1\2")]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.dstack([BYTES] * 4), {"photometric": "separated"}, "CMYK"),
        (np.dstack([BYTES] * 4), {"photometric": "separated", "ome": True}, "CMYK"),
        (COLOUR, {"photometric": "cielab"}, "Lab"),
        (COLOUR, {"photometric": "itulab"}, "Lab"),
        (GREY, {"photometric": "cfa", "extratags": CFA}, "Demosaic"),
        (GREY, {"photometric": "depth_map"}, "DEPTH_MAP"),
        (np.float32(GREY), {"photometric": "miniswhite"}, "0 as white"),
        (BYTES, {"imagej": True, "colormap": SHUFFLED}, "unordered colours"),
        (BYTES, {"imagej": True, "metadata": {"cf": 7, "c0": 1, "c1": 2}}, "32-bit"),
        (GREY, {"extratags": [(42112, "s", 0, GDAL)]}, "-unscale"),
    ],
)
def test_what_is_no_light_is_refused(data, options, cause, capsys):
    tifffile.imwrite("a.tif", data, **options)
    assert remove("a.tif -o out.tif") == 1
    assert cause in capsys.readouterr().err
    assert not Path("out.tif").exists()


def test_labels_with_unordered_colours_still_serve_as_a_mask():
    tifffile.imwrite("a.tif", BYTES, imagej=True, colormap=SHUFFLED)
    np.testing.assert_array_equal(formats.read(Path("a.tif")).data, BYTES)


def test_tiff_under_the_name_of_a_png_is_not_cut_to_8_bits(capsys):
    tifffile.imwrite("a.png", GREY)
    assert remove("a.png -o out.tif") == 1
    assert "It is a TIFF file" in capsys.readouterr().err
