"""The whole call, streaming, cancelling and starting, each beside its target."""

import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from tempfile import TemporaryDirectory
from threading import Event, Timer
from time import perf_counter

import numpy as np

from napari_aniso_osmosis import evolve
from napari_aniso_osmosis.compute.threads import Cancelled, stoppable
from napari_aniso_osmosis.hard.estimate import estimate_shadows
from napari_aniso_osmosis.image.planes import Planes
from napari_aniso_osmosis.run.run import Run
from napari_aniso_osmosis.settings import Settings, Shadow

from ..cases import Case, speed_case, texture
from ..scores import print_table
from .timing import round_trip, seconds, whole_call

Row = tuple[str, str, str]

_FIRST_RESULT = """
import numpy as np
from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.simulation import blob, shade
distance = blob((512, 512))
truth = np.random.default_rng(0).uniform(80, 120, distance.shape)
remove_shadow(shade(truth, distance < 0, 0.4, 1), abs(distance) < 5)
"""


def main() -> None:
    """Print the table."""
    parts = _calls(), _streams(), _cancels(), _starts()
    print_table(["What", "Measured", "Target"], (row for part in parts for row in part))


def _calls() -> Iterator[Row]:
    case = speed_case(2048)
    times = {}
    for name, options, target in (
        ("default", {}, "5"),
        ("default with texture", {"keep_texture": True}, ""),
        ("paper", {"preset": "paper"}, "15"),
        ("isotropic", {"preset": "isotropic"}, "40"),
    ):
        time = times[name] = whole_call(case, **options)
        trips = time / round_trip(case.image.shape)
        yield f"2048², {name}", f"{trips:.1f} round trips ({time:.2f} s)", target
    shadow = case.image / case.truth
    colours = np.dstack([texture(shadow.shape, seed) * shadow for seed in range(3)])
    ratio = whole_call(replace(case, image=colours)) / whole_call(case)
    yield "RGB beside grey, 2048²", f"{ratio:.1f} times", "2.5"
    small, large = (whole_call(speed_case(n), 3, preset="paper") for n in (1296, 4096))
    yield "4096² beside 1296², paper", f"{large / small:.1f} times", "13"


def _pictures(case: Case, preset: str) -> Iterator[np.ndarray]:
    planes = Planes(case.image, Settings.of(Shadow, preset=preset), case.boundary)
    run = Run(planes, estimate_shadows(planes))
    return (run.picture() for _ in run.watch((), every_step=False))


def _streams() -> Iterator[Row]:
    case = speed_case(1024)
    first = seconds(lambda: next(_pictures(case, "default")))
    yield "First streamed frame, 1024²", f"{first:.2f} s", "0.5 s"
    for case in (speed_case(1024), speed_case(2048)):
        for preset in ("default", "paper"):
            steady, start = whole_call(case, 3, preset=preset), perf_counter()
            count = sum(1 for _ in _pictures(case, preset))
            yield (
                f"The widget's stream, {case.name}, {preset}",
                f"{perf_counter() - start:.1f} s for {count} frames",
                f"{5 * steady + 1:.1f} s",
            )
    case, start = speed_case(1024), perf_counter()
    count = sum(1 for _ in evolve(case.image, case.boundary))
    yield (
        "Every step of `evolve`, 1024², default",
        f"{perf_counter() - start:.1f} s for {count} frames",
        "",
    )


def _cancels() -> Iterator[Row]:
    case, delays = speed_case(4096), []
    for after in np.geomspace(0.02, 8, 12):
        stop, start = Event(), perf_counter()
        Timer(after, stop.set).start()
        try:
            with stoppable(stop):
                for _ in _pictures(case, "paper"):
                    pass
        except Cancelled:
            delays.append(perf_counter() - start - after)
    what = f"Cancel, 4096², paper, the worst of {len(delays)} moments"
    yield what, f"{max(delays):.2f} s", "0.5 s"


def _starts() -> Iterator[Row]:
    with TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def start() -> None:
            subprocess.run(
                [sys.executable, "-c", _FIRST_RESULT], env=environment, check=True
            )

        yield (
            "New process to first result, no cache",
            f"{seconds(start, 1):.1f} s",
            "20 s",
        )
        yield "The same with Numba's cache", f"{seconds(start, 3):.1f} s", "2 s"
