"""A shadow under the widget's settings, its stream, and a new process's start."""

import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from napari_aniso_osmosis import evolve, find_shadow
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.shadow.settings import Shadow

from ..cases import speed_case
from ..penumbras import BEST
from ..scores import print_table
from .calls import FIRST_RESULT
from .kinds import Job
from .timing import round_trip, seconds, whole_call

_LIBRARIES = "import numpy, scipy.ndimage, scipy.sparse.linalg, scipy.fft, numba"


def main() -> None:
    """Print the table."""
    print_table(["A shadow with an edge", "Measured"], _rows())


def _rows() -> Iterator[tuple[str, str]]:
    case = speed_case(2048)
    calls = {
        "Snapped, with its texture, at 2048²": lambda: whole_call(case, 1, **BEST),
        "A click at 2048²": lambda: seconds(
            lambda: find_shadow(case.image, [(1024, 1024)]), 1
        ),
    }
    for name, call in calls.items():
        # In turns, so that a busy host slows both alike.
        turns = [(call(), round_trip(case.image.shape, 2)) for _ in range(7)]
        time, unit = np.min(turns, axis=0)
        yield name, f"{time / unit:.1f} round trips, {time:.2f} s"
    turns = [(_process(FIRST_RESULT), _process(_LIBRARIES)) for _ in range(4)]
    time, unit = np.min(turns, axis=0)
    yield (
        "A new process to its first result at 512², kernels cached",
        f"{time / unit:.1f} times its libraries' imports, {time:.2f} s",
    )
    for name, settings in ("Recommended", BEST), ("Paper", {"preset": "paper"}):
        yield f"{name}: the worst step on display at 1536²", f"{_off(settings):.1%} off"


def _process(code: str) -> float:
    return seconds(lambda: subprocess.run([sys.executable, "-c", code], check=True), 1)


def _off(settings: dict[str, object]) -> float:
    """Return the largest distance from `evolve`'s frames, over the correction."""
    case, settings = speed_case(1536), settings | {"dark_level": 0}
    run = Job(case.image, case.boundary, Settings.of(Shadow, **settings)).run()
    shown = {
        time: run.picture(lasting=True) for time in run.watch((), every_step=False)
    }
    exact = evolve(case.image, case.boundary, list(shown), **settings)
    worst = max(np.linalg.norm(shown[time] - frame) for time, frame in exact)
    return float(worst / np.linalg.norm(shown[np.inf] - case.image))


if __name__ == "__main__":
    main()
