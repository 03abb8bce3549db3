"""Time the tools that level mosaics and remove stripes, each in its environment."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ..scores import print_table
from ..stripes import PEERS
from .kinds import KINDS
from .timing import seconds

_BASIC = """
from basicpy import BaSiC
def level(image):
    tiles = image.reshape(8, 256, 8, 256).swapaxes(1, 2).reshape(-1, 256, 256)
    model = BaSiC(get_darkfield=True)
    model.fit(tiles)
    return model.transform(tiles)
PEERS = {"BaSiCPy": (level, [()])}
"""
_TIME = """
import sys, time, numpy as np
image = np.load(sys.argv[1])
for name, (run, settings) in PEERS.items():
    times = []
    for _ in range(3):
        start = time.perf_counter()
        run(image, *settings[0])
        times.append(time.perf_counter() - start)
    print("seconds", name, min(times))
"""


def main(basicpy: str | None, peers: str | None) -> None:
    """Print the table, for the environments that are given."""
    rows = []
    for kind, python, code in (
        ("A mosaic of 9 × 9 tiles", basicpy, _BASIC),
        ("Stripes", peers, PEERS),
    ):
        if not python:
            continue
        job = KINDS[kind](2048)
        with TemporaryDirectory() as folder:
            np.save(path := Path(folder, "image.npy"), job.image)
            lines = subprocess.check_output(
                [python, "-c", code + _TIME, path], text=True
            )
        ours = seconds(job.result)
        for line in lines.splitlines():
            if line.startswith("seconds"):
                _, name, time = line.split()
                rows.append([name, f"{float(time):.2f}", float(time) / ours])
    print_table(["2048²", "Seconds", "Times ours"], rows)
