"""What an input knew, its result keeps, or the loss is named."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from filing import (
    BYTES,
    COLOUR,
    GREY,
    STACK,
    assert_corrected,
    ngff,
    ome_xml,
    remove,
    write_ngff,
)
from filing import either_way as either_way
from filing import folder as folder
from PIL import Image, PngImagePlugin

from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.stored import Stored

NAMES = ["DAPI <405> & co", "細胞 µ"]
RAMP = np.arange(256, dtype=np.uint8)
GREEN = np.array([RAMP * 0, RAMP, RAMP * 0])
FIRE = np.array([RAMP, RAMP // 2, RAMP[::-1]])


def acquisition():
    planes = {
        "DeltaT": np.repeat([0.0, 61.5], 6).tolist(),
        "ExposureTime": [20.0, 300.0] * 6,
        "ExposureTimeUnit": ["ms"] * 12,
        "PositionX": [1.5] * 12,
        "PositionXUnit": ["mm"] * 12,
        "PositionY": [-40.0] * 12,
        "PositionYUnit": ["µm"] * 12,
    }
    channels = {"Name": NAMES, "EmissionWavelength": [461.0, 509.0]}
    channels["Color"] = [0x0000FFFF, 0x00FF00FF]
    known = {
        "axes": "TZCYX",
        "Plane": planes,
        "Channel": channels,
        "Name": "well 3",
    }
    known |= {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2.0}
    known |= {"AcquisitionDate": "2024-05-06T07:08:09", "Description": "fixed"}
    tifffile.imwrite("a.ome.tif", STACK, metadata=known)


def planes_of(xml):
    return {
        (it.get("TheT"), it.get("TheZ"), it.get("TheC")): [
            (float(it.get(key)), it.get(f"{key}Unit"))
            for key in ("DeltaT", "ExposureTime", "PositionX", "PositionY")
        ]
        for it in xml.iterfind(".//{*}Plane")
    }


def test_ome_metadata_pass_through_tiff_and_zarr(either_way, capsys):
    acquisition()
    assert remove("a.ome.tif -o b.tif") == remove("a.ome.tif -o b.zarr") == 0
    assert "Not kept" not in capsys.readouterr().out
    formats.write(Path("back.tif"), formats.read(Path("b.zarr")), None)
    for name in ("b.tif", "b.zarr", "back.tif"):
        xml = ome_xml(name)
        assert planes_of(xml) == planes_of(ome_xml("a.ome.tif")) != {}
        assert [
            (it.get("Name"), it.get("EmissionWavelength"), it.get("Color"))
            for it in xml.iterfind(".//{*}Channel")
        ] == [(NAMES[0], "461.0", "65535"), (NAMES[1], "509.0", "16711935")]
        assert xml.findtext(".//{*}AcquisitionDate") == "2024-05-06T07:08:09"
        assert xml.findtext(".//{*}Description").startswith("fixed\n")
    assert_corrected(tifffile.imread("b.tif"), STACK, channel_axis=2)
    assert_corrected(tifffile.imread("back.tif").swapaxes(1, 2), STACK, channel_axis=2)


def test_ome_zarr_has_the_order_names_and_place_that_ngff_asks():
    acquisition()
    assert remove("a.ome.tif -o b.zarr") == 0
    (image,) = ngff("b.zarr")["multiscales"]
    assert [it["name"] for it in image["axes"]] == list("tczyx")
    assert image["datasets"][0]["coordinateTransformations"] == [
        {"type": "scale", "scale": [1, 1, 2, 0.5, 0.25]},
        {"type": "translation", "translation": [0, 0, 0, -40, 1500]},
    ]
    shown = ngff("b.zarr")["omero"]["channels"]
    assert [(it["label"], it["color"]) for it in shown] == [
        (NAMES[0], "0000FF"),
        (NAMES[1], "00FF00"),
    ]
    assert_corrected(zarr.open("b.zarr/0")[:].swapaxes(1, 2), STACK, channel_axis=2)


@pytest.mark.parametrize(
    ("old", "new", "all_kept"),
    [
        ('PhysicalSizeZ="2.0"', 'PhysicalSizeZ="0"', True),
        ("2016-06", "2015-01", True),
        ("<Channel ", '<Channel Gain="2" ', True),
        ("<Channel ", '<Channel ContrastMethod="Odd" ', False),
    ],
)
def test_xml_that_breaks_the_schema_still_gives_what_it_can(old, new, all_kept, capsys):
    acquisition()
    xml = tifffile.tiffcomment("a.ome.tif").replace(old, new)
    tifffile.tiffcomment("a.ome.tif", xml.encode())
    assert remove("a.ome.tif -o b.tif") == 0
    xml = ome_xml("b.tif")
    assert xml.find(".//{*}Pixels").get("PhysicalSizeX") == "0.25"
    assert [it.get("Name") for it in xml.iterfind(".//{*}Channel")] == NAMES
    assert bool(planes_of(xml)) == all_kept
    assert ("break its schema" in capsys.readouterr().out) != all_kept


def test_instrument_annotations_and_wells_stay_linked():
    several = tifffile.OmeXml()
    for _ in range(2):
        several.addimage("uint16", (64, 72), (1, 1, 1, 64, 72, 1))
    samples = "".join(
        f'<WellSample ID="WellSample:{at}" Index="{at}"><ImageRef ID="Image:{at}"/>'
        "</WellSample>"
        for at in range(2)
    )
    before = (
        f'<Plate ID="Plate:0"><Well ID="Well:0" Row="0" Column="0">{samples}</Well>'
        '</Plate><Instrument ID="Instrument:0">'
        '<Objective ID="Objective:0" LensNA="1.4"/></Instrument><Image '
    )
    after = (
        '<StructuredAnnotations><MapAnnotation ID="Annotation:0"><Value>'
        '<M K="a">&lt;b</M></Value></MapAnnotation></StructuredAnnotations></OME>'
    )
    xml = several.tostring().replace("<Image ", before, 1).replace("</OME>", after)
    xml = xml.replace("<Pixels ", '<ObjectiveSettings ID="Objective:0"/><Pixels ')
    xml = xml.replace("</Image>", '<AnnotationRef ID="Annotation:0"/></Image>')
    tifffile.imwrite("a.tif", [GREY, GREY], description=xml, metadata=None)
    for line, wells in {"b.tif": 2, "b.zarr": 2, "c.tif --series 1": 1}.items():
        assert remove(f"a.tif -o {line}") == 0
        xml = ome_xml(line.split()[0])
        assert xml.find(".//{*}Objective").get("LensNA") == "1.4"
        assert xml.findtext(".//{*}M") == "<b"
        for path in ("ImageRef", "ObjectiveSettings", "AnnotationRef"):
            assert len(xml.findall(f".//{{*}}{path}")) == wells


def test_zeiss_lsm():
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    known = {"MagicNumber": 0x0400494C, "StructureSize": info.itemsize}
    known |= {f"Dimension{it}": 1 for it in ("Channels", "Time")}
    known |= {"DimensionX": 72, "DimensionY": 64, "DimensionZ": 3}
    known |= {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1e-6}
    for key, value in known.items():
        info[key] = value
    with tifffile.TiffWriter("a.lsm") as file:
        for plane in STACK[0, :, 0]:
            tags = [(34412, "B", info.itemsize, info.tobytes(), True)]
            file.write(plane, extratags=tags, metadata=None)
            file.write(COLOUR[::4, ::4], subfiletype=1, metadata=None)
    assert remove("a.lsm -o b.ome.tif") == 0
    assert_corrected(tifffile.imread("b.ome.tif"), STACK[0, :, 0])
    stored = formats.read(Path("b.ome.tif"))
    assert [*map(stored.micrometres, stored.axes)] == pytest.approx([1, 0.2, 0.2])


def labelled_zarr():
    axes = [{"name": it, "type": "space", "unit": "nanometer"} for it in ("row", "col")]
    place = {"scale": [65, 65], "shift": [130, -650], "levels": 2}
    window = {"min": 0, "max": 65535, "start": 5, "end": 900}
    shown = [{"label": it, "color": "FF00FF", "window": window} for it in NAMES]
    group = write_ngff(
        "a.zarr",
        STACK[0, 0],
        [{"name": "stain", "type": "channel"}, *axes],
        **place | {"scale": [1, 65, 65], "shift": [0, 130, -650]},
        omero={"channels": shown, "rdefs": {"model": "color"}},
        lab={"operator": "K"},
    )
    group.create_group("labels", attributes={"labels": ["nuclei"]})
    group.create_group("tables")
    colours = {"colors": [{"label-value": 1, "rgba": [1, 2, 3, 4]}], "version": "0.4"}
    write_ngff("a.zarr/labels/nuclei", BYTES, axes, **place, **{"image-label": colours})


def test_zarr_keeps_its_labels_place_and_levels(capsys):
    labelled_zarr()
    assert remove("a.zarr -o b.zarr") == 0
    assert "Not kept in this format: the Zarr's part tables." in capsys.readouterr().out
    assert_corrected(zarr.open("b.zarr/0")[:], STACK[0, 0], channel_axis=0)
    assert zarr.open("b.zarr").attrs["lab"] == {"operator": "K"}
    assert ngff("b.zarr")["omero"] == zarr.open("a.zarr").attrs["omero"]
    assert ngff("b.zarr/labels")["labels"] == ["nuclei"]
    labels = ngff("b.zarr/labels/nuclei")
    assert labels["image-label"]["colors"][0]["rgba"] == [1, 2, 3, 4]
    np.testing.assert_array_equal(zarr.open("b.zarr/labels/nuclei/0"), BYTES)
    np.testing.assert_array_equal(zarr.open("b.zarr/labels/nuclei/1"), BYTES[::2, ::2])
    for known in (labels, ngff("b.zarr")):
        levels = known["multiscales"][0]["datasets"]
        places = [
            it["coordinateTransformations"][1]["translation"][-2:] for it in levels
        ]
        assert places == [[130, -650], [162.5, -617.5]]


def test_zarr_to_tiff_keeps_names_and_place_and_names_the_rest_once(capsys):
    labelled_zarr()
    Path("in").mkdir()
    Path("a.zarr").rename("in/a.zarr")
    labelled_zarr()
    Path("a.zarr").rename("in/b.zarr")
    assert remove("in --format ome.tif -o out") == 0
    said, xml = capsys.readouterr().out, ome_xml("out/b.ome.tif")
    assert said.count("the labels") == said.count("the display ranges") == 1
    assert [it.get("Name") for it in xml.iterfind(".//{*}Channel")] == NAMES
    plane = xml.find(".//{*}Plane")
    assert (plane.get("PositionX"), plane.get("PositionXUnit")) == ("-650.0", "nm")


def hyperstack():
    known = {
        "axes": "TZCYX",
        "LUTs": [GREEN, FIRE],
        "mode": "color",
        "unit": "\\u00B5m",
    }
    known |= {
        "Ranges": (10, 500, 20, 900),
        "xorigin": -8,
        "Labels": list("abcdefghijkl"),
    }
    known |= {"Properties": {"stain": "µ"}, "Info": "from the instrument"}
    tifffile.imwrite("a.tif", STACK, imagej=True, resolution=(2, 2), metadata=known)


def test_imagej_keeps_how_it_is_shown(either_way, capsys):
    hyperstack()
    assert remove("a.tif -o b.tif") == 0
    assert "Not kept" not in capsys.readouterr().out
    with tifffile.TiffFile("a.tif") as before, tifffile.TiffFile("b.tif") as after:
        for key in ("LUTs", "Ranges", "mode", "xorigin", "Labels", "Properties"):
            np.testing.assert_equal(
                after.imagej_metadata[key], before.imagej_metadata[key]
            )
        assert after.imagej_metadata["Info"].startswith("from the instrument")
        assert_corrected(after.asarray(), STACK, channel_axis=2)


def test_imagej_to_ome_zarr(capsys):
    hyperstack()
    assert remove("a.tif -o b.ome.zarr") == 0
    first, second = ngff("b.ome.zarr")["omero"]["channels"]
    assert first["color"] == "00FF00"
    assert (second["window"]["start"], second["window"]["end"]) == (20, 900)
    (level,) = ngff("b.ome.zarr")["multiscales"][0]["datasets"]
    scale, shift = level["coordinateTransformations"]
    assert (scale["scale"][2:], shift["translation"][-1]) == ([1, 0.5, 0.5], 4)
    assert "the lookup tables" in capsys.readouterr().out


@pytest.mark.parametrize("flag", ["", "--dtype same"])
@pytest.mark.parametrize("inverting", [False, True])
def test_lone_channel_keeps_its_lookup_table_and_range(inverting, flag):
    lut = np.array([RAMP[::-1]] * 3) if inverting else FIRE
    shown = {"photometric": 0} if inverting else {"colormap": np.uint16(FIRE) * 256}
    tifffile.imwrite(
        "a.tif", BYTES, imagej=True, metadata={"min": 3, "max": 99}, **shown
    )
    assert remove(f"a.tif {flag} -o b.tif") == 0
    with tifffile.TiffFile("b.tif") as file:
        np.testing.assert_array_equal(file.pages[0].colormap >> 8, lut)
        assert (file.imagej_metadata["min"], file.imagej_metadata["max"]) == (3, 99)
        assert file.asarray()[0, 0] == BYTES[0, 0]


def test_colour_for_imagej_is_behind_a_flag(either_way, capsys):
    frames = np.array([COLOUR, COLOUR // 2])
    tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TYXS"})
    assert remove("a.tif -o b.tif") == 0
    assert "pass --composite" in capsys.readouterr().out
    assert_corrected(tifffile.imread("b.tif"), frames, channel_axis=-1)
    assert remove("a.tif --composite -o c.tif") == 0
    assert "--composite" not in capsys.readouterr().out
    with tifffile.TiffFile("c.tif") as file:
        assert (file.series[0].axes, file.pages[0].samplesperpixel) == ("TCYX", 1)
        assert file.imagej_metadata["mode"] == "composite"
        assert file.imagej_metadata["Ranges"] == (0, 255) * 3
        np.testing.assert_array_equal(file.imagej_metadata["LUTs"][1], GREEN)
        assert_corrected(np.moveaxis(file.asarray(), 1, -1), frames, channel_axis=-1)


@pytest.mark.parametrize("source", ["a.tif", "a.jpg", "a.png"])
@pytest.mark.parametrize("target", ["b.tif", "b.ome.tif", "b.png"])
def test_orientation_is_copied_as_a_tag(source, target):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(BYTES).save(source, exif=exif)
    assert remove(f"{source} --dtype same -o {target}") == 0
    assert formats.read(Path(target)).data.shape == (64, 72)
    with Image.open(target) as picture:
        assert picture.getexif()[274] == 6


def test_picture_keeps_its_text_profile_and_exif(capsys):
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif[271] = "Maker"
    text.add_text("Sample", "細胞")
    profile = (400).to_bytes(4) + bytes(396)
    Image.fromarray(COLOUR).save("a.png", exif=exif, pnginfo=text, icc_profile=profile)
    assert remove("a.png -o b.png") == 0
    with Image.open("b.png") as picture:
        assert (picture.info["Sample"], picture.getexif()[271]) == ("細胞", "Maker")
        assert picture.info["icc_profile"] == profile
    assert remove("a.png -o b.zarr") == 0
    lost = "the EXIF data; the PNG's text; the colour profile."
    assert lost in capsys.readouterr().out


def test_tags_are_copied_across_byte_orders_or_named(capsys):
    tags = [(315, "s", 0, "Jo"), (33550, "d", 3, (30.0, 20.0, 0.0)), (61234, "H", 1, 7)]
    tifffile.imwrite("a.tif", GREY, byteorder=">", extratags=tags, metadata={"lab": 5})
    assert remove("a.tif -o b.tif") == 0
    with tifffile.TiffFile("b.tif") as file:
        assert [file.pages[0].tags.valueof(it) for it in (315, 33550)] == [
            "Jo",
            (30, 20, 0),
        ]
        assert file.shaped_metadata[0]["lab"] == 5
    assert "Not kept in this format: the tag 61234." in capsys.readouterr().out


METASERIES = (
    '<MetaData><prop id="ApplicationName" type="string" value="MetaMorph"/><PlaneInfo>'
    '<prop id="spatial-calibration-state" type="bool" value="on"/>'
    '<prop id="spatial-calibration-x" type="float" value="0.0025"/>'
    '<prop id="spatial-calibration-y" type="float" value="0.0025"/>'
    '<prop id="spatial-calibration-units" type="string" value="um"/>'
    "</PlaneInfo></MetaData>"
)
THERMO = "[Scan]\r\nPixelWidth=2.5e-009\r\nPixelHeight=2.5e-009\r\n"
OLD_ZEISS = f"AP_PIXEL_SIZE\r\nPixel Size = {2.5 * 72 / 1024} nm\r\n"
ZEISS = "0\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 2.5 nm\r\n"


@pytest.mark.parametrize(
    "options",
    [
        {"extratags": [(34682, "s", 0, THERMO)]},
        {"extratags": [(34118, "s", 0, ZEISS)]},
        {"extratags": [(34118, "s", 0, OLD_ZEISS)]},
        {"description": METASERIES, "software": "MetaSeries"},
        {"description": "Aperio Image Library v1\n72x64|AppMag = 20|MPP = 0.0025"},
    ],
    ids=["Thermo Fisher", "Zeiss", "older Zeiss", "MetaMorph", "Aperio"],
)
def test_instruments_pixel_size_overrules_that_of_the_screen(options):
    tifffile.imwrite("a.tif", GREY, resolution=(96, 96), metadata=None, **options)
    assert remove("a.tif -o b.tif") == remove("a.tif -o b.ome.zarr") == 0
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].get_resolution("micrometer") == pytest.approx((400, 400))
    (level,) = ngff("b.ome.zarr")["multiscales"][0]["datasets"]
    assert level["coordinateTransformations"][0]["scale"] == pytest.approx([0.0025] * 2)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr", "a.ome.zarr"])
@pytest.mark.parametrize("flavour", ["", "imagej"])
def test_sizes_from_picometres_to_kilometres(name, flavour):
    for size, unit, microns in [(3e-12, "m", 3e-6), (0.8, "Å", 8e-5), (2, "km", 2e9)]:
        sizes = {"X": (size, unit), "Y": (microns * 2, "microns")}
        formats.write(Path(name), Stored(GREY, "YX", sizes, flavour), None)
        stored = formats.read(Path(name))
        assert stored.micrometres("X") == pytest.approx(microns, 1e-5)
        assert stored.micrometres("Y") == pytest.approx(microns * 2, 1e-5)


@pytest.mark.parametrize("name", ["b.tif", "b.zarr"])
@pytest.mark.parametrize("source", ["a.tif", "a.ome.tif"])
def test_further_axis_keeps_its_name(source, name):
    tifffile.imwrite(source, STACK[:, :, 0], photometric=1, metadata={"axes": "AZYX"})
    assert remove(f"{source} -o {name}") == 0
    stored = formats.read(Path(name))
    assert (stored.axes, stored.other_axes) == ("QZYX", ("angle",))
    assert_corrected(np.asarray(stored.data), STACK[:, :, 0])
    if name == "b.tif":
        with tifffile.TiffFile(name) as file:
            assert file.series[0].axes == "AZYX"


@pytest.mark.parametrize(
    ("axes", "shape", "names"),
    [
        ("QQYX", (2, 3, 4, 5), "tzyx"),
        ("YXS", (4, 5, 3), "cyx"),
        ("ZSYX", (2, 3, 4, 5), "czyx"),
        ("CYXS", (2, 4, 5, 3), "cyx"),
        ("YXC", (4, 5, 2), "cyx"),
        ("QCYX", (3, 2, 4, 5), "czyx"),
    ],
)
def test_any_axes_give_valid_ome_files(axes, shape, names, either_way):
    data = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    for name in ("a.ome.zarr", "a.ome.tif"):
        formats.write(Path(name), Stored(data, axes), None)
    (image,) = ngff("a.ome.zarr")["multiscales"]
    assert "".join(it["name"] for it in image["axes"]) == names
    planes = np.moveaxis(data, [axes.index("Y"), axes.index("X")], [-2, -1])
    written = zarr.open("a.ome.zarr/0")[:]
    assert {it.tobytes() for it in written.reshape(-1, 4, 5)} == {
        it.tobytes() for it in planes.reshape(-1, 4, 5)
    }
    assert ome_xml("a.ome.tif").find(".//{*}Pixels").get("SizeX") == "5"
    assert tifffile.imread("a.ome.tif").sum() == data.sum()
