"""Measure speed and memory, and print the tables of docs/performance.md."""

import argparse
from pathlib import Path

from . import footprint, hard_cases, peers, targets

if __name__ == "__main__":
    parts = {
        "targets": targets.main,
        "memory": footprint.main,
        "hard": hard_cases.main,
        "peers": lambda: peers.main(options.output),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("-o", "--output", type=Path, default=Path("build"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else parts:
        parts[name]()
