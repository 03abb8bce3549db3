"""The soft light's prior and its fit, on surfaces with known derivatives."""

import numpy as np
import pytest
from scipy import ndimage

from napari_aniso_osmosis.corrections.shadow.soft.area import GridOperators
from napari_aniso_osmosis.corrections.shadow.soft.contours import find_shade
from napari_aniso_osmosis.corrections.shadow.soft.prior import bending_cost

ROWS, COLUMNS = np.indices((24, 24)) - 11.5


def test_each_bend_has_the_cost_that_the_derivation_gives_it():
    inside = np.ones(ROWS.shape, bool)
    # The contours of a ramp along the columns have their normal along the columns.
    cost = bending_cost(GridOperators(inside), 1.0 * COLUMNS, inside, flanks=False)

    def mean_cost(surface, cells):
        return surface.ravel() @ cost @ surface.ravel() / cells

    across = mean_cost(COLUMNS**2 / 2, 24 * 22)
    assert mean_cost(ROWS**2 / 2, 24 * 22) / across == pytest.approx(1200 / 80)
    assert mean_cost(ROWS * COLUMNS, 22 * 22) / across == pytest.approx(1.2e5 / 80)
    assert mean_cost(ROWS + 2 * COLUMNS, 1) == pytest.approx(0, abs=1e-3 * across)


def test_a_round_dip_is_told_from_noise_and_from_an_object():
    radius = np.hypot(*(np.indices((60, 60)) - 29.5))
    light = -0.6 * np.exp(-((radius / 11) ** 2))
    specimen = np.random.default_rng(0).normal(0, 0.01, light.shape)
    specimen[20:26, 33:39] -= 0.7
    (shade,) = find_shade((light + specimen)[None, None], radius < 27)
    assert abs(shade.logs - light).max() < 0.04


def error_under_a_glow(seed):
    rng, radius = np.random.default_rng(seed), np.hypot(*(np.indices((72, 72)) - 35.5))
    centres = np.zeros(radius.shape, bool)
    centres[36, 40] = centres[*rng.integers(72, size=(2, 5))] = True
    objects = 30.0 * (ndimage.distance_transform_edt(~centres) < 5)
    objects *= rng.lognormal(0, 0.2, radius.shape)
    glow = 0.25 * ndimage.gaussian_filter(objects, 8)
    light = -0.8 * np.exp(-((radius / 17) ** 2))
    logs = light + np.log(1 + objects + glow) + rng.normal(0, 0.01, radius.shape)
    (shade,) = find_shade(logs[None, None], radius < 33)
    return abs(shade.logs - light)[radius < 10].mean()


def test_the_glow_round_bright_objects_hides_little_of_a_shadow():
    assert np.mean([error_under_a_glow(seed) for seed in range(4)]) < 0.17
