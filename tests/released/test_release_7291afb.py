"""What worked with release 7291afb, and what it stored, still works."""

import json
from pathlib import Path

import numpy as np
import pytest
import script
from helpers import assert_same_parameters
from npe2 import PluginManifest

from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.files import formats

HERE = Path(__file__).parent
PLUGIN = "napari-aniso-osmosis"


def test_calls_give_the_same_results():
    before, now = np.load(HERE / "calls.npz"), script.calls()
    assert set(before) == set(now)
    for name, values in before.items():
        np.testing.assert_allclose(now[name], values, 1e-4, 1e-5, err_msg=name)


def test_parameters_keep_their_places_and_defaults():
    now = script.signatures()
    for name, before in json.loads((HERE / "signatures.json").read_text()).items():
        assert_same_parameters(name, before, now[name])


@pytest.mark.parametrize("name", ["result.tif", "result.png", "result.zarr"])
def test_flags_and_stored_results_repeat_them(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert script.commands() == [0] * 5
    mask = script.COMMANDS[name].split()[:2]
    again = ["--settings", str(HERE / name), "-o", f"again-{name}"]
    assert main(["remove", "image.npy", *mask, *again]) == 0
    before = formats.read(HERE / name).data
    for path in (name, f"again-{name}"):
        np.testing.assert_allclose(
            formats.read(Path(path)).data, before, 1e-4, name[-3:] == "png"
        )


def test_settings_of_format_1_open():
    values = {"reference": (3, 4), "dark_level": (1, 2), "channel_axis": 0}
    stored = formats.read_settings(HERE / "settings-format-1.json")
    assert stored == Settings.of(Shadow, keep_texture=True, **values)


def test_manifest_keeps_its_ids():
    given = PluginManifest.from_distribution(PLUGIN).contributions
    widgets = "remove_shadow", "estimate_orientation", "outline_shadow"
    samples = {"histology", "cell", "mosaic"}
    assert {f"{PLUGIN}.{it}" for it in widgets} <= {it.command for it in given.widgets}
    assert {(it, f"{PLUGIN}.sample_{it}") for it in samples} <= {
        (it.key, it.command) for it in given.sample_data
    }
