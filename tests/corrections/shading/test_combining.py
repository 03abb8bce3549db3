"""References with accidents in them."""

import numpy as np
import pytest

from napari_aniso_osmosis import FlatField, OsmosisWarning

RADIUS = np.hypot(*np.mgrid[-1:1:96j, -1:1:96j])
LIGHT = (1 + 0.2 * RADIUS**2) ** -2


def camera(exposures, light=LIGHT):
    rng = np.random.default_rng(0)
    photons = np.reshape(exposures, (-1, 1, 1)) * light
    counts = 100 + rng.poisson(photons) + rng.normal(0, 1.5, photons.shape)
    return np.minimum(counts.round(), 4095).astype("uint16")


def test_saturated_and_unlit_frames_debris_and_rays_are_left_out():
    bright, dark = camera([2000, 5000, 0, 1000, 1e6, 3000] * 3), camera([0] * 5)
    bright[0, 20:30, 20:30] //= 2
    dark[2, 50, 50] = 4000
    field = FlatField.from_references(bright, dark)
    errors = np.log(field.flat / LIGHT * LIGHT.mean())
    assert errors.std() < 0.012
    assert abs(errors[20:30, 20:30].mean()) < 0.005
    assert abs(field.dark - 100).max() < 5


@pytest.mark.parametrize(
    ("exposures", "said"),
    [([4500, 6000], "saturated"), ([1e6], "saturated"), ([150], "of noise")],
)
def test_spoilt_reference_warns(exposures, said):
    with pytest.warns(OsmosisWarning, match=said):
        FlatField.from_references(camera(exposures), 100)


def test_closed_shutter_is_refused():
    with pytest.raises(ValueError, match="shutter was open"):
        FlatField.from_references(camera([0, 0]), 100)


def test_part_with_no_light_is_not_scaled():
    field = FlatField.from_references(camera([3000] * 4, LIGHT * (RADIUS < 1)), 100)
    np.testing.assert_allclose(field.flat[RADIUS > 1.02], 1)
    assert np.log(field.flat / LIGHT)[RADIUS < 1].std() < 0.015
