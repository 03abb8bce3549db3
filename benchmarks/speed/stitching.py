"""The command `stitch` on folders of 2048² tiles: time and memory. It needs Linux.

A scan of 20 x 20 tiles takes 9 GB of the temporary folder.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import tifffile
from scipy import ndimage

from napari_aniso_osmosis.files.tiles import write_listing
from napari_aniso_osmosis.files.tiles.listing import read_listing

from ..scores import print_table

_SIDE, _PITCH, _PERIOD = 2048, 1843, 3001
_COMMAND = "from napari_aniso_osmosis.cli import main; raise SystemExit(main())"


def _write_scan(folder: Path, along: int) -> np.ndarray:
    """Write vignetted, unequal tiles on a slanted grid. Return their true corners."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((_PERIOD, _PERIOD), np.float32)
    specimen = 1000 * np.exp(ndimage.uniform_filter(noise, 5, mode="wrap"))
    specimen = np.pad(specimen, (0, _SIDE), "wrap")
    across = np.linspace(-1, 1, _SIDE, dtype=np.float32)
    flat = (1 + 0.2 * np.add.outer((across - 0.2) ** 2, across**2)) ** -2
    stage = _PITCH * np.argwhere(np.ones((along, along)))
    true = stage @ [[1, 0.005], [-0.005, 1]] + rng.normal(0, 3, stage.shape)
    true, names = np.rint(true).astype(int), [f"{at}.tif" for at in range(len(stage))]
    for name, (y, x) in zip(names, true % _PERIOD, strict=True):
        light = specimen[y : y + _SIDE, x : x + _SIDE] * flat * rng.lognormal(0, 0.1)
        light += np.sqrt(light) * rng.standard_normal(light.shape, np.float32)
        tifffile.imwrite(folder / name, (light + 100).astype(np.uint16))
    write_listing(folder / "TileConfiguration.txt", names, stage)
    return true


def _row(along: int) -> list[object]:
    with TemporaryDirectory() as name:
        (tiles := Path(name, "tiles")).mkdir()
        true, start = _write_scan(tiles, along), perf_counter()
        words = "stitch", tiles, "-o", Path(name, "scan.ome.zarr")
        with subprocess.Popen([sys.executable, "-c", _COMMAND, *words]) as command:
            _, status, usage = os.wait4(command.pid, 0)
        if status:
            raise SystemExit("The command failed.")
        seconds, work = perf_counter() - start, usage.ru_utime + usage.ru_stime
        found = read_listing(Path(name, "scan.TileConfiguration.registered.txt")).places
    missed = abs(found - true - np.median(found - true, axis=0)).max()
    peak = f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB"
    return [len(true), seconds, work, f"{work / len(true):.2f}", peak, f"{missed:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "along", nargs="*", type=int, default=[5, 10, 20], help="tiles along a side"
    )
    head = (
        "Tiles",
        "Seconds",
        "CPU seconds",
        "Per tile",
        "Peak memory",
        "Worst position",
    )
    print_table(head, [*map(_row, parser.parse_args().along)])
