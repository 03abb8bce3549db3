"""Whether a mask's white is paint or paper is one rule, for every way in."""

import numpy as np
import pytest
from helpers import pixels_of
from PIL import Image

from napari_aniso_osmosis import repeat_steps
from napari_aniso_osmosis.cli import main
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.files.masks import as_mask
from napari_aniso_osmosis.files.stored import Stored

DISTANCE = np.hypot(*(np.indices((64, 64)) - 31.5))
STROKE, AREA = abs(DISTANCE - 20) < 3.5, DISTANCE < 29


@pytest.mark.parametrize(("white", "paint"), [(~STROKE, STROKE), (AREA, AREA)])
def test_mostly_white_mask_is_paper_only_around_a_stroke(white, paint):
    assert 0.5 < white.mean() < 0.85
    mask = Stored(255 * white.astype(np.uint8), "YX")
    found = as_mask(mask, "The mask", Shadow().most_paint)(mask)
    np.testing.assert_array_equal(found.data != 0, paint)


@pytest.mark.filterwarnings("ignore::napari_aniso_osmosis.OsmosisWarning")
def test_command_and_repeat_read_it_alike(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("image.npy", image := np.where(DISTANCE < 20, 400.0, 1000))
    Image.fromarray(255 * (~STROKE).astype(np.uint8)).save("edge.png")
    assert main(["remove", "image.npy", "--boundary", "edge.png", "-o", "a.tif"]) == 0
    for result in (pixels_of("a.tif"), repeat_steps(image, "a.tif")):
        np.testing.assert_allclose(result, 1000, 0.01)
