"""Masks that reach the viewer as pictures or files."""

import json

import numpy as np
import pytest
from driving import BAND, IMAGE, click, dock, expected, run, wait
from napari.components import ViewerModel
from PIL import Image
from roifile import ImagejRoi, roiwrite
from skimage import data

from napari_aniso_osmosis.widgets.layers.mask_images import looks_like_a_mask
from napari_aniso_osmosis.widgets.panels import mask_buttons

GREY, WHITE = np.uint8(IMAGE), np.uint8(BAND) * 255
PAINTED = np.uint8(np.where(BAND[..., None], (237, 28, 36), GREY[..., None]))
MASKS = {
    "grey.png": Image.fromarray(WHITE),
    "rgb.png": Image.fromarray(WHITE).convert("RGB"),
    "palette.png": Image.fromarray(WHITE).convert("P"),
    "inverted.png": Image.fromarray(~WHITE).convert("RGB"),
    "clear.png": Image.fromarray(np.dstack([0 * WHITE] * 3 + [WHITE])),
    "lossy.jpg": Image.fromarray(WHITE).convert("RGB"),
    "painted.png": Image.fromarray(PAINTED),
}


def test_mask_opened_as_an_image_is_taken_as_the_mask(qtbot, viewer, tmp_path):
    image, panel = viewer.add_image(GREY, name="image"), dock(viewer)
    for name, picture in MASKS.items():
        picture.save(tmp_path / name)
        (mask,) = viewer.open(tmp_path / name, plugin="napari")
        assert (panel.image.value, panel.mask.value) == (image, mask), name
        np.testing.assert_array_equal(run(qtbot, panel).data, expected(GREY), name)
        assert not mask.visible
        viewer.layers.remove(mask)


@pytest.mark.parametrize(
    "picture",
    [
        data.hubble_deep_field()[:96, :104],
        np.dstack([GREY] * 3),
        np.dstack([GREY, GREY[::-1], 0 * GREY]),
        np.uint8(np.random.default_rng(0).poisson(0.3, BAND.shape) * 40),
        np.uint8(GREY * (GREY > 110)),
    ],
    ids=["sky", "grey as colour", "two channels", "photons", "clipped"],
)
def test_second_picture_is_no_mask(picture):
    viewer = ViewerModel()
    for layer in (viewer.add_image(GREY), viewer.add_image(picture)):
        assert not looks_like_a_mask(layer, viewer.layers)


def open_mask(qtbot, panel, path, monkeypatch):
    monkeypatch.setattr(mask_buttons, "ask_for_file", lambda *_: path)
    click(panel.mask_buttons.open)
    wait(qtbot, panel)
    return panel.mask.value


def test_button_opens_files_as_labels_on_the_image(
    qtbot, viewer, tmp_path, monkeypatch
):
    stack = np.array([[GREY] * 2] * 3)
    image = viewer.add_image(stack, scale=(2, 1, 3, 3), translate=(0, 0, 5, 7))
    panel = dock(viewer)
    panel.channel_axis.value = 1
    corners = [[10, 20], [40, 20], [40, 30], [10, 30]]
    outlines = [ImagejRoi.frompoints(corners, z=z, name=str(z)) for z in (0, 2)]
    roiwrite(tmp_path / "RoiSet.zip", outlines)
    labels = open_mask(qtbot, panel, tmp_path / "RoiSet.zip", monkeypatch)
    truth = np.zeros(stack.shape)
    truth[0, :, 20:30, 10:40], truth[2, :, 20:30, 10:40] = 1, 2
    np.testing.assert_array_equal(labels.data, truth)
    np.testing.assert_array_equal(labels.extent.world, image.extent.world)

    MASKS["painted.png"].save(tmp_path / "painted.png")
    labels = open_mask(qtbot, panel, tmp_path / "painted.png", monkeypatch)
    np.testing.assert_array_equal(labels.data != 0, BAND)
    np.testing.assert_array_equal(
        run(qtbot, panel).data, expected(stack, channel_axis=1)
    )

    (tmp_path / "other.json").write_text(json.dumps({"settings": {}}))
    np.save(tmp_path / "small.npy", BAND[:50])
    for name, message in {
        "other.json": "cannot be read",
        "small.npy": "differs",
    }.items():
        assert open_mask(qtbot, panel, tmp_path / name, monkeypatch) is labels
        assert message in panel.status.value
