"""What is understood of a folder, and `open_experiment`."""

import json
import os
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile
from plates import (
    SIDE,
    frame,
    light_error,
    write,
    write_imagexpress,
    write_opera,
    write_yokogawa,
)

from benchmarks.folders import (
    CONVENTIONS,
    HELD_OUT,
    light,
    specimen,
    verdict,
    write_folder,
)
from napari_aniso_osmosis import (
    OsmosisWarning,
    estimate_flat_field,
    flatten_field,
    level_mosaic,
    level_stack,
    open_experiment,
    remove_shadow,
    remove_stripes,
)
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.folders import channels_of, described, understand
from napari_aniso_osmosis.files.overwriting import overwritten_input

EVERY = CONVENTIONS | HELD_OUT


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def said(pattern=None):
    return described(understand([Path("in")], pattern))


@pytest.mark.parametrize("name", EVERY)
def test_files_are_sorted_into_their_true_channels(name):
    frames = write_folder(Path("in"), EVERY[name])
    outcome, line = verdict(Path("in"), frames)
    # Days with brighter cells cannot be told from channels, and that must be said.
    is_open = name == "one channel: a dye in all" and line.endswith("(in doubt)")
    assert outcome == "right" or (is_open and outcome == "split")


@pytest.mark.parametrize(
    "name", ["Opera", "ImageXpress", "MetaMorph", "bare numbers, turned", "untidy hand"]
)
def test_each_file_lies_at_its_own_place(name):
    convention = CONVENTIONS[name]
    frames = write_folder(Path("in"), convention, side=SIDE)
    opened = open_experiment("in")
    counts = 12, convention.times, convention.channels, convention.depths
    views = np.asarray(opened).reshape(*counts, SIDE, SIDE)
    found = {plane.tobytes(): at for at in np.ndindex(counts) for plane in [views[at]]}
    places = {it: found[tifffile.imread(path).tobytes()] for path, it in frames.items()}
    assert all((it.t, it.z) == at[1::2] for it, at in places.items())
    assert len({(it.view, at[0]) for it, at in places.items()}) == 12
    assert len({(it.c, at[2]) for it, at in places.items()}) == convention.channels


@pytest.mark.parametrize("in_maps", [False, True])
def test_opera_index_prevails_over_the_names(in_maps):
    write_opera("in", in_maps)
    opened = open_experiment("in")
    assert opened.labels["well"] == ("B01", "B02", "B03", "B04")
    assert opened.scale == pytest.approx({"y": 0.65, "x": 0.65})
    assert opened.labels["channel"] == ("HOECHST 33342", "Alexa 488")
    np.testing.assert_array_equal(opened[2, 1], frame(2, 1))


def test_yokogawa_folder_without_its_references():
    write_yokogawa("in")
    opened = open_experiment("in")
    assert repr(opened).startswith(
        "2 wells × 2 channels (Nuclei, Actin) × 2 depths; left out 2 references"
    )
    assert opened.scale == {"y": 0.65, "x": 0.65}


def test_damaged_index_is_named_and_the_names_serve():
    write_yokogawa("in")
    Path("in/MeasurementData.mlf").write_text("<cut")
    contents = understand([Path("in")])
    assert "MeasurementData.mlf cannot be read" in contents.notes[0]
    assert contents.channels == ["c1", "c2"]


@pytest.mark.parametrize("writer", ["ome", "metaseries", "micro-manager"])
def test_a_files_own_channel_prevails_over_its_name(writer):
    for view, (c, name) in product(range(3), enumerate(["Lamin", "Actin"])):
        plane = f'<prop id="_IllumSetting_" type="string" value="{name}"/>'
        tag = 51123, "s", 0, json.dumps({"Channel": name, "PositionIndex": view}), True
        options = {
            "ome": {"ome": True, "metadata": {"Channel": {"Name": [name]}}},
            "metaseries": {
                "description": f"<MetaData><PlaneInfo>{plane}</PlaneInfo></MetaData>",
                "software": "MetaSeries",
                "metadata": None,
            },
            "micro-manager": {"extratags": [tag], "metadata": None},
        }
        wrong = ("dapi", "gfp")[(c + view) % 2]
        write(f"in/{view}_{wrong}.tif", frame(view, c), **options[writer])
    opened = open_experiment("in")
    assert opened.shape == (3, 2, SIDE, SIDE)
    at = opened.labels["channel"].index("Actin")
    np.testing.assert_array_equal(opened[:, at], [frame(view, 1) for view in range(3)])


def test_pattern_always_wins():
    write_imagexpress("in", 2)
    opened = open_experiment("in", pattern="{well}_s{channel}_w{site}")
    assert opened.dims == ("well", "site", "time", "channel", "y", "x")
    np.testing.assert_array_equal(opened[1, 0, 0, 1], frame(3, 0))
    assert "8 unmatched images" in said("B01_s{site}_w{channel}")
    for pattern, cause in ("{wel}", "none of"), ("x{well}", "no name"), ("{w", "brace"):
        with pytest.raises(ValueError, match=cause):
            said(pattern)


def test_open_evidence_keeps_frames_apart_and_says_so():
    for view, (c, word) in product(range(8), enumerate("kq")):
        write(f"in/{word}-{view}.tif", frame(2 * view + c, 0, 1 + 2 * c))
    with pytest.warns(OsmosisWarning, match='"k", "q".*pattern'):
        assert open_experiment("in").shape[:2] == (8, 2)
    assert open_experiment("in", pattern="*").shape[:-2] == (16,)


def test_few_frames_that_differ_much_are_not_pooled():
    for view, (c, word) in product(range(2), enumerate(["lamin", "er"])):
        write(f"in/{view} {word}.tif", frame(2 * view + c, 0, (1 + view) * (1 + 2 * c)))
    contents = understand([Path("in")])
    assert (contents.channels, len(contents.doubts)) == (["er", "lamin"], 1)


def test_index_in_each_time_points_folder_is_one_plate():
    write_imagexpress("in", 2)
    for time in Path("in").glob("TimePoint_*"):
        os.link("in/run.HTD", time / "run.HTD")
    Path("in/run.HTD").unlink()
    assert said().startswith("2 wells × 2 sites × 2 time points × 2 channels (Texas")


@pytest.mark.parametrize("count", [8, 16, 40])
def test_one_light_is_not_split_by_chance(count):
    def is_split(seed):
        names = [f"{seed}-{at:x}x" if seed % 2 else f"img{at}" for at in range(count)]
        kind = "dense" if seed % 4 < 2 else "sparse"
        planes = [specimen(kind, SIDE, seed, at) for at in range(count)]
        lit = light(0, SIDE) ** (seed % 3)
        return any(channels_of(names, lambda at: planes[at] * lit).labels)

    assert sum(map(is_split, range(12))) <= 1


def test_a_number_after_plate_may_count_dishes():
    for view in range(8):
        write(f"in/plate{view}.tif", frame(view))
    assert said() == "8 sites"


def test_layers_are_told_apart_as_files_are():
    names = [f"cell {view} {word}" for view in range(12) for word in ("lamin", "er")]
    labels, doubt = channels_of(names, lambda at: frame(at // 2, at % 2, side=96))
    assert (labels, doubt) == (["lamin", "er"] * 12, "")
    assert channels_of(names[::2], frame).labels == [""] * 12


def test_slip_of_the_hand_is_read_as_meant():
    for view, (c, word) in product(range(6), enumerate(["dapi", "gfp"])):
        write(f"in/{view} {word if view or c else 'dpai'}.tif", frame(view, c))
    assert said() == "6 sites × 2 channels (dapi, gfp)"


def test_words_for_strays_may_also_name_the_frames():
    for view, word in product(range(3), ["dark", "light", "blue", "cold", "hot"]):
        write(f"in/{word}_{view}.tif", frame(view))
    assert "left out" not in said()
    write("in/flatfield.tif", frame(0))
    assert said().endswith("left out 1 reference (flatfield.tif)")


def test_many_files_are_understood_from_a_few(monkeypatch):
    for view, c in product(range(8), range(2)):
        write(f".few/{view}_{c}.tif", frame(view, c))
    Path("in").mkdir()
    for row, column, site, c in product("ABCDEFGH", range(12), range(8), range(2)):
        name = f"in/{row}{column + 1:02}_s{site}_w{c}.tif"
        os.link(f".few/{(site + column) % 8}_{c}.tif", name)
    read, read_all = set(), formats.read_all
    monkeypatch.setattr(formats, "read_all", lambda it: read.add(it) or read_all(it))
    assert open_experiment("in").shape == (96, 8, 2, SIDE, SIDE)
    assert len(read) < 1536 / 8


def test_missing_frame_is_black_and_a_damaged_one_is_named():
    write_imagexpress("in", 2)
    Path("in/TimePoint_2/run_B02_s2_w1.TIF").unlink()
    Path("in/TimePoint_1/run_B01_s2_w2.TIF").write_text("cut")
    with pytest.warns(OsmosisWarning, match="run_B01_s2_w2.TIF cannot be read"):
        opened = open_experiment("in")
    black = ~np.asarray(opened).any(axis=(-2, -1))
    assert np.argwhere(black).tolist() == [[0, 1, 0, 1], [1, 1, 1, 0]]
    with pytest.warns(OsmosisWarning):
        flat = np.asarray(flatten_field(opened, dark_level=100))
    np.testing.assert_array_equal(~flat.any(axis=(-2, -1)), black)


def test_files_with_axes_of_their_own_share_the_array():
    for view, t in product(range(2), range(3)):
        volume = [
            [frame(view, c, 1 + t + z) for c in range(2)] for z in range(2 + view)
        ]
        options = {"imagej": True, "metadata": {"axes": "ZCYX"}}
        write(f"in/pos{view}_t{t}.tif", np.array(volume), **options)
    opened = open_experiment("in")
    assert opened.dims == ("site", "time", "channel", "depth", "y", "x")
    np.testing.assert_array_equal(opened[1, 2, 0, 2], frame(1, 0, 5))
    assert not np.asarray(opened[0, :, :, 2]).any()


def test_each_channel_and_plate_gets_its_own_field():
    for plate, view, c in product(range(2), range(10), range(2)):
        write(f"in/plate{plate}/B{view + 1:02}_ch{c}.tif", frame(view, 2 * plate + c))
    opened = open_experiment("in")
    result = flatten_field(opened, dark_level=100)
    assert (result.shape, bool(result.chunks)) == ((2, 10, 2, SIDE, SIDE), True)
    raw, flat = np.asarray(opened), np.asarray(result)
    for plate, c in product(range(2), range(2)):
        assert light_error(raw[plate, :, c], flat[plate, :, c], 2 * plate + c) < 0.04
    with pytest.raises(ValueError, match="axis 0 are acquisitions"):
        estimate_flat_field(opened)


@pytest.mark.filterwarnings("ignore::napari_aniso_osmosis.OsmosisWarning")
def test_every_correction_takes_an_experiment():
    write_imagexpress("in", 1)
    opened, band = open_experiment("in"), np.zeros((SIDE, SIDE), bool)
    band[:, 30:33] = True
    for result in (
        remove_stripes(opened),
        level_mosaic(opened, 32),
        remove_shadow(opened, band),
        levelled := level_stack(opened, dark_level=100),
    ):
        assert (result.shape, bool(result.chunks)) == (opened.shape, True)
    means = np.asarray(levelled).mean(axis=(-2, -1)) - 100
    np.testing.assert_allclose(means[:, 1], means[:, 0], 0.02)


def test_xarray_with_a_dimension_of_channels():
    xarray = pytest.importorskip("xarray")
    raw = np.array([[frame(view, c) for c in range(4)] for view in range(10)])
    named = xarray.DataArray(raw, dims=["site", "channel", "y", "x"])
    flat = flatten_field(named.transpose(..., "channel"), dark_level=100)
    assert max(light_error(raw[:, c], flat[..., c], c) for c in range(4)) < 0.04


def test_an_input_is_known_under_any_spelling():
    write("in/a.tif", frame(0))
    os.link("in/a.tif", "hard.tif")
    inputs, spellings = [Path("in/a.tif")], ["in/../in/a.tif", "hard.tif", "in"]
    if os.name == "posix":
        os.symlink("in", "linked")
        spellings.append("linked/a.tif")
    spellings += ["IN/A.TIF"] * Path("IN").exists()
    assert all(overwritten_input(Path(it), inputs) for it in spellings)
    assert overwritten_input(Path("in/b.tif"), inputs) is None


def test_rows_and_columns_of_a_grid_are_no_channels():
    names = [f"r{row}-c{column}" for row in range(4) for column in range(3)]
    planes = np.random.default_rng(0).poisson(500, (12, 64, 64))
    assert set(channels_of(names, planes.__getitem__).labels) == {""}


def test_wells_are_not_levelled_unless_that_is_asked_for():
    Path("in").mkdir()
    scene = np.random.default_rng(0).uniform(500, 900, (8, 8)).repeat(8, 0).repeat(8, 1)
    for well, factor in {"A01": 1, "A02": 2, "B01": 3}.items():
        tifffile.imwrite(f"in/{well}.tif", np.uint16(factor * scene))
    with pytest.raises(ValueError, match="true differences"):
        level_stack(open_experiment("in"))
    levelled = level_stack(open_experiment("in"), 0, dark_level=0)
    np.testing.assert_allclose(levelled[2], scene, 0.01)
