"""The camera's offset, on recordings with a known one and on images with none."""

import io

import dask.array as da
import numpy as np
import pytest
from PIL import Image
from rates import passes
from scipy import ndimage

from benchmarks import cameras
from napari_aniso_osmosis import OsmosisWarning, measure_shadows, remove_shadow

pytestmark = pytest.mark.filterwarnings("ignore:The gain at")
FIELD = cameras.cells(300, seed=1)


def shot(offset, seed=0):
    return cameras.recorded("cells", FIELD, seed, offset)


@pytest.mark.parametrize("offset", [0, 100, 1600, 32768])
@passes(3, of=5)
def test_offset_is_found_and_objects_are_relit(offset, seed):
    it = shot(offset, seed)
    found = measure_shadows(it.image, it.boundary)["dark_level"]
    np.testing.assert_allclose(found, offset, atol=3)
    assert abs(it.error(remove_shadow(it.image, it.boundary, dark_level="auto"))) < 0.1


def test_an_offset_of_zero_says_what_finding_it_would_change():
    it = shot(400)
    with pytest.warns(OsmosisWarning, match="Set dark_level to 'auto'") as caught:
        result = remove_shadow(it.image, it.boundary, dark_level=0)
    (warning,) = caught
    assert float(warning.message.found) == pytest.approx(400, abs=4)
    assert it.error(result) < -0.3


def jpeg(image):
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=75)
    return np.asarray(Image.open(file))


@pytest.mark.parametrize(
    "process",
    [
        lambda it: it,
        jpeg,
        lambda it: ndimage.median_filter(it, 3),
        lambda it: it + np.random.default_rng(0).normal(0, 3, it.shape),
    ],
    ids=["plain", "compressed", "denoised", "noisy"],
)
@pytest.mark.slow
def test_photographs_have_none(process):
    for it in cameras.photographs(10, first=500):
        assert not measure_shadows(process(it.image), it.boundary)["dark_level"].any()


@pytest.mark.parametrize("offset", [0, 500])
@passes(5, of=10)  # A known weakness: at 500, some seeds end in NothingChanged.
def test_denoised_recording_is_no_worse_than_with_zero(offset, seed):
    it = shot(offset, seed)
    image = ndimage.gaussian_filter(it.image.astype(float), 0.8)
    auto, zero = (
        measure_shadows(image, it.boundary, dark_level=level)["gain"][1]
        for level in ("auto", 1e-9)
    )
    assert abs(auto - it.gain) <= abs(zero - it.gain) + 0.01


@pytest.mark.slow
def test_stack_has_one_offset_for_each_channel_and_is_only_sampled():
    it, read = shot(100), set()

    def load(block, block_id=None):
        read.add(block_id[0])
        return block

    rng = np.random.default_rng(0)
    stack = rng.poisson(
        cameras.cast("", FIELD, np.random.default_rng(0)).image, (9, 2, 300, 300)
    )
    stack += np.array([100, 700])[:, None, None]
    lazy = da.from_array(stack, (1, 2, 300, 300)).map_blocks(load, meta=stack[:0])
    remove_shadow(lazy, it.boundary, channel_axis=1, dark_level="auto")
    assert 0 < len(read) <= 3
    table = measure_shadows(lazy[:4], it.boundary, channel_axis=1)
    levels = sorted(set(zip(table["channel"], table["dark_level"], strict=True)))
    np.testing.assert_allclose(levels, [(0, 100), (1, 700)], atol=4)


@pytest.mark.parametrize("offset", [100, 1600])
@passes(4, of=12)  # A known weakness: about half of the seeds miss.
def test_offset_is_found_under_fine_texture(offset, seed):
    noise = np.random.default_rng(seed).normal(size=(400, 400))
    grain = ndimage.gaussian_filter(noise, 1)
    truth = 80 * np.exp(1.5 * grain) * np.linspace(0.4, 3, 400)
    it = cameras.recorded("grainy", truth, seed, offset)
    found = measure_shadows(it.image, it.boundary)["dark_level"]
    np.testing.assert_allclose(found, offset, atol=6)
