"""A stack's intervals, where the specimen or the camera misleads."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.coverage import STACK_CONDITIONS, Condition, recorded, stack_outcome
from benchmarks.frames import specimens
from napari_aniso_osmosis import OsmosisWarning, level_stack
from napari_aniso_osmosis.corrections.stack import estimate
from napari_aniso_osmosis.numerics import memory

pytestmark = pytest.mark.slow


def test_response_of_nearly_half_of_the_cells_stays_with_a_warning():
    rng = np.random.default_rng(0)
    labels = np.pad(rng.permutation(64).reshape(8, 1, 8, 1) + 1, [(0, 0), (1, 0)] * 2)
    labels = np.kron(labels.reshape(16, 16), np.ones((12, 12), int))
    responding, resting = (labels > 0) & (labels <= 29), labels > 29
    scenes = [600.0 * (labels > 0) * (1 + 2 * responding * (t > 5)) for t in range(12)]
    fade = np.linspace(1, 0.7, 12)[:, None, None]
    photons = fade * (2 + ndimage.gaussian_filter(scenes, (0, 1, 1)))
    with pytest.warns(OsmosisWarning, match=r"change differently.*mask"):
        result = level_stack(recorded(photons, Condition(offset=0), rng), dark_level=0)
    rise, rest = (
        result[-1][it].mean() / result[0][it].mean() for it in (responding, resting)
    )
    assert (rise, rest) == pytest.approx((3, 1), rel=0.05)


def test_intervals_hold_the_gains_whatever_the_camera():
    specimen = specimens()["galaxies"]
    names = "dark background", "dim", "clipped", "negative offset"
    outcomes = [stack_outcome(specimen, STACK_CONDITIONS[it], 0) for it in names]
    _, error, stated, _ = np.transpose(outcomes)
    assert np.sum(error > np.maximum(2 * stated, 0.01)) <= 1
    assert np.median(error) < 0.04


def test_result_that_cannot_fit_is_refused_before_any_plane_is_read(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda: 10**6)
    monkeypatch.setattr(estimate, "_read", lambda _: pytest.fail("It was read."))
    with pytest.raises(MemoryError, match=r"The result needs.*Dask"):
        level_stack(np.ones((400, 32, 32), np.uint16))
