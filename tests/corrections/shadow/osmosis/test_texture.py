"""The texture that is put back, against known truths."""

import numpy as np
import pytest

from benchmarks import cases
from benchmarks.scores import psnr


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The gain at")
def test_texture_gains_three_decibels_and_never_costs_much():
    gains = []
    for case in cases.simulated():
        plain, textured = case.corrected(), case.corrected(keep_texture=True)
        np.testing.assert_array_equal(plain[~case.boundary], textured[~case.boundary])
        band = case.boundary
        gains.append(psnr(textured, case, band) - psnr(plain, case, band))
    assert np.mean(gains) >= 3
    assert min(gains) >= -0.5
