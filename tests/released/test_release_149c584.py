"""What worked with release 149c584, and what it stored, still works."""

import json
from pathlib import Path

import numpy as np
import pytest
import script_149c584 as script
from helpers import assert_alike, assert_same_parameters, columns_of, pixels_of
from npe2 import PluginManifest

from napari_aniso_osmosis import load_flat_field
from napari_aniso_osmosis.cli import main

STORED = Path(__file__).parent / "149c584"
PLUGIN = "napari-aniso-osmosis"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_calls_give_the_same_results():
    before, now = np.load(STORED / "calls.npz"), script.calls()
    assert set(before) == set(now)
    for name, values in before.items():
        assert_alike(now[name], values, name)


def test_parameters_keep_their_places_and_defaults():
    now = script.signatures()
    for name, before in json.loads((STORED / "signatures.json").read_text()).items():
        assert_same_parameters(name, before, now[name])


def test_flags_give_the_same_results():
    assert script.commands() == [0] * len(script.COMMANDS)
    for name in script.COMMANDS:
        assert_alike(pixels_of(name), pixels_of(STORED / name), name)
    assert columns_of(STORED / "gains.csv") <= columns_of("gains.csv")


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("clicked.tif", "repeat hard.npy"),
        ("toned.tif", "remove hard.npy --boundary band.npy"),
        ("soft.tif", "repeat soft.npy --mask area.npy"),
        ("flat.ome.tif", "flatten frames.npy"),
        ("known.tif", "repeat movie.npy"),
        ("measured.tif", "flatten movie.npy --flat bright.npy --dark dark.npy"),
        ("stack.tif", "stack movie.npy --mask steady.npy"),
        ("chain.ome.zarr", "repeat movie.npy"),
        ("mosaic.tif", "repeat mosaic.npy"),
        ("stripes.tif", "stripes striped.npy"),
        ("added.tif", "repeat lines.npy"),
        ("painted.tif", "repeat hard.npy"),  # The widget saved these two, with masks.
        ("painted.json", "repeat hard.npy"),
    ],
)
def test_stored_settings_repeat_their_result(name, line):
    script.write_inputs()
    assert main([*line.split(), "--settings", str(STORED / name), "-o", "new.tif"]) == 0
    assert_alike(pixels_of("new.tif"), pixels_of(STORED / name.replace("json", "tif")))


def test_fields_of_format_2_open():
    field = load_flat_field(STORED / "fields.tif")
    assert_alike(field.flat[0], script.VIGNETTE / script.VIGNETTE.mean())
    assert (field.dark == script.OFFSET).all()


def test_manifest_keeps_its_ids():
    given = PluginManifest.from_distribution(PLUGIN).contributions
    commands = "flatten_field", "level_stack", "open_file", "get_reader", "write_images"
    assert {f"{PLUGIN}.{name}" for name in commands} <= {
        command.id for command in given.commands
    }
    assert {
        (key, f"{PLUGIN}.sample_{key}") for key in ("frames", "bleaching", "plate")
    } <= {(sample.key, sample.command) for sample in given.sample_data}
