"""What worked with release 03c96bd, and what it stored, still works."""

import json
from pathlib import Path

import numpy as np
import pytest
import script_03c96bd as script
from helpers import assert_alike, assert_same_parameters, columns_of, pixels_of
from npe2 import PluginManifest

from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.pipeline import history

STORED = Path(__file__).parent / "03c96bd"
PLUGIN = "napari-aniso-osmosis"
RESULTS = "soft.tif", "mosaic.tif", "chain.ome.zarr", "stripes.png"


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
    for name in RESULTS:
        assert_alike(pixels_of(name), pixels_of(STORED / name))
    assert columns_of(STORED / "gains.csv") <= columns_of("gains.csv")


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("soft.tif", "remove soft.npy --soft area.npy"),
        ("mosaic.tif", "mosaic mosaic.npy"),
        ("stripes.png", "stripes striped.npy --mask area.npy"),
    ],
)
def test_settings_of_format_2_repeat_their_result(name, line):
    script.write_inputs()
    assert main([*line.split(), "--settings", str(STORED / name), "-o", name]) == 0
    assert_alike(pixels_of(name), pixels_of(STORED / name))


def test_stored_stripes_are_divided_out():
    """That release knew no other model, so its settings name none."""
    script.write_inputs()
    stored = STORED / "stripes.png"
    assert formats.read_settings(stored).kind.model == "multiplicative"
    assert (
        main(["stripes", "striped.npy", "--settings", str(stored), "-o", "a.tif"]) == 0
    )
    assert formats.read_settings(Path("a.tif")).kind.model == "multiplicative"


def test_record_of_a_chain_repeats_its_result():
    script.write_inputs()
    stored = STORED / "chain.ome.zarr"
    line = "repeat soft.npy --mask area.npy -o again.tif --settings"
    assert main([*line.split(), str(stored)]) == 0
    assert_alike(pixels_of("again.tif"), pixels_of(stored))
    record = formats.read(STORED / "chain.ome.zarr").settings
    assert history.corrections_of(record) == ["shadow", "stripes"]


def test_fields_of_format_1_level_a_mosaic():
    script.write_inputs()
    line = "mosaic mosaic.npy --pitch 40 --dark-level 100 -o out.tif --fields"
    assert main([*line.split(), str(STORED / "fields.tif")]) == 0
    before = pixels_of(STORED / "mosaic.tif")
    assert_alike(pixels_of("out.tif"), before)


def test_manifest_keeps_its_ids():
    given = PluginManifest.from_distribution(PLUGIN).contributions
    widgets = "level_mosaic", "remove_stripes"
    assert {f"{PLUGIN}.{it}" for it in widgets} <= {it.command for it in given.widgets}
    assert {
        (it, f"{PLUGIN}.sample_{it}") for it in ("vignetted", "dust", "striped")
    } <= {(it.key, it.command) for it in given.sample_data}
