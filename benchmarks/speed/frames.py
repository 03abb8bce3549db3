"""The time to estimate and apply the light of many frames, in round trips a frame."""

import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from napari_aniso_osmosis import flatten_field, level_stack

from ..frames import experiment, fade, specimens
from ..scores import print_table
from .timing import round_trip, seconds

_BASIC = """
import sys, timeit, numpy as np
from basicpy import BaSiC
frames = np.load(sys.argv[1]).astype(np.float32)
call = lambda: BaSiC(get_darkfield=False).fit_transform(frames)
print(min(timeit.repeat(call, number=1, repeat=2)))
"""


def main(basicpy: str | None) -> None:
    """Print the table."""
    specimen, rows = np.kron(specimens()["histology"], np.ones((3, 3))), []
    for count, side in (8, 384), (48, 384), (48, 1024), (48, 2048):
        frames = experiment(specimen, count, 0, side=side).frames
        planes = fade(specimen, 0, count, side).planes
        times = [seconds(partial(flatten_field, frames), 3)]
        times += [_basic(basicpy, frames)] if basicpy else []
        times += [seconds(partial(level_stack, planes), 3)]
        unit = count * round_trip((side, side), 10)
        rows.append([f"{count} frames of {side}²", *(it / unit for it in times)])
    print_table(
        ["", "`flatten_field`", *["BaSiCPy"] * bool(basicpy), "`level_stack`"], rows
    )


def _basic(python: str, frames: np.ndarray) -> float:
    with TemporaryDirectory() as folder:
        np.save(path := Path(folder, "frames.npy"), frames)
        done = subprocess.run(
            [python, "-c", _BASIC, path], check=True, capture_output=True
        )
    return float(done.stdout.split()[-1])
