import numpy as np
import pytest
from helpers import may_warn

from benchmarks.cases import texture
from benchmarks.speed.kinds import KINDS, Job
from napari_aniso_osmosis import evolve
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.hard.findings import (
    NothingChanged,
    UncertainGain,
)
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.corrections.shadow.soft.findings import UncertainShade
from napari_aniso_osmosis.numerics.cells import enlarged, reduced
from napari_aniso_osmosis.pipeline import stream
from napari_aniso_osmosis.samples.simulation import blob, shade

pytestmark = pytest.mark.slow


def disc(shape, radius=0.3, **settings):
    distance = blob(shape, radius)
    image = shade(np.full(shape, 100.0), distance < 0, 0.4, 0.5)
    settings = Settings.of(Shadow, spatial_ndim=len(shape), **settings)
    return Job(image, abs(distance) < 2.5, settings)


def holed():
    job = disc((1100, 1100), 0.4, reference=(550, 550))
    job.image[20:90, 300:500] = np.nan
    return job


MOSAIC = "A mosaic of 9 × 9 tiles"
JOBS = {
    **{name: lambda name=name: KINDS[name](480) for name in KINDS if name != MOSAIC},
    "tiny": lambda: disc((20, 24)),
    "volume": lambda: disc((24, 30, 30)),
    "large, with a hole, keeping the shadow": holed,
}


@pytest.mark.parametrize("name", JOBS)
@may_warn(UncertainShade)
def test_the_stream_nears_the_result_in_six_frames_or_more_and_ends_on_it(name):
    job = JOBS[name]()
    result, frames = job.result(), list(job.pictures())
    np.testing.assert_array_equal(frames[-1], result)
    distances = [np.nanmean(abs(it - result)) for it in (job.image, *frames)]
    assert len(frames) > 6
    assert distances[::3] == sorted(distances[::3], reverse=True)
    assert len(set(distances)) > 5
    assert all((np.isnan(it) == np.isnan(job.image)).all() for it in frames)


def errors(job, **settings):
    """Return the binning, and each frame's distance from `evolve`'s."""
    run = job.run()
    shown = {time: run.picture() for time in run.watch((), every_step=False)}
    correction = np.linalg.norm(shown[np.inf] - job.image)
    exact = evolve(job.image, job.mask, list(shown), **settings)
    return run.binning, [np.linalg.norm(shown[t] - it) / correction for t, it in exact]


@pytest.mark.parametrize("preset", ["default", "paper", "isotropic"])
@pytest.mark.parametrize("depth", [0.3, 0.97])
@may_warn(UncertainGain, NothingChanged)
def test_each_frame_is_the_solution_at_its_time(preset, depth):
    distance = blob((150, 170), 0.3)
    image = shade(texture((150, 170)), distance < 0, depth, 1)
    job = Job(image, abs(distance) < 4, Settings.of(Shadow, preset=preset))
    binning, found = errors(job, preset=preset)
    assert binning == 1
    assert max(found) < 0.03


@pytest.mark.parametrize(
    "settings", [{}, {"preset": "paper"}, {"snap": True, "keep_texture": True}], ids=str
)
def test_binned_steps_are_near_the_solution_and_end_on_it(settings, monkeypatch):
    monkeypatch.setattr(stream, "binning", lambda *_: 3)
    distance = blob((420, 440), 0.3)
    image = shade(texture(distance.shape), distance < 0, 0.4, 1)
    job = Job(image, abs(distance) < 4, Settings.of(Shadow, **settings))
    binning, found = errors(job, dark_level=0, **settings)
    assert binning == 3
    assert max(found) < 0.05
    assert found[-1] < 1e-4


def test_a_kind_with_no_time_steps_shows_none():
    assert not list(KINDS[MOSAIC](480).pictures())


def test_cells_keep_a_ramp_and_the_largest_value():
    ramp = np.add.outer(np.arange(12.0), 2 * np.arange(18.0))
    back = enlarged(reduced(ramp, 3, np.add) / 9, 3, ramp.shape)
    np.testing.assert_allclose(back[1:-1, 1:-1], ramp[1:-1, 1:-1], atol=1e-4)
    assert reduced(ramp, 5)[-1, -1] == ramp.max()
