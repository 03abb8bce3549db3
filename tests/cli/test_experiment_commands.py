"""``aniso-osmosis flatten`` and ``aniso-osmosis stack``."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from benchmarks.frames import OFFSET, experiment, fade, record, specimens
from benchmarks.mosaics import error
from napari_aniso_osmosis import flatten_field, level_stack
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.corrections.shading.frames import sample
from napari_aniso_osmosis.files import formats

SPECIMENS = specimens()
ONE, TWO = (experiment(SPECIMENS["galaxies"], 16, it, side=256) for it in (0, 1))
SERIES = fade(SPECIMENS["histology"], 0, 12, 96)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    tifffile.imwrite("stack.tif", ONE.frames)


def command(line):
    return main(line.split())


def write_named(path, **channels):
    metadata = {"axes": "CYX", "Channel": {"Name": list(channels)}}
    tifffile.imwrite(path, np.array([*channels.values()]), ome=True, metadata=metadata)


def read_all(folder):
    return np.array([tifffile.imread(it) for it in sorted(Path(folder).iterdir())])


def write_plate(wells):
    root = zarr.open_group("plate.zarr", mode="w", zarr_format=2)
    names = [str(at + 1) for at in range(len(wells))]
    root.attrs["plate"] = {
        "version": "0.4",
        "rows": [{"name": "A"}],
        "columns": [{"name": it} for it in names],
        "wells": [{"path": f"A/{it}"} for it in names],
    }
    level = {
        "path": "0",
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1]}],
    }
    axes = [{"name": it, "type": "space"} for it in "yx"]
    for name, pixels in zip(names, wells, strict=True):
        well = root.require_group(f"A/{name}")
        well.attrs["well"] = {"version": "0.4", "images": [{"path": "0"}]}
        field = well.create_group("0")
        field.create_array("0", shape=pixels.shape, dtype=pixels.dtype)[:] = pixels
        field.attrs["multiscales"] = [
            {"version": "0.4", "axes": axes, "datasets": [level]}
        ]


def test_stack_gives_what_the_library_does_and_its_field_serves_again(capsys):
    assert command("flatten stack.tif --save-fields field.tif -o out.tif") == 0
    assert "in 16 frames" in capsys.readouterr().out
    np.testing.assert_allclose(
        tifffile.imread("out.tif"), flatten_field(ONE.frames), 1e-5
    )
    assert json.loads(formats.read(Path("out.tif")).settings)["format_version"] == 3
    tifffile.imwrite("one.tif", ONE.frames[3])
    assert (
        command("flatten one.tif --fields field.tif --settings out.tif -o b.tif") == 0
    )
    np.testing.assert_allclose(
        tifffile.imread("b.tif"), tifffile.imread("out.tif")[3], 1e-5
    )


def test_files_of_a_folder_share_a_field_and_another_size_has_its_own(
    capsys, monkeypatch
):
    monkeypatch.setattr(sample, "_MOST_FRAMES", 12)
    for at, frame in enumerate(ONE.frames):
        tifffile.imwrite(f"in/b{at:02}.tif", frame)
    tifffile.imwrite("in/a.tif", ONE.frames[0, :64])
    Path("in/c.tif").write_text("broken")
    assert command("flatten in -o out") == 1
    said = capsys.readouterr()
    assert "in 8 frames" in said.out
    assert "64 x 256 pixels: One frame cannot" in said.out
    Path("out/a.tif").unlink()
    assert ONE.error(read_all("out")) < 0.06 < ONE.error(ONE.frames) / 2


def test_channels_are_matched_by_name(capsys):
    for at, (one, two) in enumerate(zip(ONE.frames, TWO.frames, strict=True)):
        pair = {"GFP": two, "DAPI": one} if at % 2 else {"DAPI": one, "GFP": two}
        write_named(f"in/{at:02}.ome.tif", **pair)
    assert command("flatten in --save-fields field.tif -o out") == 0
    results = read_all("out")
    results[1::2] = results[1::2, ::-1]
    assert max(ONE.error(results[:, 0]), TWO.error(results[:, 1])) < 0.04
    write_named("other.ome.tif", Cy5=ONE.frames[0], GFP=TWO.frames[0])
    assert command("flatten other.ome.tif --fields field.tif -o no.tif") == 1
    assert 'no channel "Cy5", only "DAPI", "GFP"' in capsys.readouterr().err


def test_series_of_a_file():
    with tifffile.TiffWriter("series.tif") as file:
        for frame in ONE.frames:
            file.write(frame)
    assert command("flatten series.tif -o out.tif") == 0
    assert ONE.error([it.data for it in formats.read_all(Path("out.tif"))]) < 0.04


def test_plate_with_a_blank_first_well():
    write_plate([record(0 * ONE.light, np.random.default_rng(0)), *ONE.frames])
    assert command("flatten plate.zarr -o out.zarr") == 0
    wells = [zarr.open(f"out.zarr/A/{at + 2}/0/0")[:] for at in range(16)]
    assert ONE.error(wells) < 0.04


def test_blank_well_gives_no_fields_to_a_plate_of_mosaics(capsys):
    rng, truth = np.random.default_rng(0), 5 * SPECIMENS["galaxies"][:768, :768]
    write_plate([record(it * truth * np.tile(ONE.light, (3, 3)), rng) for it in (0, 1)])
    line = "mosaic plate.zarr --pitch 256 --dark-level 100 --save-fields"
    assert command(f"{line} none.tif --series A/1 -o blank.zarr") == 1
    assert "none.tif was not written" in capsys.readouterr().err
    assert command(f"{line} fields.tif -o out.zarr") == 0
    # The mosaic's fields serve single tiles, in both commands.
    for line in ("mosaic --pitch 256", "flatten"):
        assert (
            command(f"{line} --fields fields.tif -o b.tif --overwrite stack.tif") == 0
        )
        assert ONE.error(tifffile.imread("b.tif")) < ONE.error(ONE.frames) / 2
    assert error(zarr.open("out.zarr/A/2/0/0")[:] - OFFSET, truth) < 0.1


def test_references_from_a_stack_and_a_folder(capsys):
    tifffile.imwrite("flat.tif", np.float32([OFFSET + 900 * ONE.light] * 5))
    for at in (-1, 1):
        tifffile.imwrite(f"in/{at}.tif", np.full((256, 256), OFFSET + at, np.uint16))
    assert command("flatten stack.tif --flat flat.tif --dark in -o a.tif") == 0
    assert command("flatten stack.tif --flat flat.tif --dark-level 100 -o b.tif") == 0
    assert max(ONE.error(tifffile.imread(it)) for it in ("a.tif", "b.tif")) < 1e-5
    assert "no dark reference" not in capsys.readouterr().out
    assert command("flatten stack.tif --flat flat.tif -o c.tif") == 0
    assert "give a dark reference or --dark-level" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--dark small.tif", "Record both with the same size"),
        ("--flat small.tif", "The flat field is 9 x 9 pixels"),
        ("--flat stack.tif --dark small.tif", "same size and channels"),
        ("--flat colour.tif", "has 3 channels, and the image has 1"),
        ("--flat in", "holds no image"),
        ("--fields small.tif", "holds no fields"),
        ("--save-fields field.png", "must end in .tif"),
    ],
)
def test_mistakes(line, message, capsys):
    tifffile.imwrite("small.tif", np.ones((9, 9), np.uint8))
    tifffile.imwrite("colour.tif", np.ones((256, 256, 3), np.uint8))
    assert command(f"flatten stack.tif {line} -o out.tif") == 1
    assert message in capsys.readouterr().err
    assert not Path("out.tif").exists()


def test_mosaic_command_names_flatten_for_frames(capsys):
    assert command("mosaic stack.tif -o out.tif") == 0
    assert 'try "aniso-osmosis flatten"' in capsys.readouterr().out


def test_stack_command_levels_along_time_and_lists_its_gains():
    planes = np.stack([SERIES.planes] * 2)
    tifffile.imwrite("time.ome.tif", planes, metadata={"axes": "ZTYX"})
    assert (
        command("stack time.ome.tif --spatial-ndim 2 --table gains.csv -o out.tif") == 0
    )
    stored = formats.read(Path("out.tif"))
    result = np.moveaxis(stored.data, stored.axes.index("Z"), 0)
    np.testing.assert_allclose(result, level_stack(planes, 1), 1e-6)
    with open("gains.csv", encoding="utf-8") as file:
        gains = np.array([float(row["gain"]) for row in csv.DictReader(file)])
    assert np.log(gains[:12] * SERIES.light).std() < 0.015
