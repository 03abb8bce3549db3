"""Microscopes' own formats: pixels, axes, sizes, channels and stage positions."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
from filing import COLOUR, GREY, STACK, assert_corrected, ome_xml, remove
from filing import folder as folder
from pylibCZIrw import czi
from vendor_files import write_czi, write_dv, write_lif, write_nd2

from napari_aniso_osmosis.files import formats, lazy

# Times, tiles, channels, rows and columns; the tiles overlap by a quarter.
DATA = np.random.default_rng(0).integers(1, 255, (3, 2, 2, 32, 40))
PLACES = [(10.0, 20.0), (10.0, 26.0)]
WRITERS = {
    "nd2": lambda path: write_nd2(path, np.moveaxis(DATA, 2, -1), PLACES),
    "lif": lambda path: write_lif(path, DATA, "TMCYX", PLACES, dyes=True),
    "dv": lambda path: write_dv(path, DATA, PLACES),
    "czi": lambda path: write_czi(path, DATA, PLACES),
}
NAMES = {"dv": ["450 nm", "525 nm"]}


@pytest.fixture(params=WRITERS)
def path(request):
    WRITERS[request.param](path := Path(f"a.{request.param}"))
    return path


def test_all_that_the_file_knows_is_read(path):
    tiles = formats.read_all(path, keep_tiles=True)
    for at, (tile, place) in enumerate(zip(tiles, PLACES, strict=True)):
        np.testing.assert_array_equal(tile.data, DATA[:, at])
        assert tile.axes == "TCYX"
        assert [*map(tile.micrometres, "YX")] == pytest.approx([0.2, 0.2])
        assert tile.seconds() == pytest.approx(0.5)
        assert tile.channel_names == NAMES.get(path.suffix[1:], ["DAPI", "GFP"])
        assert [it.colour for it in tile.channels] == [(0, 0, 255), (0, 255, 0)]
        assert [tile.origin[axis][0] for axis in "YX"] == pytest.approx(place)


def test_many_threads_and_other_processes_can_read_lazily(path):
    with lazy.leaving_pixels():
        tiles = [tile.data for tile in formats.read_all(path, keep_tiles=True)]
    tiles[1] = pickle.loads(pickle.dumps(tiles[1]))
    planes = [*np.ndindex(DATA.shape[:3])] * 10

    def is_right(plane):
        time, tile, channel = plane
        return (tiles[tile][time, channel, 3:].compute() == DATA[plane][3:]).all()

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(is_right, planes))


def test_a_cut_file_gets_one_line_and_the_batch_goes_on(path, capsys):
    path.write_bytes(path.read_bytes()[:1500])
    tifffile.imwrite("b.tif", GREY)
    assert remove(f"{path} b.tif -o out") == 1
    (line,) = (it for it in capsys.readouterr().err.splitlines() if "error:" in it)
    assert f"{path} cannot be read" in line
    assert Path("out/b.tif").exists()


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("kind", ["lif", "czi"])
def test_a_scan_forms_a_picture_of_its_true_size(kind, is_lazy, monkeypatch):
    monkeypatch.setattr(lazy, "fits", lambda _: not is_lazy)
    WRITERS[kind](path := Path(f"a.{kind}"))
    wanted = np.concatenate([DATA[:, 0, ..., :30], DATA[:, 1]], axis=-1)
    picture = formats.read(path).data
    np.testing.assert_array_equal(picture, wanted)
    np.testing.assert_array_equal(picture[1, :, ::2, 5:60], wanted[1, :, ::2, 5:60])


def test_leicas_stage_may_be_mirrored_and_turned():
    flags = 'FlipX="1" FlipY="0" SwapXY="1"'
    write_lif("a.lif", DATA[0, :, 0], "MYX", [(-x, y) for y, x in PLACES], flags)
    second = formats.read_all(Path("a.lif"), keep_tiles=True)[1]
    assert [second.origin[axis][0] for axis in "YX"] == pytest.approx(PLACES[1])


@pytest.mark.parametrize(
    ("stored", "read"), [("WYX", "QYX"), ("TZX", "TYX"), ("ZTX", "ZYX")]
)
def test_leicas_wavelength_and_line_scans(stored, read):
    write_lif("a.lif", DATA[:, 0, 0], stored)
    image = formats.read(Path("a.lif"))
    np.testing.assert_array_equal(image.data, DATA[:, 0, 0])
    assert image.axes == read
    assert image.other_axes == ("lambda",) * ("W" in stored)
    assert bool(image.micrometres("Y")) == (stored[1] != "T")


def test_colours_are_not_left_as_bgr():
    backwards = np.ascontiguousarray(COLOUR[..., ::-1])
    write_lif("a.lif", backwards, "YXS")
    with czi.create_czi("a.czi") as file:
        file.write(backwards)
    for name in ("a.lif", "a.czi"):
        np.testing.assert_array_equal(formats.read(Path(name)).data, COLOUR)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("places", [None, PLACES[:1]])
def test_deltavision_in_either_byte_order_and_with_no_stamps(order, places):
    write_dv("a.dv", DATA[:, :1], places, order)
    image = formats.read(Path("a.dv"))
    np.testing.assert_array_equal(image.data, DATA[:, 0])
    assert image.seconds() == (0.5 if places else None)


def test_each_scene_of_a_czi_is_corrected():
    with czi.create_czi("a.czi") as file:
        for scene, channel in np.ndindex(2, 2):
            plane = STACK[scene, 0, channel, ..., None]
            file.write(plane, (100 * scene, 0), {"C": channel}, scene=scene)
        sizes = {"scale_x": 0.5e-6, "scale_y": 0.25e-6}
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, **sizes)
    assert remove("a.czi -o out") == 0
    images = ome_xml("out/a.tif").findall("{*}Image")
    assert len(images) == 2
    for scene, image in enumerate(images):
        result = tifffile.imread("out/a.tif", series=scene)
        assert_corrected(result, STACK[scene, 0], channel_axis=0)
        names = [channel.get("Name") for channel in image.iterfind(".//{*}Channel")]
        assert names == ["DAPI", "GFP"]
        size = float(image.find("{*}Pixels").get("PhysicalSizeY"))
        assert size == pytest.approx(0.25)


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("is_stack", [False, True])
def test_mrc_keeps_its_voxel_size_and_its_header(is_stack, is_lazy, monkeypatch):
    monkeypatch.setattr(lazy, "fits", lambda _: not is_lazy)
    with mrcfile.new("a.mrc", STACK[0, :, 0].astype("i2")) as file:
        if is_stack:
            file.set_image_stack()
        file.voxel_size, file.header.origin = (1.5, 2.5, 4), (1, 2, 3)
        file.set_extended_header(angles := np.array([-3, 0, 3], "f4"))
        file.header.exttyp = b"SERI"
    assert formats.read(Path("a.mrc")).sizes["Y"] == (2.5, "Å")
    assert remove("a.mrc -o b.mrc") == 0
    assert mrcfile.validate("b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert_corrected(file.data, STACK[0, :, 0])
        assert file.voxel_size.tolist() == pytest.approx((1.5, 2.5, 4))
        assert file.header.origin.tolist() == (1, 2, 3)
        assert file.extended_header.tobytes() == angles.tobytes()
        assert file.is_image_stack() == is_stack


def test_imods_bytes_are_unsigned():
    mrcfile.write("a.mrc", np.full((4, 4), -56, "i1"))
    assert formats.read(Path("a.mrc")).data.max() == -56
    with open("a.mrc", "r+b") as file:
        file.seek(152)
        file.write(b"IMOD")
    assert formats.read(Path("a.mrc")).data.max() == 200


def test_mrc_refuses_colours(capsys):
    tifffile.imwrite("a.tif", COLOUR)
    assert remove("a.tif -o b.mrc") == 1
    assert "holds no colours" in capsys.readouterr().err
