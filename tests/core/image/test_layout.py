"""Channels, stacks and volumes."""

from functools import cache

import numpy as np
import pytest
from helpers import assert_relit, may_warn, scene

from benchmarks.cases import sheets
from benchmarks.scores import psnr
from napari_aniso_osmosis import estimate_orientation, remove_shadow
from napari_aniso_osmosis.corrections.shadow.edges.findings import MissedEdge
from napari_aniso_osmosis.corrections.shadow.hard.findings import (
    OpenStroke,
    UncertainGain,
)

IMAGE, BAND, TRUTH = scene()
PLANES = np.array([scene(seed=seed, light=0.3 + seed / 10)[0] for seed in range(4)])


@cache
def alone():
    return np.array([remove_shadow(plane, BAND) for plane in PLANES])


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_any_channel_axis(axis):
    result = remove_shadow(np.moveaxis(PLANES[:3], 0, axis), BAND, channel_axis=axis)
    expected = remove_shadow(PLANES[:3], BAND, channel_axis=0)
    np.testing.assert_array_equal(np.moveaxis(result, axis, 0), expected)
    for seed, channel in enumerate(expected):
        assert_relit(channel, scene(seed=seed)[2])


def test_alpha_passes_through():
    rgba = np.moveaxis(PLANES, 0, -1)
    result = remove_shadow(rgba, BAND, channel_axis=-1)
    np.testing.assert_array_equal(result[..., 3], rgba[..., 3])
    np.testing.assert_array_equal(
        result[..., :3], remove_shadow(rgba[..., :3], BAND, channel_axis=-1)
    )
    four_channels = remove_shadow(rgba, BAND, channel_axis=-1, alpha=False)
    assert_relit(four_channels[..., 3], scene(seed=3)[2])


def test_channels_share_one_orientation():
    model = {"epsilon": 0.01, "channel_axis": 0}
    shared = estimate_orientation(PLANES[:2], BAND, channel_axis=0)
    result = remove_shadow(PLANES[:2], BAND, **model)
    steered = remove_shadow(PLANES[0], BAND, orientation=shared, epsilon=0.01)
    np.testing.assert_allclose(result[0], steered, 2e-3)


@pytest.mark.parametrize("shape", [(1, 64, 72), (64, 72, 1), (1, 64, 1, 72, 1)])
def test_singleton_axes(shape):
    for band in (BAND, BAND.reshape(shape)):
        result = remove_shadow(PLANES[0].reshape(shape), band)
        np.testing.assert_array_equal(result, alone()[0].reshape(shape))


def test_one_boundary_serves_a_tczyx_stack():
    result = remove_shadow(PLANES.reshape(2, 1, 2, 64, 72), BAND, channel_axis=1)
    np.testing.assert_array_equal(result, alone().reshape(2, 1, 2, 64, 72))


def test_each_plane_may_have_its_own_boundary_or_none():
    image = np.stack([PLANES[0], PLANES[1], np.roll(PLANES[2], 5, axis=1)])
    bands = np.stack([BAND, np.zeros_like(BAND), np.roll(BAND, 5, axis=1)])
    result = remove_shadow(image, bands)
    np.testing.assert_array_equal(result[0], alone()[0])
    np.testing.assert_array_equal(result[1], PLANES[1])
    np.testing.assert_array_equal(result[2], remove_shadow(image[2], bands[2]))


def test_spatial_axes_need_not_be_last():
    result = remove_shadow(np.moveaxis(PLANES, 0, 1), BAND, spatial_axes=(0, 2))
    np.testing.assert_array_equal(np.moveaxis(result, 1, 0), alone())


@pytest.mark.slow
@may_warn(UncertainGain, OpenStroke, MissedEdge)
def test_volume_beats_plane_by_plane():
    case = sheets()
    as_one = remove_shadow(case.image, case.boundary, spatial_ndim=3)
    by_plane = remove_shadow(case.image, case.boundary, mask_kind="boundary")
    assert psnr(as_one, case) > psnr(by_plane, case) + 1


def test_volume_orientation_lies_in_the_sheets_in_physical_space():
    z, y, x = np.indices((16, 32, 32))
    normal = np.array([1, 2, 2]) / 3
    image = 2 + np.sin((normal[0] * 3 * z + normal[1] * y + normal[2] * x) / 3)
    field = estimate_orientation(image, y == 16, spatial_ndim=3, spacing=(3, 1, 1))
    assert abs(field[5:11, 16, 10:22] @ normal).max() < 0.03
