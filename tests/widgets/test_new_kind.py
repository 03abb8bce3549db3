"""A declaration is all that a new kind needs, for a command, a widget and a record."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from driving import finish
from helpers import pixels_of

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.core.correction import Correction, each_on_its_own
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.relighting import Shading
from napari_aniso_osmosis.core.settings.section import OwnSettings, number, setting
from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.widgets.panels import declared

IMAGE = np.random.default_rng(0).poisson(500, (2, 32, 32)).astype(np.float32)


@dataclass(frozen=True)
class Dimming(OwnSettings):
    # The stripes have a setting of this name too, with other bounds.
    strength: float = setting(20, number(11, 99), "Dimmed by", "A factor.", flag="N")


def shading(factor, block):
    return Shading(np.array([1 / factor]), np.zeros(1))


@pytest.fixture(autouse=True)
def dimming(monkeypatch, tmp_path):
    def light_of(planes):
        return Light.scaling(planes, partial(shading, planes.settings.kind.strength))

    kind = Correction(
        name="dimming",
        settings=Dimming,
        find=each_on_its_own(light_of),
        order=99,
        call="undo_dimming",
        command="undim",
        purpose="Brightens.",
        instruction="Press Run.",
        done="brightened",
        rehearsals=[list],
        demos=[],
    )
    monkeypatch.setitem(CORRECTIONS, "dimming", kind)
    monkeypatch.chdir(tmp_path)


def test_it_has_a_command_and_stored_settings(capsys):
    np.save("image.npy", IMAGE)
    assert main(["undim", "image.npy", "--strength", "30", "-o", "a.tif"]) == 0
    np.testing.assert_allclose(pixels_of("a.tif"), 30 * IMAGE, 1e-6)
    np.testing.assert_allclose(plugin.repeat_steps(IMAGE, "a.tif"), 30 * IMAGE, 1e-6)
    assert main(["undim", "image.npy", "--strength", "2", "-o", "b.tif"]) == 1
    assert "--strength must be a number from 11" in capsys.readouterr().err


def test_it_has_a_widget(qtbot, viewer):
    viewer.add_image(IMAGE, name="image")
    viewer.window.add_dock_widget(panel := declared.dimming(viewer))
    panel.controls["strength"].value = "2"
    assert '"Dimmed by" must be' in finish(qtbot, panel)
    panel.controls["strength"].value = "40"
    assert finish(qtbot, panel).startswith("Done")
    np.testing.assert_allclose(viewer.layers["image corrected"].data, 40 * IMAGE, 1e-6)


@pytest.mark.parametrize("kind", CORRECTIONS.values(), ids=CORRECTIONS)
def test_few_files_outside_its_folder_name_a_kind(kind):
    source = Path(plugin.__file__).parent
    names = rf"corrections\.{kind.name}\b|^    \"{kind.name}\",$"
    names += rf"|api\.{kind.name}\b|\{{{kind.call}\}}"
    naming = [
        path.name
        for path in source.rglob("*.py")
        if source / "corrections" / kind.name not in path.parents
        and re.search(names, path.read_text(encoding="utf-8"), re.MULTILINE)
    ]
    assert 3 <= len(naming) <= 5, naming
