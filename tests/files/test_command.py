"""The command line, on files as instruments and people write them."""

import json
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from helpers import assert_relit, scene
from PIL import Image

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.pipeline import memory
from napari_aniso_osmosis.settings import Settings
from napari_aniso_osmosis.simulation import blob

SHADED, BAND, TRUTH = scene()
GREY = np.uint16(SHADED * 300)
COLOUR = np.dstack([GREY, GREY // 2, GREY // 3])
STACK = np.array([scene(seed=seed)[0] * 9 for seed in range(12)], np.uint16)
STACK = STACK.reshape(2, 3, 2, 64, 72)
WHITE = np.uint8(BAND) * 255


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(WHITE).save("edge.png")
    tifffile.imwrite("a.tif", GREY)


def remove(line):
    mask = (
        [] if "--boundary" in line or "--regions" in line else ["--boundary=edge.png"]
    )
    return main(["remove", *line.split(), *mask])


def png(name, data):
    Path(name).write_bytes(imagecodecs.png_encode(data))


@pytest.mark.parametrize(
    ("name", "write", "data"),
    [
        ("b.TIF", lambda n, d: tifffile.imwrite(n, d, compression="lzw"), GREY),
        ("b.tiff", lambda n, d: tifffile.imwrite(n, d, bigtiff=True), COLOUR),
        ("細胞-é.tif", lambda n, d: tifffile.imwrite(n, d, byteorder=">"), GREY),
        ("b.png", png, np.uint8(SHADED)),
        ("b.PNG", png, GREY),
        ("c.png", png, COLOUR),
        ("b.npy", np.save, COLOUR),
        ("b.zarr", lambda n, d: zarr.create_array(n, data=d, chunks=(20, 20)), GREY),
        ("c.zarr", lambda n, d: zarr.create_array(n, data=d, zarr_format=2), COLOUR),
    ],
)
def test_reads_exactly(name, write, data):
    write(name, data)
    assert remove(f"{name} -o out.tif") == 0
    goal = remove_shadow(data, BAND, channel_axis=-1 if data.ndim == 3 else None)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), goal)


def test_jpeg():
    Image.fromarray(np.uint8(SHADED)).convert("RGB").save("b.JPG", quality=95)
    assert remove("b.JPG -o out.png") == 0
    assert_relit(np.asarray(Image.open("out.png"))[..., 0], TRUTH)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("flavour", ["imagej", "ome"])
def test_axes_and_pixel_size_are_kept(flavour, lazy, monkeypatch):
    metadata = {"axes": "TZCYX", "spacing": 2.0, "unit": "um"}
    if flavour == "ome":
        sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2.0}
        metadata = {"axes": "TZCYX", **sizes}
    tifffile.imwrite(
        "b.tif", STACK, metadata=metadata, resolution=(4, 2), **{flavour: True}
    )
    if lazy:
        monkeypatch.setattr(memory, "is_plentiful", lambda _: False)
    goal = remove_shadow(STACK, BAND, channel_axis=2)
    for name in ("out.tif", "out.zarr"):
        assert remove(f"b.tif -o {name}") == 0
        stored = formats.read(Path(name))
        assert stored.axes == "TZCYX"
        assert [stored.micrometres(axis) for axis in "ZYX"] == [2, 0.5, 0.25]
        np.testing.assert_array_equal(stored.data, goal)
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "TZCYX"
        assert file.is_ome if lazy or flavour == "ome" else file.is_imagej


def test_plain_resolution_is_kept():
    tifffile.imwrite(
        "b.tif", GREY, resolution=(5000, 2500), resolutionunit="centimeter"
    )
    assert remove("b.tif -o out.tif") == remove("b.tif -o out.png") == 0
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].resolution == pytest.approx((5000, 2500))
    assert Image.open("out.png").info["dpi"] == pytest.approx((12700, 6350))


def test_volume_takes_the_voxel_size_from_the_file():
    image, band, _ = scene((28, 32, 32), half_width=2)
    metadata = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite(
        "b.tif", np.float32(image), imagej=True, metadata=metadata, resolution=(1, 1)
    )
    np.save("edge.npy", band)
    assert remove("b.tif --boundary edge.npy --spatial-ndim 3 -o out.tif") == 0
    goal = remove_shadow(np.float32(image), band, spatial_ndim=3, spacing=(3, 1, 1))
    np.testing.assert_array_equal(tifffile.imread("out.tif"), goal)


@pytest.mark.parametrize("output", ["out.png", "out.zarr --dtype same"])
@pytest.mark.parametrize("source", ["b.npy", "b.zarr"])
def test_integers_are_rounded_and_clipping_is_counted(source, output, capsys):
    image = np.uint8(SHADED * 2)
    image[30, 30:37] = 200
    np.save("b.npy", image)
    zarr.create_array("b.zarr", data=image, chunks=(20, 20))
    assert remove(f"{source} -o {output}") == 0
    goal = np.rint(remove_shadow(image, BAND))
    written = formats.read(Path(output.split()[0])).data
    assert written.dtype == np.uint8
    np.testing.assert_array_equal(written, goal.clip(0, 255))
    assert f" {(goal > 255).sum()} pixels were clipped" in capsys.readouterr().out


def with_palette():
    picture = Image.fromarray(np.uint8(~BAND))
    picture.putpalette([255, 0, 0, 0, 0, 0])
    return picture


@pytest.mark.parametrize(
    ("name", "picture", "inverted"),
    [
        ("m.png", Image.fromarray(BAND), False),
        ("m.tif", Image.fromarray(BAND), False),
        ("m.png", with_palette(), False),
        ("m.png", Image.fromarray(np.dstack([WHITE * 0, WHITE, WHITE * 0])), False),
        ("m.png", Image.fromarray(WHITE).convert("RGBA"), False),
        ("m.png", Image.fromarray(np.dstack([WHITE * 0] * 3 + [WHITE])), False),
        ("m.jpg", Image.fromarray(WHITE), False),
        ("m.png", Image.fromarray(~WHITE), True),
        ("m.png", Image.fromarray(~BAND), True),
        ("m.png", Image.fromarray(np.dstack([WHITE | 255, ~WHITE, ~WHITE])), True),
        ("m.jpg", Image.fromarray(~WHITE).convert("RGB"), True),
    ],
)
def test_masks_however_drawn(name, picture, inverted, capsys):
    picture.save(name)
    assert remove(f"a.tif --boundary {name} -o out.tif") == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), remove_shadow(GREY, BAND))
    assert ("black on white" in capsys.readouterr().out) == inverted


def test_regions_and_flags():
    regions = blob(GREY.shape) < 0
    np.save("m.npy", regions)
    line = "a.tif --regions m.npy --width 6 --keep-texture --dark-level 9 -o out.tif"
    assert remove(line) == 0
    options = {
        "mask_kind": "regions",
        "width": 6,
        "keep_texture": True,
        "dark_level": 9,
    }
    np.testing.assert_array_equal(
        tifffile.imread("out.tif"), remove_shadow(GREY, regions, **options)
    )


@pytest.mark.parametrize("name", ["first.tif", "first.png", "first.zarr"])
def test_result_carries_its_settings(name):
    assert remove(f"a.tif --preset paper --dark-level 5 -o {name}") == 0
    record = json.loads(formats.read(Path(name)).settings)
    assert (record["format_version"], record["settings"]["epsilon"]) == (1, 0.05)
    assert record["package_version"]
    assert remove(f"a.tif --settings {name} -o out.tif") == 0
    goal = remove_shadow(GREY, BAND, preset="paper", dark_level=5)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), goal)


def test_settings_of_format_1_open():
    stored = Path(__file__).with_name("settings-format-1.json")
    assert formats.read_settings(stored) == Settings(
        keep_texture=True, reference=(3, 4), dark_level=(1, 2), channel_axis=0
    )


def test_bad_file_is_named_and_the_rest_are_done(capsys):
    Path("in").mkdir()
    tifffile.imwrite("in/b.tif", GREY)
    Path("in/a.tif").write_bytes(Path("a.tif").read_bytes()[:900])
    Path("in/notes.txt").write_text("not an image")
    np.save("in/b.npy", GREY)
    np.save("in/c.npy", GREY[1:])
    assert remove("in missing.tif a.tif -o out --overwrite") == 1
    errors = capsys.readouterr().err.replace("\\", "/")
    for name in ("in/a.tif", "in/b.tif", "in/c.npy", "missing.tif"):
        assert f"error: {name}" in errors
    assert "4 of 6 files failed" in errors
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.tif", "b.tif"]


def test_folder_of_masks():
    Path("masks").mkdir()
    np.save("masks/a.npy", BAND)
    assert remove("a.tif --boundary masks -o out") == 0
    np.testing.assert_array_equal(
        tifffile.imread("out/a.tif"), remove_shadow(GREY, BAND)
    )


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_nothing_is_overwritten_without_the_flag_or_by_half(name, monkeypatch, capsys):
    def full_disk(path, _):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    assert remove(f"a.tif -o {name}") == 0
    assert remove(f"a.tif --preset paper -o {name}") == 1
    assert "--overwrite" in capsys.readouterr().err
    with monkeypatch.context() as patch:
        patch.setitem(formats.WRITERS, Path(name).suffix, full_disk)
        assert remove(f"a.tif --preset paper --overwrite -o {name}") == 1
    assert formats.read_settings(Path(name)).preset == "default"
    assert {path.name for path in Path().iterdir()} == {"a.tif", "edge.png", name}
    assert remove(f"a.tif --preset paper --overwrite -o {name}") == 0
    assert formats.read_settings(Path(name)).preset == "paper"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.tif -o a.tif --overwrite", "is an input"),
        ("a.tif -o edge.png --overwrite", "is an input"),
        ("a.tif -o out.jpg", "must end in"),
        ("a.tif a.tif -o out.tif", "give a folder"),
        ("a.tif -o out.png --dtype float32", "PNG cannot hold"),
        ("a.tif -o out.tif --width 0", "width must be"),
        ("a.tif -o out.tif --settings a.tif", "holds no settings"),
        ("a.tif -o out.tif --boundary none.png", "does not exist"),
    ],
)
def test_mistakes(line, message, capsys):
    assert remove(line) == 1
    assert message in capsys.readouterr().err
    assert {path.name for path in Path().iterdir()} == {"a.tif", "edge.png"}
