"""Clocks, and the unit of speed."""

from collections.abc import Callable
from time import perf_counter

import numpy as np
from scipy import fft

from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.hard.estimate import estimate_shadows
from napari_aniso_osmosis.corrections.shadow.hard.osmosis import Osmosis
from napari_aniso_osmosis.corrections.shadow.osmosis.equation import Equation
from napari_aniso_osmosis.corrections.shadow.settings import Shadow

from ..cases import Case


def seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """Return the shortest time of several calls."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        call()
        times.append(perf_counter() - start)
    return min(times)


def round_trip(shape: tuple[int, ...], repeats: int = 5) -> float:
    """Return the time of a DCT and its inverse, in float64 on one thread."""
    values = np.random.default_rng(0).random(shape)
    return seconds(lambda: fft.idctn(fft.dctn(values)), repeats)


def whole_call(case: Case, repeats: int = 5, **options: object) -> float:
    """Return the time of `remove_shadow`."""
    options["channel_axis"] = case.channel_axis
    return seconds(lambda: remove_shadow(case.image, case.boundary, **options), repeats)


def equations(case: Case, **options: object) -> list[Equation]:
    """Return the equation of each window, ready to be solved."""
    settings = Settings.of(Shadow, mask_kind="boundary", **options)
    planes = Planes(case.image, settings, case.boundary)
    estimate = estimate_shadows(planes)
    blocks = (planes.read(piece, estimate.companions) for piece in estimate.pieces)
    return [Osmosis(block, settings).equations()[0] for block in blocks]
