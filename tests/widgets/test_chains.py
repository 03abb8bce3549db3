"""A chain that was saved can be repeated, and no order of actions loses a result."""

import shlex
import shutil

import numpy as np
import pytest
import tifffile
from driving import BAND, IMAGE, PATIENCE, PLUGIN, click, dock, finish, run, save, wait

from napari_aniso_osmosis import repeat_steps
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.widgets.layers.outputs import (
    DRAFT,
    RESULT,
    role_of,
    source_of,
)

FLAT = np.outer(np.linspace(0.8, 1.1, 96), np.linspace(1.1, 0.9, 104))
FADING = (IMAGE * np.array([1, 0.8, 0.6])[:, None, None]).astype(np.float32)


def test_the_printed_command_repeats_every_step(qtbot, viewer, tmp_path, monkeypatch):
    raw = (FADING * FLAT).astype(np.float32)
    reference = viewer.add_image(1000 * FLAT, name="slide")
    viewer.add_image(raw, name="raw")
    flatten = dock(viewer, "Flatten field")
    flatten.field.flat.value = reference
    finish(qtbot, flatten)
    viewer.add_labels(BAND.astype("uint8"))
    finish(qtbot, dock(viewer))
    result = run(qtbot, last := dock(viewer, "Level stack"))
    (saved := tmp_path / "saved").mkdir()
    said = save(qtbot, last, saved / "my result.tif")
    assert "all 3 steps" in said
    assert len(list(saved.iterdir())) == 3

    monkeypatch.chdir(moved := shutil.move(saved, tmp_path / "moved"))
    tifffile.imwrite("raw.tif", raw, photometric="minisblack")
    line = said.partition("aniso-osmosis ")[2].replace("IMAGES", "raw.tif")
    assert main(shlex.split(line.replace("FOLDER", "again"))) == 0
    np.testing.assert_allclose(tifffile.imread("again/raw.tif"), result.data, 1e-4)
    longer = np.concatenate([raw, raw[-1:]])
    for record in ("my result.tif", "again/raw.tif"):
        np.testing.assert_allclose(
            repeat_steps(longer, moved / record)[:3], result.data, 2e-3
        )
    with pytest.raises(ValueError, match=r"Step 1 \(flat\) needs a field"):
        repeat_steps(raw, result.metadata[PLUGIN])


def test_a_chain_goes_on_from_a_saved_result(qtbot, viewer, tmp_path):
    viewer.add_image(FADING)
    viewer.add_labels(BAND.astype("uint8"))
    finish(qtbot, panel := dock(viewer))
    save(qtbot, panel, tmp_path / "first.tif")
    viewer.layers.clear()
    viewer.open(tmp_path / "first.tif")
    result = run(qtbot, panel := dock(viewer, "Level stack"))
    save(qtbot, panel, tmp_path / "second.json")
    np.testing.assert_array_equal(
        repeat_steps(FADING, tmp_path / "second.json"), result.data
    )


class User:
    """Does things at random, and knows which finished results must exist."""

    def __init__(self, qtbot, viewer, gate, folder, seed):
        self.qtbot, self.viewer, self.gate, self.folder = qtbot, viewer, gate, folder
        self.rng = np.random.default_rng(seed)
        self.raw = viewer.add_image(FADING.copy(), name="raw")
        viewer.add_labels(BAND.astype("uint8"))
        self.panels = {
            name: dock(viewer, name) for name in ("Remove shadow", "Level stack")
        }
        self.finished = {}  # each layer's widget, its input and its data

    def pick(self, items):
        items = list(items)
        return items[self.rng.integers(len(items))] if items else None

    def start(self):
        """Start a widget on the raw image or on any result, and hold it midway."""
        name, image = self.pick(self.panels), self.pick([self.raw, *self.finished])
        panel = self.panels[name]
        panel.image.value = image
        panel.controls["dark_level"].value = str(self.rng.integers(5))
        self.gate.clear()
        click(panel.run_button)
        if name == "Remove shadow":
            self.qtbot.waitUntil(lambda: "t =" in panel.status.value, timeout=PATIENCE)
        self.check(running=True)
        return name, panel, image

    def run(self):
        name, panel, image = self.start()
        self.gate.set()
        wait(self.qtbot, panel)
        if "unchanged" not in panel.status.value:
            result = panel.outputs.get(image, RESULT)
            assert self.finished.get(result, (name, image))[:2] == (name, image)
            self.finished[result] = name, image, result.data.copy()

    def cancel(self):
        _, panel, _ = self.start()
        click(panel.cancel_button)
        wait(self.qtbot, panel)

    def delete_in_mid_run(self):
        _, panel, _ = self.start()
        self.delete()
        click(panel.cancel_button)
        wait(self.qtbot, panel)

    def delete(self):
        if layer := self.pick(it for it in self.viewer.layers if role_of(it)):
            self.finished.pop(layer, None)
            self.viewer.layers.remove(layer)

    def rename(self):
        self.pick(self.viewer.layers).name = self.pick(["raw", "raw corrected", "<i>x"])

    def reopen(self):
        name = self.pick(self.panels)
        self.viewer.window.remove_dock_widget(self.panels[name].native)
        self.panels[name] = dock(self.viewer, name)

    def save(self):
        panel = self.pick(self.panels.values())
        if (result := panel.outputs.get(panel.image.value, RESULT)) in self.finished:
            save(self.qtbot, panel, path := self.folder / "saved.tif")
            np.testing.assert_array_equal(formats.read(path).data, result.data)

    def check(self, running=False):
        np.testing.assert_array_equal(self.raw.data, FADING)
        for layer, (_, image, data) in self.finished.items():
            assert layer in self.viewer.layers
            assert layer.metadata[f"{PLUGIN}:finished"]
            assert source_of(layer) is image
            np.testing.assert_array_equal(layer.data, data)
        for layer in set(self.viewer.layers) - set(self.finished):
            assert running or role_of(layer) != DRAFT
            assert not layer.metadata.get(f"{PLUGIN}:finished")


@pytest.mark.parametrize("seed", range(2))
def test_no_order_of_actions_loses_a_finished_result(
    qtbot, viewer, gate, tmp_path, seed
):
    user = User(qtbot, viewer, gate, tmp_path, seed)
    actions = "run run run cancel cancel delete delete_in_mid_run rename reopen save"
    user.run()
    for _ in range(18):
        getattr(user, user.pick(actions.split()))()
        user.check()
