"""The command line, on files as instruments and people write them."""

import csv
import json
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from helpers import assert_relit, scene
from PIL import Image

from benchmarks import cameras
from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.samples.simulation import blob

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
        is_ngff = (name, flavour) == ("out.zarr", "ome")
        assert stored.axes == ("TCZYX" if is_ngff else "TZCYX")
        assert [stored.micrometres(axis) for axis in "ZYX"] == [2, 0.5, 0.25]
        np.testing.assert_array_equal(
            stored.data, goal.swapaxes(1, 2) if is_ngff else goal
        )
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "TZCYX"
        assert file.is_ome if flavour == "ome" else file.is_imagej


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
        ("m.png", Image.fromarray((~WHITE).clip(0, 250)), True),
        ("m.png", Image.fromarray(WHITE.clip(1)), False),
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
    assert (record["format_version"], record["settings"]["epsilon"]) == (3, 0.05)
    assert record["package_version"]
    assert remove(f"a.tif --settings {name} -o out.tif") == 0
    goal = remove_shadow(GREY, BAND, preset="paper", dark_level=5)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), goal)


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
    assert formats.read_settings(Path(name)).kind.preset == "default"
    assert {path.name for path in Path().iterdir()} == {"a.tif", "edge.png", name}
    assert remove(f"a.tif --preset paper --overwrite -o {name}") == 0
    assert formats.read_settings(Path(name)).kind.preset == "paper"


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


@pytest.mark.parametrize("imagej", [False, True])
def test_stack_that_was_cut_short_is_refused(imagej, capsys):
    tifffile.imwrite("b.tif", STACK, imagej=imagej, metadata={} if imagej else None)
    Path("b.tif").write_bytes(Path("b.tif").read_bytes()[:50_000])
    assert remove("b.tif -o out.tif") == 1
    assert "cannot be read" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["palette", "miniswhite"])
def test_tiff_values_are_turned_into_light(kind):
    grey = np.uint8(SHADED)
    colours = {"colormap": np.uint16([np.arange(255, -1, -1) * 257] * 3)}
    tifffile.imwrite(
        "b.tif", ~grey, photometric=kind, **colours if kind == "palette" else {}
    )
    assert remove("b.tif -o out.tif") == 0
    result = np.atleast_3d(tifffile.imread("out.tif"))[..., 0]
    np.testing.assert_allclose(result, remove_shadow(grey, BAND), 1e-3)


@pytest.mark.parametrize(
    ("options", "flag", "alpha"),
    [
        ({"photometric": "rgb"}, "", True),
        ({"photometric": "rgb"}, "--no-alpha", False),
        ({"photometric": "minisblack"}, "", False),
    ],
)
@pytest.mark.parametrize("planar", [False, True])
def test_only_alpha_passes_through(options, flag, alpha, planar):
    axis, order = (0, "separate") if planar else (-1, "contig")
    # With no axes named, four planes are what tifffile makes of any four channels.
    named = {"planarconfig": order, "metadata": {"axes": "SYX" if planar else "YXS"}}
    tifffile.imwrite("b.tif", np.stack([GREY] * 4, axis), **named, **options)
    assert remove(f"b.tif {flag} -o out.tif") == 0
    stored = formats.read(Path("out.tif"))
    assert stored.alpha == alpha
    goal = GREY if alpha else remove_shadow(GREY, BAND)
    np.testing.assert_allclose(stored.data.take(3, axis), goal, 1e-3)


def test_saved_channels_follow_the_next_files_own_axes():
    image = STACK[:, :2, 0] + np.uint16([0, 1000])[:, None, None]
    tifffile.imwrite("b.tif", image, imagej=True, metadata={"axes": "ZCYX"})
    swapped = {"axes": "CZYX", "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite("c.ome.tif", image.swapaxes(0, 1), metadata=swapped)
    assert remove("b.tif --dark-level 0,1000 -o first.tif") == 0
    assert remove("c.ome.tif --settings first.tif -o second.tif") == 0
    with tifffile.TiffFile("second.tif") as file:
        assert 'Name="GFP"' in file.ome_metadata
        second = file.asarray().swapaxes(0, 1)
    np.testing.assert_array_equal(second, tifffile.imread("first.tif"))


@pytest.mark.parametrize("name", ["out.tif", "out.ome.tif", "out.ome.zarr"])
def test_each_axis_keeps_its_own_unit(name):
    metadata = {"axes": "TZCYX", "unit": "um", "spacing": 300, "zunit": "nm"}
    metadata |= {"finterval": 5, "tunit": "min", "Info": "from the instrument"}
    tifffile.imwrite("b.tif", STACK, imagej=True, resolution=(2, 2), metadata=metadata)
    assert remove(f"b.tif -o {name}") == 0
    stored = formats.read(Path(name))
    sizes = stored.micrometres("X"), stored.micrometres("Z"), stored.seconds()
    assert sizes == pytest.approx((0.5, 0.3, 300))
    assert "from the instrument" in stored.description


def test_ome_zarr_keeps_its_place():
    scale = [{"type": "scale", "scale": [65, 65]}]
    shift = [{"type": "translation", "translation": [1, 2]}]
    image = {
        "axes": [{"name": it, "type": "space", "unit": "nanometer"} for it in "yx"],
        "datasets": [{"path": "s0", "coordinateTransformations": scale + shift}],
        "coordinateTransformations": [{"type": "scale", "scale": [2, 2]}],
    }
    zarr.create_group("b.zarr", attributes={"multiscales": [image]})
    zarr.create_array("b.zarr/s0", data=GREY)
    assert remove("b.zarr -o out") == 0
    (written,) = zarr.open_group("out/b.zarr").attrs["ome"]["multiscales"]
    assert written["datasets"][0]["coordinateTransformations"] == [
        {"type": "scale", "scale": [130, 130]},
        {"type": "translation", "translation": [2, 4]},
    ]


def test_unnamed_axes():
    np.save("b.npy", COLOUR[..., :2])
    assert remove("b.npy --channel-axis -1 -o b.tif") == 0
    assert formats.read(Path("b.tif")).axes == "YXS"
    tifffile.imwrite("c.tif", STACK[0, 0], metadata=None)
    assert remove("c.tif -o c.ome.tif") == 0
    assert formats.read(Path("c.ome.tif")).axes == "ZYX"


def test_table_lists_the_gains_of_a_batch(capsys):
    shot = cameras.recorded("", cameras.cells(300, seed=1), 0, 400)
    Path("masks").mkdir()
    for name, image, band in (
        ("=1+1", shot.image, shot.boundary),
        ("é", STACK[0, :2, 0], BAND),
    ):
        np.save(f"{name}.npy", image)
        np.save(f"masks/{name}.npy", band)
    line = "=1+1.npy é.npy --boundary masks --table gains.csv --dark-level auto -o out"
    assert remove(line) == 0
    with open("gains.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["file"] for row in rows] == ["'=1+1.npy"] * 2 + ["é.npy"] * 4
    assert [row["plane-0"] for row in rows] == ["", "", "0", "0", "1", "1"]
    assert float(rows[1]["gain_low"]) < shot.gain < float(rows[1]["gain_high"])
    assert float(rows[1]["dark_level"]) == pytest.approx(400, abs=3)
    assert f"Gain {float(rows[1]['gain']):.2f} (" in capsys.readouterr().out
    assert json.loads(formats.read(Path("out/é.tif")).settings)["format_version"] == 3
    assert remove(line + "2") == 1
    assert "gains.csv exists" in capsys.readouterr().err
    assert remove("=1+1.npy --boundary masks --dark-level 0 -o plain.tif") == 0
    assert "Set --dark-level to 'auto'" in capsys.readouterr().out


def test_table_has_the_planes_that_are_corrected_as_they_are_written(monkeypatch):
    zarr.create_array("b.zarr", data=STACK[0, :, 0])
    monkeypatch.setattr(memory, "is_plentiful", lambda _: False)
    assert remove("b.zarr --table gains.csv -o out.zarr") == 0
    assert len(Path("gains.csv").read_text("utf-8").splitlines()) == 1 + 3 * 2
