from itertools import pairwise

import numpy as np
import pytest

from benchmarks.speed.kinds import KINDS, Job
from napari_aniso_osmosis import evolve
from napari_aniso_osmosis.compute.cells import enlarged, reduced
from napari_aniso_osmosis.settings import Settings, Shadow
from napari_aniso_osmosis.simulation import blob, shade

pytestmark = pytest.mark.filterwarnings("ignore::napari_aniso_osmosis.OsmosisWarning")


def disc(shape, radius=0.3, **settings):
    distance = blob(shape, radius)
    image = shade(np.full(shape, 100.0), distance < 0, 0.4, 0.5)
    settings = Settings.of(Shadow, spatial_ndim=len(shape), **settings)
    return Job(image, abs(distance) < 2.5, settings)


def holed():
    job = disc((900, 900), 0.4, reference=(450, 450))
    job.image[20:90, 300:500] = np.nan
    return job


JOBS = {
    **{name: lambda kind=kind: kind(480) for name, kind in KINDS.items()},
    "tiny": lambda: disc((20, 24)),
    "volume": lambda: disc((24, 30, 30)),
    "large, with a hole, keeping the shadow": holed,
}


@pytest.mark.parametrize("name", JOBS)
def test_the_stream_nears_the_result_in_eight_frames_and_ends_on_it(name):
    job = JOBS[name]()
    result, frames = job.result(), list(job.pictures())
    np.testing.assert_array_equal(frames[-1], result)
    distances = [np.nanmean(abs(it - result)) for it in (job.image, *frames)]
    assert len(frames) > 8
    assert all(before != after for before, after in pairwise(distances))
    assert distances[::3] == sorted(distances[::3], reverse=True)
    assert all((np.isnan(it) == np.isnan(job.image)).all() for it in frames)


def test_the_preview_follows_the_equation_on_an_even_specimen():
    plain = {"coupling": 1, "epsilon": 1, "robust": False}
    job = disc((200, 200), **plain)
    run = job.run()
    shown = {time: run.picture() for time in run.watch((), every_step=False)}
    for time, exact in evolve(job.image, job.mask, list(shown), **plain):
        assert abs(shown[time] - exact)[blob((200, 200), 0.3) < -4].mean() < 0.12 * 60


def test_cells_keep_a_ramp_and_the_largest_value():
    ramp = np.add.outer(np.arange(12.0), 2 * np.arange(18.0))
    back = enlarged(reduced(ramp, 3, np.add) / 9, 3, ramp.shape)
    np.testing.assert_allclose(back[1:-1, 1:-1], ramp[1:-1, 1:-1], atol=1e-4)
    assert reduced(ramp, 5)[-1, -1] == ramp.max()
