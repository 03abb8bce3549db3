"""Score flat fields and levelled stacks beside their rivals, for docs/quality.md."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from napari_aniso_osmosis import OsmosisWarning, flatten_field, level_stack

from .frames import (
    OFFSET,
    Experiment,
    Fade,
    experiment,
    fade,
    held_out_specimens,
    specimens,
)
from .mosaics import basic_fields
from .scores import print_table

# The number of frames, and whether their light is even.
_EXPERIMENTS = (48, False), (8, False), (1, False), (48, True), (8, True), (1, True)


def basic(python: Path, frames: np.ndarray) -> list[np.ndarray]:
    """Return BaSiCPy's results with no dark field and with one, in our form."""
    return [
        dark.mean() + (frames - dark) / flat * flat.mean()
        for flat, dark in basic_fields(python, frames)
    ]


def _rivals(python: Path | None, made: Experiment) -> list[float]:
    """Return the errors of the smoothed mean at its best width, and of BaSiCPy.

    All are told the offset.
    """
    light = made.frames - np.float32(OFFSET)
    flats = (ndimage.gaussian_filter(light.mean(0), it) for it in (4, 8, 16, 32, 64))
    errors = [min(made.error(OFFSET + light / flat) for flat in flats)]
    if python:
        errors.append(min(made.error(OFFSET + it) for it in basic(python, light)))
    return errors


def _frames_table(sets: dict[str, dict[str, np.ndarray]], python: Path | None) -> None:
    def rows() -> Iterator[list[str]]:
        for (count, even), (name, found) in product(_EXPERIMENTS, sets.items()):
            errors = []
            for seed, specimen in enumerate([*found.values()] * 2, 100):
                made = experiment(specimen, count, seed, even=even)
                ours = made.error(flatten_field(made.frames))
                rivals = _rivals(python if count > 1 else None, made)
                rivals += [np.nan] * bool(python and count == 1)
                errors.append([made.error(made.frames), *rivals, ours])
            label = f"{count} {'even ' * even}frame{'s' * (count > 1)}, {name}"
            scores = [*np.mean(errors, axis=0), np.max(errors, axis=0)[-1]]
            yield [label, *(f"{it:.1%}".replace("nan%", "") for it in scores)]

    peers = ["Smoothed mean", *["BaSiCPy"] * bool(python)]
    print_table(["", "Input", *peers, "`flatten_field`", "Its worst"], rows())


def _real_table(folder: Path, python: Path | None) -> None:
    def unevenness(frames: np.ndarray) -> float:
        logs = np.log(np.maximum(frames, 1), dtype=float)
        pattern = np.median(logs - logs.mean(axis=(1, 2), keepdims=True), axis=0)
        return float(ndimage.uniform_filter(pattern, len(pattern) // 16).std())

    def seam_step(tiles: np.ndarray) -> float:
        grid = tiles.reshape(6, 9, *tiles.shape[1:]).astype(float)
        across = grid[:, :-1, :, -1], grid[:, 1:, :, 0]
        down = grid[:-1, :, -1], grid[1:, :, 0]
        logs = (
            np.log(ndimage.uniform_filter1d(np.array(it), 9).clip(1))
            for it in (across, down)
        )
        return float(np.concatenate([abs(a - b) for a, b in logs], axis=None).mean())

    def read(name: str) -> np.ndarray:
        files = [it for it in sorted((folder / name).iterdir()) if it.suffix != ".md"]
        return np.squeeze([iio.imread(it) for it in files])

    tiles = read("mosaic-brain").reshape(6, 460, 9, 460).swapaxes(1, 2)
    cases = [
        (
            "The brain's 54 tiles: step at the seams",
            tiles.reshape(54, 460, 460),
            seam_step,
        )
    ]
    for name in ("fluorescence", "brightfield", "culture"):
        cases.append(
            (f"{name.title()}: pattern left", read(f"frames-{name}"), unevenness)
        )
    rows = []
    for name, frames, score in cases:
        results = [
            frames,
            *(basic(python, frames) if python else []),
            flatten_field(frames),
        ]
        rows.append([name, *(f"{score(it):.1%}" for it in results)])
    peers = ["BaSiCPy", "With its dark field"] * bool(python)
    print_table(["", "Input", *peers, "`flatten_field`"], rows)


def _equal_means(planes: np.ndarray, offset: float) -> np.ndarray:
    means = planes.mean(axis=(1, 2), keepdims=True) - offset
    return offset + (planes - np.float32(offset)) * means[0] / means


def _stack_table(sets: dict[str, dict[str, np.ndarray]], folder: Path | None) -> None:
    rows = []
    for name, found in sets.items():
        errors = []
        for seed, specimen in enumerate([*found.values()] * 3, 100):
            made = fade(specimen, seed)
            results = (
                made.planes,
                _equal_means(made.planes, OFFSET),
                level_stack(made.planes),
            )
            errors.append([*map(made.error, results)])
        rows.append([f"Simulated, {name}", *np.mean(errors, 0), np.max(errors, 0)[-1]])
    if folder:
        (path,) = (folder / "stack-golgi").glob("*.tif")
        steady = Fade(golgi := iio.imread(path), np.ones(len(golgi)))
        results = golgi, _equal_means(golgi, 0), level_stack(golgi)
        worst = np.log(results[-1].mean(axis=(1, 2)) / golgi.mean(axis=(1, 2)))
        rows.append(
            ["A Golgi that disperses", *map(steady.error, results), abs(worst).max()]
        )
    cells = ([name, *(f"{it:.1%}" for it in values)] for name, *values in rows)
    print_table(["", "Input", "Equal means", "`level_stack`", "Its worst"], cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    parser.add_argument("--basicpy", type=Path, help="a Python that has BaSiCPy")
    options = parser.parse_args()
    warnings.simplefilter("ignore", OsmosisWarning)
    folder, python = options.folder, options.basicpy
    sets = {"in view": specimens(folder), "held out": held_out_specimens(folder)}
    _stack_table(sets, folder)
    if folder:
        _real_table(folder, python)
    _frames_table(sets, python)
