"""Score levelled mosaics beside BaSiCPy's, for docs/quality.md."""

import argparse
import subprocess
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data

from napari_aniso_osmosis import level_mosaic
from napari_aniso_osmosis.samples.simulation import tile_light

from .scores import print_table

SIDE = 960
_BASIC = """
import sys, numpy as np
from basicpy import BaSiC
data = np.load(sys.argv[1])
results = []
for dark in (False, True):
    model = BaSiC(get_darkfield=dark, smoothness_flatfield=1)
    model.fit(data["tiles"])
    results.append([np.asarray(model.flatfield), np.asarray(model.darkfield)])
np.save(sys.argv[2], results)
"""


def specimens(folder: Path | None = None) -> dict[str, np.ndarray]:
    """Return grey images of about 960² from several modalities, as positive floats."""
    found = {
        "histology": ndimage.zoom(
            data.immunohistochemistry()[..., 1] * 1.0, SIDE / 512, order=1
        ),
        "retina": data.retina()[220:, 220:, 1],
    }
    if folder:
        found["electron"] = iio.imread(folder / "sem-step/image.tif")[240:, 300:]
        found["brightfield"] = iio.imread(folder / "soft-brightfield/image.png")
        found["nuclei"] = iio.imread(folder / "fluorescence/nuclei.tif") - 290
    return {name: it[:SIDE, :SIDE].astype(float).clip(1) for name, it in found.items()}


def stitched(
    truth: np.ndarray,
    rng: np.random.Generator,
    grid: tuple[int, int],
    *,
    shift: int = 0,
    overlap: int = 0,
    blend: bool = False,
    vignette: float = 0.2,
    spread: float = 0.1,
) -> tuple[np.ndarray, np.ndarray]:
    """Paste or blend tiles, each up to `shift` off the grid, on a black canvas.

    Return the mosaic, and the number of the last tile on each pixel.
    """
    pitch = (np.array(truth.shape) - 2 * shift - overlap) // grid
    y, x = (np.linspace(-1, 1, length + overlap) for length in pitch)
    centre = rng.uniform(-0.3, 0.3, 2)
    flat = (
        1 + vignette * np.add.outer((y - centre[0]) ** 2, (x - centre[1]) ** 2)
    ) ** -2
    ramp = np.outer(
        *(np.minimum((1.001 - abs(it)) * len(it) / 2, overlap + 1) for it in (y, x))
    )
    light, weight, labels = (
        np.zeros(truth.shape),
        np.zeros(truth.shape),
        np.zeros(truth.shape, int),
    )
    for number, index in enumerate(np.ndindex(grid), 1):
        corner = shift + pitch * index + rng.integers(-shift, shift + 1, 2)
        box = tuple(map(slice, corner, corner + flat.shape))
        light[box] = light[box] * blend + ramp * flat * rng.lognormal(0, spread)
        weight[box], labels[box] = weight[box] * blend + ramp, number
    return truth * light / np.maximum(weight, 1e-9), labels


def error(result: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative RMS error, after fitting one gain."""
    gain = np.vdot(result, truth) / np.vdot(result, result)
    return float(np.linalg.norm(gain * result - truth) / np.linalg.norm(truth))


def brain_scores(
    result: np.ndarray, image: np.ndarray, pitch: int = 460
) -> list[float]:
    """Return the step at the seams, the repeating pattern and the hemispheres' tilt."""
    tissue = ndimage.minimum_filter(ndimage.uniform_filter(image * 1.0, 15) > 2000, 41)
    light = np.maximum(result - np.median(result[~tissue]), 1)
    steps = []
    for values, inside in ((light, tissue), (light.T, tissue.T)):
        for at in range(pitch, len(values), pitch):
            sides = [
                values[cut].mean(axis=0)
                for cut in (np.s_[at - 4 : at], np.s_[at : at + 4])
            ]
            one, other = ndimage.uniform_filter1d(np.array(sides), 31)
            steps += list(abs(np.log(one / other))[inside[at]])
    cut = np.log(light[2 * pitch : 4 * pitch, 2 * pitch : 7 * pitch])
    tiles = cut.reshape(2, pitch, 5, pitch).swapaxes(1, 2).reshape(10, pitch, pitch)
    pattern = np.median(tiles - tiles.mean(axis=(1, 2), keepdims=True), axis=0)
    left, right = (
        np.median(light[:, x][tissue[:, x]])
        for x in (np.s_[900:2250], np.s_[2350:3700])
    )
    return [
        np.mean(steps),
        ndimage.uniform_filter(pattern, 15).std(),
        abs(np.log(left / right)),
    ]


def basic_fields(python: Path, frames: Sequence[np.ndarray]) -> np.ndarray:
    """Return BaSiCPy's flat and dark field, with no dark field and then with one."""
    with TemporaryDirectory() as folder:
        paths = Path(folder, "tiles.npz"), Path(folder, "fields.npy")
        np.savez(paths[0], tiles=np.float32(frames))
        subprocess.run([python, "-c", _BASIC, *paths], check=True, capture_output=True)
        return np.load(paths[1])


def basic(python: Path, image: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Return BaSiCPy's results from the whole tiles, then with a dark field."""
    boxes = ndimage.find_objects(labels)
    size = np.median([[it.stop - it.start for it in box] for box in boxes], axis=0)
    size = size.astype(int)
    tiles = [image[box][: size[0], : size[1]] for box in boxes]
    found = basic_fields(python, [it for it in tiles if it.shape == (*size,)])
    results = [image.astype(float) for _ in found]
    for box in boxes:
        # A tile that the first border cuts off shows the end of its frame.
        index = [
            (np.arange(it.stop - it.start) + (n - it.stop) * (it.start == 0)).clip(
                0, n - 1
            )
            for it, n in zip(box, size, strict=True)
        ]
        for result, (flat, dark) in zip(results, found, strict=True):
            result[box] = (result[box] - dark[np.ix_(*index)]) / flat[np.ix_(*index)]
    return results


def main(folder: Path | None, python: Path | None) -> None:
    """Print the table."""

    def scores(image: np.ndarray, labels: np.ndarray, score: Callable) -> list:
        peers = basic(python, image, labels) if python else []
        return [score(it) for it in (image, *peers, level_mosaic(image))]

    rows, truths = [], list(specimens(folder).values())
    for name, spread in (("of equal gain", 0), ("with gains spread by 10%", 0.1)):
        found = []
        for seed, truth in enumerate(truths * 2, 100):
            rng = np.random.default_rng(seed)
            light, labels = tile_light(truth.shape, rng, rng.uniform(120, 170), spread)
            found.append(scores(truth * light, labels, partial(error, truth=truth)))
        rows.append([f"Simulated tiles {name}", *np.mean(found, axis=0)])
    if folder:
        image = iio.imread(folder / "mosaic-brain/image.tif")
        labels = np.arange(1, 55).reshape(6, 9).repeat(460, 0).repeat(460, 1)
        found = np.transpose(
            scores(image * 1.0, labels, partial(brain_scores, image=image))
        )
        names = "step at the seams", "pattern that repeats", "tilt"
        rows += [[f"Brain: {a}", *b] for a, b in zip(names, found, strict=True)]
    peers = ["BaSiCPy", "With its dark field"] * bool(python)
    cells = ([name, *(f"{it:.1%}" for it in values)] for name, *values in rows)
    print_table(["", "Input", *peers, "`level_mosaic`"], cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    parser.add_argument("--basicpy", type=Path, help="a Python that has BaSiCPy")
    options = parser.parse_args()
    main(options.folder, options.basicpy)
