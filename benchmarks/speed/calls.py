"""Each kind's whole call and its stream, and then cancelling and starting."""

import os
import subprocess
import sys
import tracemalloc
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from tempfile import TemporaryDirectory
from threading import Event, Timer
from time import perf_counter

import numpy as np

from napari_aniso_osmosis import evolve
from napari_aniso_osmosis.numerics.threads import Cancelled, stoppable

from ..cases import speed_case, texture
from ..scores import print_table
from .kinds import KINDS, Job
from .timing import round_trip, seconds, whole_call

FIRST_RESULT = """
import numpy as np
from napari_aniso_osmosis import remove_shadow
from napari_aniso_osmosis.samples.simulation import blob, shade
distance = blob((512, 512))
truth = np.random.default_rng(0).uniform(80, 120, distance.shape)
remove_shadow(shade(truth, distance < 0, 0.4, 1), abs(distance) < 5)
"""


def main() -> None:
    """Print the tables."""
    print_table(
        ["2048²", "Round trips", "Seconds", "First frame", "Whole stream"],
        ([name, *_speed(kind(2048))] for name, kind in KINDS.items()),
    )
    print_table(
        ["4096² over 1296²", "Time", "Memory", "Bytes a pixel"],
        ([name, *_growth(kind(1296), kind(4096))] for name, kind in KINDS.items()),
    )
    print_table(["What", "Measured"], _others())


def _speed(job: Job) -> list[str]:
    # In turns, so that a busy host slows both alike.
    turns = [(seconds(job.result, 1), round_trip(job.image.shape, 2)) for _ in range(7)]
    time, unit = np.min(turns, axis=0)
    if next(job.pictures(), None) is None:  # It has no steps to show.
        return [f"{time / unit:.1f}", f"{time:.2f}", "", ""]
    first = seconds(lambda: next(job.pictures()), 3)
    whole = seconds(lambda: deque(job.pictures(), 0), 3)
    return [f"{time / unit:.1f}", f"{time:.2f}", f"{first:.2f} s", f"{whole:.2f} s"]


def _growth(small: Job, large: Job) -> list[float | int]:
    peaks = []
    for job in (small, large):
        tracemalloc.start()
        job.result()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    slower = seconds(large.result, 2) / seconds(small.result, 3)
    return [slower, peaks[1] / peaks[0], round(peaks[1] / large.image.size)]


def _others() -> Iterator[tuple[str, str]]:
    case = speed_case(2048)
    shadow = case.image / case.truth
    colours = np.dstack([texture(shadow.shape, seed) * shadow for seed in range(3)])
    ratio = whole_call(replace(case, image=colours)) / whole_call(case)
    yield "RGB over grey, a hard shadow at 2048²", f"{ratio:.1f} times"
    case, start = speed_case(1024), perf_counter()
    count = sum(1 for _ in evolve(case.image, case.boundary))
    yield "`evolve` at 1024²", f"{perf_counter() - start:.1f} s for {count} frames"
    delays = [it for kind in KINDS.values() for it in _cancels(kind(4096))]
    yield f"Cancel at 4096², the worst of {len(delays)}", f"{max(delays):.2f} s"
    with TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}

        def begin() -> None:
            command = [sys.executable, "-c", FIRST_RESULT]
            subprocess.run(command, env=environment, check=True)

        yield "A new process's first result, compiling", f"{seconds(begin, 1):.1f} s"
        yield "The same with Numba's cache", f"{seconds(begin, 3):.1f} s"


def _cancels(job: Job) -> Iterator[float]:
    for after in np.geomspace(0.05, 2, 5):
        stop, start = Event(), perf_counter()
        Timer(after, stop.set).start()
        with suppress(Cancelled), stoppable(stop):
            deque((run := job.run()).watch((), every_step=False), 0)
            deque(run.finish(), 0)
            continue
        yield perf_counter() - start - after
