"""A saved layer keeps its place in the world."""

import numpy as np
import pytest
import tifffile
import zarr
from napari.layers import Image

from napari_aniso_osmosis.core.settings import PACKAGE, Settings
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.widgets.layers import saving

DATA = np.random.default_rng(0).random((6, 7, 3), np.float32)
RECORD = {PACKAGE: history.to_json(Settings.of(Shadow))}


def saved(path, data=DATA[..., 0], **keywords):
    layer = Image(data, metadata=RECORD, **keywords)
    return " ".join(saving.save(path, [layer]))


def test_size_and_origin_follow_all_transforms(tmp_path):
    place = {"scale": (2, 3), "translate": (5, 0), "affine": np.diag([10, 10, 1])}
    said = saved(tmp_path / "a.ome.zarr", units=("nm", "nm"), **place)
    assert "Not kept" not in said
    known = zarr.open(tmp_path / "a.ome.zarr").attrs["ome"]
    scale, shift = known["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert [*scale["scale"], *shift["translation"]] == pytest.approx([20, 30, 50, 0])
    assert "rotation" in saved(tmp_path / "b.tif", rotate=30)


def test_colormap_and_limits_reach_imagej(tmp_path):
    saved(tmp_path / "a.tif", colormap="green", contrast_limits=(0.25, 0.5))
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.pages[0].colormap[:, -1] >> 8).tolist() == [0, 255, 0]
        assert file.imagej_metadata["max"] == 0.5


def test_colour_points_to_the_layout_for_imagej(tmp_path):
    assert "Save as .ij.tif" in saved(tmp_path / "a.tif", DATA, rgb=True)
    assert "ImageJ" not in saved(tmp_path / "a.ij.tif", DATA, rgb=True)
    channels = tifffile.imread(tmp_path / "a.ij.tif")
    np.testing.assert_array_equal(channels, np.moveaxis(DATA, -1, 0))
