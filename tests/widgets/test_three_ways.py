"""The library, the command and the viewer give the same pixels."""

import numpy as np
import pytest
import tifffile
from driving import dock, finish
from helpers import chain_record, faulty_movie, pixels_of

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis import samples
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.corrections import CORRECTIONS
from napari_aniso_osmosis.widgets.layers.outputs import RESULT

pytestmark = pytest.mark.filterwarnings("ignore::napari_aniso_osmosis.OsmosisWarning")
DEMOS = [(kind, demo) for kind in CORRECTIONS.values() for demo in kind.demos]


def in_viewer(qtbot, viewer, kind, values=None):
    panel = dock(viewer, kind.title)
    for name, value in (values or {}).items():
        panel.controls[name].value = value
    assert finish(qtbot, panel).startswith("Done")
    return panel, panel.outputs.get(panel.image.value, RESULT)


def flags(values):
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{'no-' * (not value)}{flag}"
        else:
            yield from (f"--{flag}", str(value))


@pytest.mark.parametrize(("kind", "demo"), DEMOS, ids=[own.sample for _, own in DEMOS])
def test_each_kind(kind, demo, qtbot, viewer, tmp_path):
    (image, shown, _), *masks = getattr(samples, demo.sample)()
    masks = [mask for mask, *_ in masks]
    image = (
        image[..., 1] if shown.get("rgb") else image[: 8 if image.ndim > 2 else None]
    )
    viewer.add_image(image, name="image")
    for mask in masks:
        viewer.add_labels(mask)
    panel, shown = in_viewer(qtbot, viewer, kind, demo.settings)
    # The widget ticks some switches that the library leaves off.
    switches = {name: on for name, on in panel.controls.read().items() if on is True}
    values = {**demo.settings, **switches}
    values = {k: v for k, v in values.items() if kind.settings.about()[k].flag}

    called = getattr(plugin, kind.call)(image, *masks, **values)
    np.save(source := tmp_path / "image.npy", image)
    line = [kind.command, source, *flags(values), "-o", tmp_path / "result.tif"]
    for mask in masks:
        np.save(tmp_path / "mask.npy", mask)
        line += [f"--{kind.mask.flags[0].name}", tmp_path / "mask.npy"]
    assert main([*map(str, line)]) == 0

    assert abs(called - image).max() > 5
    np.testing.assert_allclose(pixels_of(tmp_path / "result.tif"), called, 1e-5, 1e-3)
    np.testing.assert_allclose(shown.data, called, 1e-5, 1e-3)


def test_a_chain(qtbot, viewer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, movie = ("flat", "stripes", "stack"), faulty_movie()
    called = plugin.repeat_steps(movie, chain_record(*names))
    viewer.add_image(movie)
    tifffile.imwrite("0.tif", movie)
    for at, kind in enumerate(map(CORRECTIONS.get, names)):
        _, shown = in_viewer(qtbot, viewer, kind)
        assert main([kind.command, f"{at}.tif", "-o", f"{at + 1}.tif"]) == 0
    assert main(["repeat", "0.tif", "--settings", "3.tif", "-o", "again.tif"]) == 0
    for result in (shown.data, pixels_of("3.tif"), pixels_of("again.tif")):
        np.testing.assert_allclose(result, called, 1e-5)


def test_papers_preset_has_no_offset_anywhere(qtbot, viewer, panel):
    image, band = (layer.data for layer in viewer.layers)
    _, shown = in_viewer(qtbot, viewer, CORRECTIONS["shadow"], {"preset": "paper"})
    assert '"dark_level": 0' in shown.metadata["napari-aniso-osmosis"]
    called = plugin.remove_shadow(image, band, preset="paper")
    np.testing.assert_allclose(shown.data, called, 1e-5)


def test_a_volume_over_time_has_one_gain_for_each_time(qtbot, viewer, tmp_path):
    movie = np.stack([faulty_movie(4, 48)] * 3, axis=1) // np.uint16(
        [[[1]], [[2]], [[3]]]
    )
    source, target = tmp_path / "movie.tif", tmp_path / "level.tif"
    tifffile.imwrite(source, movie, imagej=True, metadata={"axes": "TZYX"})
    viewer.open(source, plugin="napari")
    _, shown = in_viewer(qtbot, viewer, CORRECTIONS["stack"])
    assert main(["stack", str(source), "-o", str(target)]) == 0
    called = plugin.level_stack(plugin.open_experiment(source))
    for result in (shown.data, pixels_of(target)):
        np.testing.assert_allclose(result, called, 1e-5)
