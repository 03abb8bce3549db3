"""Measure speed and memory, and print the tables of docs/performance.md."""

import argparse
import warnings
from pathlib import Path

from napari_aniso_osmosis import OsmosisWarning

from . import calls, footprint, frames, hard_cases, kernels, peers, shadows, specialists

if __name__ == "__main__":
    parts = {
        "calls": calls.main,
        "frames": lambda: frames.main(options.basicpy),
        "shadows": shadows.main,
        "memory": footprint.main,
        "hard": hard_cases.main,
        "kernels": kernels.main,
        "peers": lambda: peers.main(options.output),
        "specialists": lambda: specialists.main(options.basicpy, options.peers),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("-o", "--output", type=Path, default=Path("build"))
    parser.add_argument("--basicpy", help="a Python with BaSiCPy")
    parser.add_argument("--peers", help="a Python with pystripe, algotom and pyvsnr")
    options = parser.parse_args()
    warnings.simplefilter("ignore", OsmosisWarning)
    options.output.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else parts:
        parts[name]()
