"""Clocks, and the unit of speed."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
from scipy import fft

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.model.equation import Equation
from napari_aniso_osmosis.pipeline.job import Job
from napari_aniso_osmosis.pipeline.scene import Scene
from napari_aniso_osmosis.settings import Settings

from ..cases import Case


def seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """Return the shortest time of several calls."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def round_trip(shape: tuple[int, ...]) -> float:
    """Return the time of a DCT and its inverse, in float64 on one thread."""
    values = np.random.default_rng(0).random(shape)
    return seconds(lambda: fft.idctn(fft.dctn(values)))


def whole_call(case: Case, repeats: int = 5, **options: object) -> float:
    """Return the time of `remove_shadow`."""
    options["channel_axis"] = case.channel_axis
    return seconds(lambda: remove_shadow(case.image, case.boundary, **options), repeats)


def equations(case: Case, **options: object) -> list[Equation]:
    """Return the equation of each window, ready to be solved."""
    job = Job(case.image, case.boundary, Settings(mask_kind="boundary", **options))
    return [Scene(job.load(piece), job.settings).equations()[0] for piece in job.pieces]
