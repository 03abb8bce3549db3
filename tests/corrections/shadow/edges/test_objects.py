"""A dark object is no shadow, and an object's edge does not lead a click astray."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from benchmarks.frames import record
from benchmarks.shadow_scenes import dark_objects, overlap
from napari_aniso_osmosis import find_shadow
from napari_aniso_osmosis.corrections.shadow.edges.findings import DarkObject
from napari_aniso_osmosis.samples.simulation import blob, shade


@pytest.mark.parametrize("name", ["gravel", "grass", "brick"])
def test_a_smooth_body_in_a_texture_is_left_and_a_shadow_in_its_place_is_found(name):
    specimen = getattr(data, name)() / 128
    (scene,) = dark_objects({name: specimen})
    with pytest.warns(DarkObject, match="texture stops"):
        assert not find_shadow(scene.image, [scene.click]).any()
    shaded = shade(400 * specimen, scene.region, 0.4, 1)
    image = record(shaded, np.random.default_rng(0))
    assert overlap(find_shadow(image, [scene.click]), scene.region) > 0.9


def test_a_rough_patch_as_dark_as_the_shadow_stays_out():
    rng, region = np.random.default_rng(0), blob((256, 256), 0.22) < 0
    patch = np.roll(region, 65, axis=1)
    grain = ndimage.gaussian_filter(rng.normal(size=region.shape), 1.5)
    truth = 400 * np.where(patch, 0.6 * np.exp(0.6 * grain), np.exp(0.1 * grain))
    found = find_shadow(shade(truth, region, 0.6, 1), [(128, 110)])
    assert overlap(found, region) > 0.9
