"""Plates and folders in the viewer, the channels of layers, and files to protect."""

from unittest.mock import patch

import numpy as np
import pytest
import tifffile
import zarr
from driving import PLUGIN, click, dock, finish, run, save, wait
from napari.components import ViewerModel

from benchmarks.frames import OFFSET, experiment, fade, specimens
from napari_aniso_osmosis import FlatField, open_experiment, save_flat_field
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.widgets.file_layers import read_layers
from napari_aniso_osmosis.widgets.layers import saving
from napari_aniso_osmosis.widgets.layers.channels import channel_teller
from napari_aniso_osmosis.widgets.panels import field_controls

SPECIMENS = specimens()
ONE, TWO = (experiment(SPECIMENS["galaxies"], 12, it, side=128) for it in (0, 1))
BOTH = FlatField([TWO.light, ONE.light], OFFSET, channels=["GFP", "DAPI"])
WELLS = "B02", "B03", "C02", "C10"
TAKEN = np.arange(12) != 7


def opened(qtbot, viewer, path):
    panel = dock(viewer, "Open at true scale")
    panel.open([path])
    qtbot.waitUntil(lambda: panel.task is None, timeout=60_000)
    return panel


def open_field(panel, path):
    with patch.object(field_controls, "ask_for_field", lambda _: path):
        click(panel.field.open)


def write_zarr_plate(path, acquisitions):
    """Two wells, with a field for each acquisition, which has these channels."""
    root = zarr.open_group(path, mode="w", zarr_format=2)
    root.attrs["plate"] = {
        "rows": [{"name": "A"}],
        "columns": [{"name": "1"}, {"name": "2"}],
        "wells": [{"path": "A/1"}, {"path": "A/2"}],
        "acquisitions": [{"id": at} for at in range(len(acquisitions))],
    }
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": it, "type": "space", "unit": "micrometer"} for it in "zyx"]
    scale = [{"type": "scale", "scale": [1, 1, 0.5, 0.5]}]
    level = {"path": "0", "coordinateTransformations": scale}
    for column in (1, 2):
        well = root.require_group(f"A/{column}")
        listed = [
            {"path": str(at), "acquisition": at} for at in range(len(acquisitions))
        ]
        well.attrs["well"] = {"images": listed}
        for at, names in enumerate(acquisitions):
            field = well.create_group(str(at))
            pixels = np.array([ONE.frames[column + at], TWO.frames[column + at]])
            field.create_array("0", shape=(2, 1, 128, 128), dtype="u2")[:, 0] = pixels
            field.attrs["multiscales"] = [{"axes": axes, "datasets": [level]}]
            field.attrs["omero"] = {"channels": [{"label": it} for it in names]}


def test_a_folder_is_browsed_flattened_and_saved_as_a_plate(qtbot, viewer, tmp_path):
    (folder := tmp_path / "plate").mkdir()
    for at in np.flatnonzero(TAKEN):
        for name, frames in (("DAPI", ONE.frames), ("GFP", TWO.frames)):
            file = folder / f"{WELLS[at // 3]}_s{at % 3 + 1}_{name}.tif"
            tifffile.imwrite(file, frames[at])
    wells = opened(qtbot, viewer, folder).wells
    assert [it.name for it in viewer.layers] == ["DAPI", "GFP"]
    wells.menus["well"].value = 3
    viewer.dims.set_point(1, 2)
    assert viewer.dims.current_step[:2] == (3, 2)
    assert [it.current_choice for it in wells.menus.values()] == ["C10", "s3"]
    assert viewer.canvas.overlays.text.text == "well C10, site s3"

    run(qtbot, panel := dock(viewer, "Flatten field"))
    path = tmp_path / "flat.ome.zarr"
    assert "would change" in save(qtbot, panel, folder / "B02_s1_GFP.tif")
    assert "Saved" in save(qtbot, panel, path)
    assert len(formats.read_all(path)) == 11
    back = open_experiment(path)
    assert (back.labels["well"], back.labels["channel"]) == (WELLS, ("DAPI", "GFP"))
    for at, own in enumerate((ONE, TWO)):
        result = np.asarray(back.data[:, :, at]).reshape(12, 128, 128)
        assert not result[~TAKEN].any()
        result[~TAKEN] = (
            OFFSET + (own.frames[~TAKEN] - OFFSET) / own.light * own.light.mean()
        )
        assert own.error(result) < own.error(own.frames) / 2


def test_a_zarr_plate_keeps_its_layout_and_its_acquisitions(qtbot, viewer, tmp_path):
    write_zarr_plate(path := tmp_path / "in.zarr", [["DAPI", "GFP"], ["DAPI", "Cy5"]])
    layers = read_layers(path)[0]
    assert [(it["name"], it.get("visible", True)) for _, it, _ in layers] == [
        ("0 DAPI", True),
        ("0 GFP", True),
        ("1 DAPI", False),
        ("1 Cy5", False),
    ]
    write_zarr_plate(path, [["DAPI", "GFP"]])
    opened(qtbot, viewer, path)
    save_flat_field(tmp_path / "field.tif", BOTH)
    panel = dock(viewer, "Flatten field")
    panel.selection.switch.value = True
    open_field(panel, tmp_path / "field.tif")
    run(qtbot, panel)
    assert "would change" in save(qtbot, panel, path / "A" / "inside.zarr")
    assert "Saved" in save(qtbot, panel, tmp_path / "out.zarr")
    _, second = formats.read_all(tmp_path / "out.zarr")
    assert (second.series, second.axes) == ("A/2/0", "CZYX")
    assert (second.channel_names, second.micrometres("X")) == (["DAPI", "GFP"], 0.5)
    wanted = OFFSET + (ONE.frames[2] - 1.0 * OFFSET) / BOTH.flat[1]
    np.testing.assert_allclose(second.data[0, 0], wanted, 1e-5)


def test_layers_take_their_part_of_a_known_field(qtbot, viewer, tmp_path):
    save_flat_field(tmp_path / "field.tif", BOTH)
    first, second = viewer.add_image(
        np.array([ONE.frames, TWO.frames]), channel_axis=0, name=["a DAPI", "b"]
    )
    panel = dock(viewer, "Flatten field")
    open_field(panel, tmp_path / "field.tif")
    panel.image.value = first
    run(qtbot, panel)
    assert ONE.error(viewer.layers["a DAPI corrected"].data) < 1e-5
    panel.image.value = second
    assert "has 2 channels (GFP, DAPI), and the images have 1" in finish(qtbot, panel)

    first.name, panel.selection.switch.value = "a", True
    assert 'by their order: "a" takes "GFP", "b" takes "DAPI"' in finish(qtbot, panel)
    panel.field.flat.value = viewer.add_image(ONE.light, name="profile")
    panel.image.value, panel.selection.switch.value = second, True
    assert "has 1 channel, and the images have 2" in finish(qtbot, panel)


@pytest.mark.parametrize("names", [["a", "b"], ["Image", "Image [1]"]])
def test_an_overlay_is_never_pooled_whatever_its_colours(names):
    twins = np.array([ONE.frames, ONE.frames[::-1]])
    layers = ViewerModel().add_image(twins, channel_axis=0, name=names, colormap="gray")
    assert channel_teller(layers)().labels == names


def test_no_button_saves_over_an_input(qtbot, viewer, tmp_path):
    planes = fade(SPECIMENS["histology"], 0, 6, 64).planes
    files = [tmp_path / f"{at}.tif" for at in range(6)]
    for file, plane in zip(files, planes, strict=True):
        tifffile.imwrite(file, plane)
    tifffile.imwrite(slide := tmp_path / "slide.tif", np.float32(ONE.light[:64, :64]))
    (link := tmp_path / "link.csv").hardlink_to(files[2])
    before = [it.read_bytes() for it in (*files, slide)]
    (image,) = viewer.open(files, stack=True, plugin="napari")
    result = run(qtbot, stack := dock(viewer, "Level stack"))
    with patch.object(saving, "ask_for_path", lambda *_: link):
        click(stack.table.save_button)
    assert "would change" in stack.status.value
    flatten = dock(viewer, "Flatten field")
    flatten.field.flat.value = viewer.open(slide, plugin="napari")[0]
    flatten.image.value = image
    run(qtbot, flatten)
    viewer.window._qt_window.hide()  # Xvfb may crash as it draws after a deletion.
    viewer.layers.remove("slide")
    viewer.layers.remove(image)

    assert "would change" in save(qtbot, stack, tmp_path / "x" / ".." / "3.tif")
    with pytest.raises(FileExistsError, match="would change"):
        result.save(str(files[4]), plugin=PLUGIN)
    with patch.object(saving, "ask_for_path", lambda *_: slide):
        click(flatten.field.save)
    wait(qtbot, flatten)
    assert "would change" in flatten.status.value
    assert "Saved" in save(qtbot, stack, tmp_path / "out.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), result.data)
    assert before == [it.read_bytes() for it in (*files, slide)]
