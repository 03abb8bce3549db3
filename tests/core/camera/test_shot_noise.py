"""The variance line and the offset, from noise curves that are known exactly."""

import numpy as np
import pytest

from napari_aniso_osmosis.core.camera.noise import Noise
from napari_aniso_osmosis.core.camera.offset import find_offset
from napari_aniso_osmosis.core.camera.shot_noise import fit_variance_line

SIGNAL = np.linspace(0, 400, 12)


def test_the_line_ignores_a_level_that_texture_inflates():
    variance = 10 + 2 * SIGNAL
    error = 0.01 * variance
    variance[5] *= 2
    line = fit_variance_line(SIGNAL, variance, error)
    assert (line.base, line.slope) == pytest.approx((10, 2), rel=1e-3)
    assert line.weights[5] < 0.01 < 0.99 < np.delete(line.weights, 5).min()


@pytest.mark.parametrize("offset", [0, 100, 2000])
@pytest.mark.parametrize("gain", [0.5, 2])
def test_the_offset_is_where_only_the_read_noise_is_left(gain, offset):
    levels = offset + 20 + SIGNAL
    variance = gain * (levels - offset) + (1.5 * gain) ** 2
    noise = Noise(levels, variance, 0.01 * variance, SIGNAL >= 0, levels[0], True)
    found = find_offset(noise)
    assert found.level == pytest.approx(offset, abs=gain)
    assert found.low <= offset <= found.high
