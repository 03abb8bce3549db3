"""`aniso-osmosis repeat` and `repeat_steps`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import may_warn, scene

from benchmarks.frames import experiment, specimens
from napari_aniso_osmosis import flatten_field, level_stack, remove_shadow, repeat_steps
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.flat.settings import Flattening
from napari_aniso_osmosis.corrections.shading.frames.findings import SpotsMayBeCells
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.corrections.stack.settings import Fading
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.pipeline import history

IMAGE, BAND, _ = scene()
STACK = (IMAGE * np.linspace(1, 0.6, 5)[:, None, None]).astype(np.float32)
SHADOW = history.to_json(Settings.of(Shadow))


def wanted():
    return level_stack(remove_shadow(STACK, BAND), dark_level=0)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("raw.tif", STACK)
    tifffile.imwrite("edge.tif", BAND)


def test_the_commands_own_results_lead_to_their_masks():
    assert (
        main(["remove", "raw.tif", "--boundary", "edge.tif", "-o", "a/b/one.tif"]) == 0
    )
    assert main(["stack", "a/b/one.tif", "--dark-level", "0", "-o", "c/two.tif"]) == 0
    assert (
        main(
            [
                "repeat",
                "raw.tif",
                "--settings",
                "c/two.tif",
                "--table",
                "t.csv",
                "-o",
                "out.tif",
            ]
        )
        == 0
    )
    np.testing.assert_array_equal(tifffile.imread("out.tif"), wanted())
    assert history.corrections_of(formats.read(Path("out.tif")).settings) == [
        "shadow",
        "stack",
    ]
    with open("t.csv", encoding="utf-8-sig") as file:
        assert {row["step"] for row in csv.DictReader(file)} == {"1", "2"}


def test_a_record_with_no_mask_asks_for_it(capsys):
    Path("old.json").write_text(record := history.after(SHADOW, Settings.of(Fading)))
    line = ["repeat", "raw.tif", "--settings", "old.json", "-o", "out.tif"]
    assert main(line) == 1
    assert "Step 1 (shadow) needs a mask" in capsys.readouterr().err
    assert main([*line, *["--mask", "edge.tif"] * 2]) == 1
    assert "--mask gives 2 masks" in capsys.readouterr().err
    assert main([*line, "--mask", "edge.tif"]) == 0
    np.testing.assert_array_equal(tifffile.imread("out.tif"), wanted())
    np.testing.assert_array_equal(repeat_steps(STACK, record, masks=[BAND]), wanted())


def test_another_command_says_that_it_runs_only_the_last_step(capsys):
    Path("both.json").write_text(history.after(SHADOW, Settings.of(Fading)))
    assert main(["stack", "raw.tif", "--settings", "both.json", "-o", "out.tif"]) == 0
    assert "only the last is run" in capsys.readouterr().err


@may_warn(SpotsMayBeCells)
def test_a_later_flat_field_is_pooled_over_all_files():
    frames = experiment(specimens()["histology"], 12, 0, side=128).frames
    Path("plate").mkdir()
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"plate/{number:02}.tif", frame)
    nothing = json.dumps(
        json.loads(SHADOW) | {"correction": "stripes", "settings": {"strength": 0}}
    )
    flatten = Settings.of(Flattening, dark_level=100)
    Path("steps.json").write_text(history.after(nothing, flatten))
    assert main(["repeat", "plate", "--settings", "steps.json", "-o", "out"]) == 0
    found = [tifffile.imread(it) for it in sorted(Path("out").iterdir())]
    np.testing.assert_allclose(found, flatten_field(frames, dark_level=100), 1e-4)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"uses": ["edge.tif"]}, "must give a path"),
        ({"uses": {"mask": 3}}, "must give a path"),
        ({"uses": {"mask": "gone.tif"}}, "gone.tif does not exist"),
        ({"earlier_steps": 3}, "list of records"),
        ({"earlier_steps": [{}]}, "need the keys"),
    ],
)
def test_a_damaged_record_is_refused(change, said):
    Path("bad.json").write_text(json.dumps(json.loads(SHADOW) | change))
    with pytest.raises(ValueError, match=said):
        repeat_steps(STACK, "bad.json")
