"""The command on a folder as an instrument wrote it."""

import csv
import os
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile
from plates import SIDE, frame, light_error, write, write_imagexpress

from benchmarks.folders import light
from napari_aniso_osmosis import FlatField, save_flat_field
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return main(line.split())


def read(pattern):
    return np.array([tifffile.imread(it) for it in sorted(Path().glob(pattern))])


def below(folder):
    return {it.relative_to(folder) for it in Path(folder).rglob("*.*")}


def test_plate_comes_out_as_it_went_in_and_each_channel_is_even(capsys):
    write_imagexpress("in")
    line = (
        "4 wells × 2 sites × 2 time points × 2 channels (Texas Red, DAPI); left out 32 "
        "thumbnails\n"
    )
    assert command("flatten in --dry-run") == 0
    assert capsys.readouterr().out == line
    assert command("flatten in --dark-level 100 --save-fields f.tif -o out") == 0
    assert capsys.readouterr().out.startswith(line)
    assert below("out") == {it for it in below("in") if "Thumb" not in it.name}
    for c in range(2):
        raw, flat = (read(f"{it}/*/*_w{c + 1}.TIF") for it in ("in", "out"))
        assert light_error(raw, flat, c) < 0.04
    assert command("flatten in --fields f.tif -o known") == 0
    np.testing.assert_allclose(read("known/*/*.TIF"), read("out/*/*.TIF"), 1e-5)


def test_strays_and_earlier_results_change_nothing():
    for view, (c, dye) in product(range(8), enumerate(["dapi", "gfp"])):
        write(f"in/cell{view}_{dye}.tif", frame(view, c))
    assert command("flatten in -o in/first") == 0
    write("in/test.tif", frame(20, 3, 9))
    write("in/overview.tif", frame(21, side=32))
    assert command("flatten in -o second") == 0
    np.testing.assert_array_equal(read("second/cell*"), read("in/first/*"))


def test_folders_with_the_same_names_keep_their_own():
    for name, view in product(["control", "treated"], range(4)):
        write(f"{name}/{view}.tif", frame(view))
    assert command("flatten control treated -o out") == 0
    assert len(read("out/control/*")) == len(read("out/treated/*")) == 4


def test_one_saved_field_for_several_plates_is_refused(capsys):
    for plate, view in product(range(2), range(3)):
        write(f"in/plate{plate}/{view}.tif", frame(view, plate))
    assert command("flatten in --save-fields f.tif -o out") == 1
    assert "one field to 2 acquisitions" in capsys.readouterr().err


@pytest.mark.parametrize("flags", ["", "--save-fields f.tif"])
def test_interrupted_run_goes_on_where_it_stopped(flags, monkeypatch, capsys):
    write_imagexpress("in", 2)
    assert command("flatten in -o whole") == 0
    written, write_all = [], formats.write_all

    def counting(path, *arguments, **options):
        written.append(path)
        if len(written) == 6:
            raise KeyboardInterrupt
        return write_all(path, *arguments, **options)

    monkeypatch.setattr(formats, "write_all", counting)
    assert command(f"flatten in {flags} -o out") == 130
    assert command(f"flatten in {flags} -o out") == 0
    assert len(written) == 16 + 1 + bool(flags)
    np.testing.assert_allclose(read("out/*/*.TIF"), read("whole/*/*.TIF"), 1e-5)
    # Other settings, or another input, make results that are not done.
    assert command("flatten in --dust never -o out") == 1
    write("in/TimePoint_1/run_B01_s1_w1.TIF", frame(30))
    assert command("flatten in -o whole") == 1
    assert capsys.readouterr().err.count("Pass --overwrite") == 32


@pytest.mark.parametrize("name", ["frame_{}", "img{:03}", "{}"])
def test_files_of_a_time_lapse_are_one_stack_and_a_damaged_one_fails_alone(
    name, capsys
):
    for t in range(12):
        write(f"in/{name.format(t)}.tif", frame(0, gain=0.9**t))
    Path(f"in/{name.format(4)}.tif").write_text("cut")
    assert command("stack in --dark-level 100 -o out") == 1
    assert "1 of 12 files failed" in capsys.readouterr().err
    means = read("out/*").mean(axis=(1, 2)) - 100
    assert len(means) == 11
    np.testing.assert_allclose(means, frame(0).mean() - 100, 0.02)


def test_table_of_a_resumed_run_has_all_files():
    def rows():
        with open("gains.csv", encoding="utf-8-sig") as file:
            return sorted(map(tuple, csv.reader(file)))

    for view in range(2):
        write(f"in/{view}.tif", np.array([frame(view, gain=it) for it in (1, 0.5)]))
    assert command("stack in --table gains.csv -o out") == 0
    whole = rows()
    Path("out/1.tif").unlink()
    assert command("stack in --table gains.csv -o out") == 0
    assert rows() == whole


@pytest.mark.parametrize("as_files", [False, True])
def test_volume_over_time_has_one_gain_for_each_time(as_files):
    # The cells sink, so that the planes brighten or fade while the volume only fades.
    weights = [[1, 1, 1, 1, 1], [0.8, 1, 1, 1, 1.2], [0.6, 1, 1, 1, 1.4]]
    raw = np.array(
        [
            [frame(z, gain=weight * 0.8**t) for z, weight in enumerate(own)]
            for t, own in enumerate(weights)
        ]
    )
    if as_files:
        for t, z in np.ndindex(raw.shape[:2]):
            write(f"in/t{t}_z{z}.tif", raw[t, z])
    else:
        write("in/movie.tif", raw, imagej=True, metadata={"axes": "TZYX"})
    assert command("stack in --dark-level 100 -o out") == 0
    result = read("out/*").reshape(raw.shape)
    gains = (result - 100.0).mean(axis=(2, 3)) / (raw - 100.0).mean(axis=(2, 3))
    np.testing.assert_allclose(gains, np.tile([[1], [1.25], [1.5625]], 5), 0.04)


def test_repeat_corrects_once_and_knows_its_field(capsys):
    write("in/well.tif", frame(0))
    save_flat_field("field.tif", FlatField(light(0, SIDE), 100))
    assert command("flatten in/well.tif --fields field.tif -o in/example.tif") == 0
    repeat = "repeat in --settings in/example.tif -o"
    assert command(f"{repeat} out") == 0
    assert below("out") == {Path("well.tif")}
    save_flat_field("field.tif", FlatField(light(1, SIDE), 100))
    assert command(f"{repeat} other") == 1
    assert "has been replaced" in capsys.readouterr().err
    assert command(f"{repeat} other --fields field.tif") == 0


@pytest.mark.parametrize("victim", ["in/0.tif", "in/0_thumb.tif", "bright/a.tif"])
def test_no_input_or_reference_is_written_over(victim, capsys):
    for name in ("in/0.tif", "in/0_thumb.tif", "bright/a.tif"):
        write(name, frame(0))
    Path("out").mkdir()
    os.link(victim, "out/0.tif")
    assert command("flatten in --flat bright --overwrite -o out") == 1
    assert "is an input" in capsys.readouterr().err
    assert Path("out/0.tif").samefile(victim)


def test_fourth_channel_is_no_alpha_and_a_grey_palette_is_grey():
    raw = np.array([[frame(view, c) for c in range(4)] for view in range(10)])
    for view, channels in enumerate(raw):
        write(f"in/{view}.tif", channels, photometric="rgb", planarconfig="separate")
    assert command("flatten in --dark-level 100 -o out") == 0
    assert light_error(raw[:, 3], read("out/*")[:, 3], 3) < 0.04
    ramp, pixels = (
        np.tile(np.arange(256, dtype="u2") * 256, (3, 1)),
        np.uint8(raw[0, 0]),
    )
    write("grey.tif", pixels, photometric="palette", colormap=ramp)
    np.testing.assert_array_equal(formats.read(Path("grey.tif")).data, pixels)
