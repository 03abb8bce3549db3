"""Every image of a file or a folder is corrected, or named as left out."""

import csv
import shutil
import sys
from pathlib import Path

import imagecodecs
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

from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats, vendors

FRAMES = STACK.reshape(-1, 64, 72)[:5]
OME = "http://www.openmicroscopy.org/Schemas/OME/2016-06"


@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"ome": True}, {"compression": "zlib"}]
)
def test_stack_that_was_appended_frame_by_frame(options, either_way):
    for frame in FRAMES:
        tifffile.imwrite("a.tif", frame, append="force", **options)
    assert remove("a.tif -o out.tif") == 0
    assert_corrected(tifffile.imread("out.tif"), FRAMES)


def test_frames_appended_to_an_imagej_stack(capsys):
    tifffile.imwrite("a.tif", FRAMES[:2], imagej=True, metadata={"axes": "TYX"})
    for frame in FRAMES[2:]:
        tifffile.imwrite("a.tif", frame, append="force", metadata=None)
    assert remove("a.tif -o out.tif") == 0
    assert_corrected(tifffile.imread("out.tif"), FRAMES)
    assert "leave out some pages" in capsys.readouterr().out


def test_animated_png_is_a_stack():
    frames = np.array([BYTES, BYTES // 2, BYTES + 9])
    Path("a.png").write_bytes(imagecodecs.apng_encode(frames))
    assert remove("a.png -o out.tif") == 0
    assert_corrected(tifffile.imread("out.tif"), frames)


def several_series(name):
    with tifffile.TiffWriter(name) as file:
        file.write(GREY, metadata={"Name": "left", "PhysicalSizeX": 2.0})
        file.write(FRAMES, metadata={"Name": "right", "axes": "TYX"})
        file.write(COLOUR[::2, ::3], metadata={"Name": "label image"})


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
def test_each_series_of_a_tiff(name, either_way, capsys):
    several_series(name)
    if name == "a.tif":
        with tifffile.TiffWriter(name) as file:
            for data in (GREY, FRAMES, COLOUR[::8, ::8]):
                file.write(data)
    assert remove(f"{name} --table gains.csv -o out.tif") == 0
    assert "the previews" in capsys.readouterr().out
    with tifffile.TiffFile("out.tif") as file:
        for series, light in zip(file.series, (GREY, FRAMES), strict=True):
            assert_corrected(series.asarray(), light)
    with open("gains.csv", encoding="utf-8-sig", newline="") as file:
        assert [row["series"] for row in csv.DictReader(file)] == ["0"] * 2 + ["1"] * 10
    assert remove(f"{name} -o out.zarr") == 0
    assert ngff("out.zarr")["bioformats2raw.layout"] == 3
    assert_corrected(zarr.open("out.zarr/1/0")[:], FRAMES)


def test_series_keep_their_own_metadata_and_can_be_chosen(capsys):
    several_series("a.ome.tif")
    assert remove("a.ome.tif -o out.tif") == 0
    images = ome_xml("out.tif").findall("{*}Image")
    assert [it.get("Name") for it in images] == ["left", "right"]
    assert [it.find("{*}Pixels").get("PhysicalSizeX") for it in images] == ["2.0", None]
    assert remove("a.ome.tif --series right -o one.tif") == 0
    assert_corrected(tifffile.imread("one.tif"), FRAMES)
    assert remove("a.ome.tif --series 0 -o one.png") == 0
    assert (
        remove("a.ome.tif -o all.png") == remove("a.ome.tif --series 7 -o x.tif") == 1
    )
    errors = capsys.readouterr().err
    assert "not several images" in errors
    assert "Give --series of 0, 1." in errors


def test_file_with_a_series_that_fails_is_not_written_by_half(capsys):
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(GREY)
        file.write(GREY[:50])
    assert remove("a.ome.tif --table gains.csv -o out.tif") == 1
    assert "in series 1. --series" in capsys.readouterr().err
    assert {path.name for path in Path().iterdir()} == {"a.ome.tif", "edge.npy"}


def spread_over_files(where):
    """Write three planes as three files, with the XML in each, the first, or none."""
    Path("in").mkdir()
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="z{z}.ome.tif">urn:uuid:{z:08}-0000-0000-0000-{0:012}</UUID>'
        "</TiffData>"
        for z in range(3)
    )
    image = (
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16"'
        ' SizeX="72" SizeY="64" SizeZ="3" SizeC="1" SizeT="1" PhysicalSizeZ="4">'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image>'
    )

    def document(number, content):
        uuid = f"urn:uuid:{number:08}-0000-0000-0000-{0:012}"
        return f'<OME xmlns="{OME}" UUID="{uuid}">{content}</OME>'

    master = {"first": "z0.ome.tif", "companion": "all.companion.ome"}.get(where)
    if where == "companion":
        Path("in", master).write_text(document(9, image))
    for z, name in enumerate(f"z{z}.ome.tif" for z in range(3)):
        pointer = f'<BinaryOnly MetadataFile="{master}" UUID="urn:uuid:0"/>'
        xml = document(z, image if master in (None, name) else pointer)
        tifffile.imwrite(f"in/{name}", FRAMES[z], description=xml, metadata=None)


@pytest.mark.parametrize("where", ["each", "first", "companion"])
def test_ome_tiff_of_several_files_is_written_once(where, either_way, capsys):
    spread_over_files(where)
    assert remove("in -o out") == remove("in/z2.ome.tif -o last.tif") == 0
    assert [path.name for path in Path("out").iterdir()] == ["z0.ome.tif"]
    assert "Skipped" not in capsys.readouterr().err
    for name in ("out/z0.ome.tif", "last.tif"):
        assert_corrected(tifffile.imread(name), FRAMES[:3])
        assert ome_xml(name).find(".//{*}Pixels").get("PhysicalSizeZ") == "4.0"
    assert remove("in/z0.ome.tif --overwrite -o in/z1.ome.tif") == 1
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("where", ["each", "first", "companion"])
@pytest.mark.parametrize(
    "damage", [Path.unlink, lambda path: path.write_bytes(b"no TIFF at all")]
)
def test_ome_tiff_with_a_file_missing_is_refused(where, damage, capsys):
    spread_over_files(where)
    damage(Path("in/z1.ome.tif"))
    assert remove("in -o out") == 1
    errors = capsys.readouterr().err
    assert "1 of 1 files failed" in errors
    # The lowest tifffile that we allow stops at the damaged file.
    cause = "name says" if tifffile.__version__ == "2025.5.21" else "planes are missing"
    assert ("z1.ome.tif" if damage is Path.unlink else cause) in errors
    assert not Path("out").exists()


def test_position_that_was_copied_alone_or_renamed_is_read(capsys):
    def image(at):
        return (
            f'<Image ID="Image:{at}"><Pixels ID="Pixels:{at}" DimensionOrder="XYZCT" '
            'Type="uint16" SizeX="72" SizeY="64" SizeZ="1" SizeC="1" SizeT="1" '
            f'PhysicalSizeX="{at}"><TiffData><UUID FileName="p{at}.ome.tif">'
            f"urn:uuid:{at}</UUID></TiffData></Pixels></Image>"
        )

    for name, images in {"p2": image(1) + image(2), "renamed": image(2)}.items():
        xml = f'<OME xmlns="{OME}">{images}</OME>'
        tifffile.imwrite(f"{name}.ome.tif", GREY, description=xml, metadata=None)
        assert remove(f"{name}.ome.tif -o {name}.tif") == 0
        assert_corrected(tifffile.imread(f"{name}.tif"), GREY)
        assert ome_xml(f"{name}.tif").find(".//{*}Pixels").get("PhysicalSizeX") == "2.0"
        assert ("1 more series" in capsys.readouterr().out) == (name == "p2")
        Path(f"{name}.ome.tif").unlink()


@pytest.mark.parametrize("command", ["mosaic --pitch 24", "stripes"])
def test_other_commands_take_the_same_way(command):
    gains = np.random.default_rng(0).uniform(0.6, 1, (3, 72))
    tiles = gains[:, :3].repeat(24, axis=0).repeat(24, axis=1)[:64]
    striped = np.uint16(FRAMES * (gains[0] if command == "stripes" else tiles))
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(striped[0])
        file.write(striped, metadata={"Name": "right"})
    for line in ("-o all.tif", "--series right -o one.tif"):
        assert main(f"{command} a.ome.tif {line}".split()) == 0
    whole, alone = tifffile.imread("all.tif", series=1), tifffile.imread("one.tif")
    np.testing.assert_array_equal(whole, alone)
    assert (alone != striped).any()


def converted(count):
    root = zarr.create_group("a.zarr", zarr_format=2)
    root.attrs["bioformats2raw.layout"] = 3
    xml = tifffile.OmeXml()
    for number in range(count):
        write_ngff(f"a.zarr/{number}", FRAMES[number])
        known = {"Name": f"site {number}", "Plane": {"ExposureTime": [number + 1]}}
        xml.addimage("uint16", (64, 72), (1, 1, 1, 64, 72, 1), **known)
    root.create_group("OME")
    Path("a.zarr/OME/METADATA.ome.xml").write_text(xml.tostring())


def test_each_series_of_bioformats2raw():
    converted(3)
    assert remove("a.zarr -o out.zarr") == remove("a.zarr -o out.tif") == 0
    assert ngff("out.zarr/OME")["series"] == ["0", "1", "2"]
    for number in range(3):
        assert_corrected(zarr.open(f"out.zarr/{number}/0")[:], FRAMES[number])
        assert_corrected(tifffile.imread("out.tif", series=number), FRAMES[number])
    for name in ("out.zarr", "out.tif"):
        planes = ome_xml(name).iterfind(".//{*}Plane")
        assert [float(it.get("ExposureTime")) for it in planes] == [1, 2, 3]


def test_lone_series_of_bioformats2raw_stays_at_the_root():
    converted(1)
    assert remove("a.zarr -o out.zarr") == 0
    assert_corrected(zarr.open("out.zarr/0")[:], FRAMES[0])


@pytest.mark.parametrize("number", [1, 2])
def test_bioformats2raw_with_a_series_missing_is_refused(number, capsys):
    converted(3)
    shutil.rmtree(f"a.zarr/{number}")
    assert remove("a.zarr -o out.zarr") == 1
    assert "Copy it again" in capsys.readouterr().err


def plate():
    wells = {"A/1": ["0", "1"], "B/2": ["0"], "B/1": ["0"]}
    layout = {
        "name": "screen",
        "version": "0.4",
        "rows": [{"name": it} for it in "AB"],
        "columns": [{"name": it} for it in "12"],
        "wells": [{"path": it} for it in wells],
    }
    root = zarr.create_group("a.zarr", zarr_format=2, attributes={"plate": layout})
    places = [f"{well}/{field}" for well, fields in wells.items() for field in fields]
    for well, fields in wells.items():
        images = [{"path": it} for it in fields]
        root.create_group(well, attributes={"well": {"images": images}})
    for place, frame in zip(places, FRAMES, strict=False):
        write_ngff(f"a.zarr/{place}", frame)
    return places


def test_plate_is_written_as_a_plate(capsys):
    places = plate()
    assert remove("a.zarr -o out") == 0
    layout = ngff("out/a.zarr")["plate"]
    assert layout["name"] == "screen"
    assert layout["wells"][1] == {"path": "B/2", "rowIndex": 1, "columnIndex": 1}
    for place, frame in zip(places, FRAMES, strict=False):
        assert_corrected(zarr.open(f"out/a.zarr/{place}/0")[:], frame)
    assert "Not kept" not in capsys.readouterr().out
    assert formats.read_settings(Path("out/a.zarr")).kind.preset == "default"
    assert remove("a.zarr -o out.tif") == 0
    assert "the plate's layout" in capsys.readouterr().out
    assert [it.get("Name") for it in ome_xml("out.tif").iterfind("{*}Image")] == places


def test_some_wells_of_a_plate():
    plate()
    assert remove("a.zarr --series A/1/1 B/1 -o out.zarr") == 0
    assert [it["path"] for it in ngff("out.zarr")["plate"]["wells"]] == ["A/1", "B/1"]
    assert ngff("out.zarr/A/1")["well"]["images"] == [{"path": "1"}]
    assert remove("a.zarr/A/1 -o well.zarr") == 0
    assert_corrected(zarr.open("well.zarr/1/0")[:], FRAMES[1])


def test_folder_names_what_it_skips(monkeypatch, capsys):
    for module in ("zeiss", "nikon"):  # Their imports fail, as with no extra.
        monkeypatch.setitem(sys.modules, f"{vendors.__name__}.{module}", None)
    Path("in/more").mkdir(parents=True)
    for name in ("a.czi", "b.nd2", "c.bmp"):
        Path("in", name).write_bytes(b"content")
    for name in ("a.tif", "a.lsm", "d.lsm"):
        tifffile.imwrite(f"in/{name}", GREY)
    assert remove("in -o out") == 1
    lines = capsys.readouterr().err.splitlines()
    for name in ("a.czi", "b.nd2"):
        assert any(name in line and '".[vendors]"' in line for line in lines)
    assert "Skipped in in, as no known image: c.bmp" in lines
    assert {it.name for it in Path("out").iterdir()} == {"a.tif", "a.lsm.tif", "d.tif"}
