"""A shadow that is the same in all channels or planes, against its known gain."""

import warnings

import numpy as np
import pytest
from helpers import may_warn
from rates import passes
from scipy import ndimage

from benchmarks.cameras import cells
from napari_aniso_osmosis import OsmosisWarning, measure_shadows, remove_shadow
from napari_aniso_osmosis.core.camera.findings import NoLight
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.hard.pooling import (
    Measured,
    over_channels,
    over_planes,
)
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.samples.simulation import blob

pytestmark = pytest.mark.slow
SIDE, GAIN = 200, 1 / 0.45
DISTANCE = blob((SIDE, SIDE), 0.3)
BAND = abs(DISTANCE) < 5


def recorded(seed, backgrounds, blur=1.5):
    rng, light = (
        np.random.default_rng(seed),
        ndimage.gaussian_filter(np.where(DISTANCE < 0, 1 / GAIN, 1), blur),
    )
    specimens = np.array(
        [cells(SIDE, seed=9 * seed + at) for at in range(len(backgrounds))]
    )
    specimens = (specimens - specimens.min()) / np.ptp(specimens)
    photons = (2000 * specimens + np.reshape(backgrounds, (-1, 1, 1))) * light
    return np.rint(rng.poisson(photons) + rng.normal(100, 1.5, photons.shape))


def relit(table, column="gain"):
    return table[column][~table["kept"]]


@passes(6, of=10)
def test_sparse_channels_take_the_gain_that_a_bright_one_shows(seed):
    image = recorded(seed, [200, 5, 1])
    table = measure_shadows(image, BAND, channel_axis=0, same_in="channels")
    assert relit(table) == pytest.approx([GAIN] * 3, rel=0.05)
    assert np.ptp(relit(table)) < 0.01
    assert (relit(table, "gain_low") < GAIN).all()
    assert (relit(table, "gain_high") > GAIN).all()


@pytest.mark.parametrize("seed", range(3))
@may_warn(NoLight)
def test_planes_share_one_gain_and_the_paint_of_any(seed):
    image, mask = recorded(seed, [20] * 6), np.stack([BAND, *[0 * BAND] * 5])
    image[3] = 0
    table = measure_shadows(image, mask, dark_level=100, same_in="planes")
    assert relit(table) == pytest.approx([GAIN] * 5, rel=0.04)
    assert np.ptp(relit(table)) < 0.01


def test_a_soft_shadow_is_pooled_over_channels():
    image = recorded(0, [300, 300, 300], blur=12)
    options = {"mask_kind": "soft", "channel_axis": 0, "dark_level": 100}
    result = remove_shadow(image, DISTANCE < 30, same_in="channels", **options)
    gains = (result - 100) / (image - 100)
    np.testing.assert_allclose(gains, [gains[0]] * 3, 1e-5)
    assert gains.max() == pytest.approx(GAIN, rel=0.15)


def test_the_weights_are_inverse_variances_and_disagreement_widens_the_interval():
    def measured(logs):
        return Measured(
            np.array(logs)[:, None], np.array([[0.01], [0.04]]), np.zeros((2, 1))
        )

    near, far = over_channels(measured([1, 1.1])), over_channels(measured([1, 2]))
    assert near.logs.ravel() == pytest.approx([1.02] * 2, abs=1e-3)
    assert near.variances[0] == pytest.approx(0.008, rel=0.02)
    assert far.variances[0] == pytest.approx(20 * 0.008, rel=0.02)
    doubt = near._replace(offset_variances=np.full((2, 1), 0.5))
    assert over_planes([doubt] * 9).offset_variances == pytest.approx(0.5)


@pytest.mark.parametrize("same_in", ["none", "both"])
def test_settings_that_pool_are_stored(same_in):
    settings = Settings.of(Shadow, same_in=same_in)
    assert history.from_json(history.to_json(settings)) == settings


def test_a_warning_comes_once_with_its_planes():
    image, mask = recorded(0, [500] * 6), np.stack([BAND] * 6)
    mask[[1, 2, 3, 5], :80] = False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OsmosisWarning)
        remove_shadow(image, mask, dark_level=100)
    (text,) = (str(it.message) for it in caught if "encloses" in str(it.message))
    assert text.endswith("That is in plane 1, and likewise in planes 2 to 3, 5.")
