"""The steady state and the time steps, against SciPy."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
from helpers import direct_steady_state, largest_region, may_warn, scene
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from skimage.data import binary_blobs

from napari_aniso_osmosis import (
    ConvergenceError,
    evolve,
    osmosis_operator,
    remove_shadow,
)
from napari_aniso_osmosis.corrections.shadow.edges.findings import MissedEdge
from napari_aniso_osmosis.corrections.shadow.hard.findings import UncertainGain
from napari_aniso_osmosis.numerics.solvers import multigrid
from napari_aniso_osmosis.numerics.threads import Cancelled, stoppable
from napari_aniso_osmosis.samples.simulation import blob

PRESETS = ["default", "paper", "isotropic"]


def moving_operator(image, band, preset):
    operator = osmosis_operator(image, band, preset=preset)
    if preset != "default":
        return operator
    return sparse.diags_array(1.0 - largest_region(band).ravel()) @ operator


@pytest.mark.filterwarnings("ignore:The gain at", "ignore:Next to nothing")
@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("power", [0.01, 1, 9], ids=["low", "usual", "high contrast"])
def test_steady_state_matches_a_direct_solve(preset, power):
    image, band, _ = scene((90, 100))
    image **= power
    held = largest_region(band) if preset == "default" else None
    exact = direct_steady_state(
        osmosis_operator(image, band, preset=preset), image, held
    )
    np.testing.assert_allclose(remove_shadow(image, band, preset=preset), exact, 1e-4)


@pytest.mark.parametrize("preset", ["paper", "isotropic"])
@pytest.mark.parametrize("contrast", [300, 1e4])
@pytest.mark.parametrize("cycles", [multigrid.MAX_CYCLES, (1, 1, 10)])
@pytest.mark.slow
@may_warn(UncertainGain, MissedEdge)
def test_bright_objects_on_a_dark_background(preset, contrast, cycles, monkeypatch):
    monkeypatch.setattr(multigrid, "MAX_CYCLES", cycles)
    objects = binary_blobs(160, 0.05, volume_fraction=0.3, rng=0)
    distance = blob(objects.shape)
    image = np.where(objects, contrast, 1.0) * np.where(distance < 0, 0.4, 1)
    band = abs(distance) < 3
    exact = direct_steady_state(osmosis_operator(image, band, preset=preset), image)
    np.testing.assert_allclose(remove_shadow(image, band, preset=preset), exact, 1e-4)


def test_volume_matches_a_direct_solve():
    image, band, _ = scene((20, 24, 22), half_width=2)
    options = {"spatial_ndim": 3, "spacing": (2, 1, 1)}
    operator = osmosis_operator(image, band, **options)
    exact = direct_steady_state(operator, image, largest_region(band))
    result = remove_shadow(image, band, mask_kind="boundary", **options)
    np.testing.assert_allclose(result, exact, 1e-4)


def test_window_around_a_shadow_matches_a_direct_solve_of_the_plane():
    image, band = np.pad(scene()[0], 150, "edge"), np.pad(scene()[1], 150)
    operator = osmosis_operator(image, band)
    exact = direct_steady_state(operator, image, largest_region(band))
    np.testing.assert_allclose(remove_shadow(image, band), exact, 1e-4)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("times", [None, [0, 0.3, 7, 3000]])
@pytest.mark.slow
def test_time_steps_are_the_matrix_exponential(preset, times):
    image, band, _ = scene((28, 30), half_width=2)
    operator = moving_operator(image, band, preset).toarray()
    rates, modes = np.linalg.eig(operator)
    amplitudes = np.linalg.solve(modes, image.ravel())
    for time, frame in evolve(image, band, times, preset=preset):
        exact = modes @ (np.exp(min(time, 1e7) * rates) * amplitudes)
        assert abs(frame.ravel() - exact).max() < 1e-3 * np.ptp(image)


def test_default_series_is_geometric_and_ends_with_the_steady_state():
    image, band, _ = scene()
    times, frames = zip(*evolve(image, band, keep_texture=True), strict=True)
    assert times[:4] == (1, 4, 16, 64)
    assert times[-1] == np.inf
    np.testing.assert_array_equal(
        frames[-1], remove_shadow(image, band, keep_texture=True)
    )
    lit = largest_region(band)
    assert all(np.array_equal(frame[lit], image[lit]) for frame in frames)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.slow
def test_leja_matches_expm_multiply(preset):
    image, band, _ = scene((40, 44))
    operator = moving_operator(image, band, preset)
    steps = dict(evolve(image, band, preset=preset, integrator="leja", tau=[5, 1000]))
    assert list(steps) == [5, 1005]
    for time, frame in steps.items():
        exact = expm_multiply(time * operator, image.ravel())
        np.testing.assert_allclose(frame.ravel(), exact, 1e-6)


def test_leja_stops_when_successive_steps_agree():
    image, band, _ = scene((24, 24))
    options = {"preset": "paper", "integrator": "leja", "tau": 100}
    times, frames = zip(
        *evolve(image, band, final_time=1e4, stop_tolerance=1e-4, **options),
        strict=True,
    )
    changes = abs(np.diff(frames, axis=0)).max(axis=(1, 2)) / frames[-1].max()
    assert times[-1] < 1e4
    assert changes[-1] <= 1e-4 < changes[-2]


def test_unconverged_solve_raises(monkeypatch):
    monkeypatch.setattr(multigrid, "MAX_CYCLES", (1, 1, 1))
    with pytest.raises(ConvergenceError, match="did not converge"):
        remove_shadow(*scene()[:2], preset="paper")


def test_threads_can_solve_at_once():
    image, band, _ = scene((500, 500))
    expected = remove_shadow(image, band, preset="paper")
    with ThreadPoolExecutor(4) as pool:
        calls = [
            pool.submit(remove_shadow, image, band, preset="paper") for _ in "abcd"
        ]
    for call in calls:
        np.testing.assert_array_equal(call.result(), expected)


def test_stop_request_interrupts_the_steps():
    stop, steps = Event(), evolve(*scene()[:2])
    with stoppable(stop):
        next(steps)
        stop.set()
        with pytest.raises(Cancelled):
            next(steps)
