"""Score `subtract_haze` on specimens under a known glow, beside scikit-image's tools.

python -m benchmarks.haze [--images FOLDER] [--peers | --flatten]
python -m benchmarks.haze --speed
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import color, data, morphology, restoration, transform

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis.corrections.shading.frames.glow import AddedGlow
from napari_aniso_osmosis.samples.simulation import drawn_cells, glow

from .scores import print_table
from .speed.timing import round_trip, seconds

OFFSET, BRIGHT = 100, 1000
RADII = 4, 8, 12, 20, 32, 50, 80, 128


def specimens(folder: Path | None) -> Iterator[tuple[str, np.ndarray]]:
    """Yield specimens with no background, and 1000 at their 99th percentile."""
    rng, shape = np.random.default_rng(0), (512, 512)
    threads = abs(ndimage.gaussian_filter(rng.normal(size=shape), 10))
    stain = color.rgb2hed(data.immunohistochemistry())[..., 0]
    found = {
        "Drawn: spots": drawn_cells(shape, rng, 2, 0.03),
        "Drawn: crowded cells": drawn_cells(shape, rng, 10, 0.6),
        "Drawn: large cells": drawn_cells(shape, rng, 55, 0.35),
        "Drawn: threads": np.exp(-((threads / 0.003) ** 2)),
        "Galaxies": data.hubble_deep_field()[:512, :512, 1],
        "Nuclear stain of tissue": ndimage.gaussian_filter(stain, 1),
    }
    for path in sorted(folder.glob("*.tif")) if folder else ():
        found[path.stem] = tifffile.imread(path)
    for name, image in found.items():
        background = np.quantile(ndimage.gaussian_filter(image * 1.0, 2), 0.1)
        image = np.maximum(image - background, 0)
        yield name, image * BRIGHT / np.quantile(image, 0.99)


def hazy(
    specimen: np.ndarray, width: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return what a camera records under a glow of 50 to 850 counts, and the glow."""
    rng = np.random.default_rng(seed)
    haze = 50 + 800 * glow(specimen.shape, rng, width)
    return (OFFSET + rng.poisson(specimen + haze)).astype(np.uint16), haze


def scores(specimen: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """Return the glow that is left, and the change of the objects' sum, in percent.

    The `error` is the true glow less what was subtracted. The objects are measured
    above the median of the background, so a constant does not count.
    """
    objects = ndimage.gaussian_filter(specimen, 1) > 0.2 * BRIGHT
    change = (error[objects] - np.median(error[~objects])).sum()
    return 100 * error.std() / BRIGHT, 100 * change / specimen[objects].sum()


def rolling_ball(image: np.ndarray, radius: int) -> np.ndarray:
    """Return the background as Fiji finds it: smoothed, and shrunk for a large ball."""
    shrink = max(radius // 8, 1)
    small = transform.downscale_local_mean(
        np.pad(image * 1.0, [(0, -n % shrink) for n in image.shape], "edge"), shrink
    )
    small = ndimage.uniform_filter(small, 3 if shrink < 3 else 1)
    side = 2 * (radius // shrink) + 1
    ball = restoration.ellipsoid_kernel((side, side), radius * BRIGHT / 255)
    found = restoration.rolling_ball(small, kernel=ball)
    found = ndimage.zoom(found, shrink, order=1, mode="nearest", grid_mode=True)
    return found[: image.shape[0], : image.shape[1]]


def top_hat(image: np.ndarray, radius: int) -> np.ndarray:
    """Return the background that a top-hat takes from the smoothed image."""
    smooth = ndimage.gaussian_filter(image.astype(np.float32), 1.5)
    return ndimage.grey_opening(smooth, 2 * radius + 1)


def quality(folder: Path | None, with_peers: bool) -> None:
    """Print the means of six glows for each specimen."""
    peers, rows = [rolling_ball, top_hat] * with_peers, []
    for number, (name, specimen) in enumerate(specimens(folder)):
        found = []
        for seed, width in enumerate([40, 100] * 3, 6 * number):
            image, haze = hazy(specimen, width, seed)
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                ours = image - plugin.subtract_haze(image)
            row = [scores(specimen, haze)[0], *scores(specimen, haze - ours)]
            for peer in peers:
                row += min(scores(specimen, haze - peer(image, r)) for r in RADII)
            found.append([*row, 100 * bool(warned)])
        rows.append([name, *np.mean(found, axis=0).tolist()])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0).tolist()])
    names = ["Ours", *["Best ball", "Best top-hat"] * with_peers]
    heads = [f"{name}: {what}" for name in names for what in ("left", "objects")]
    print_table(["%", "Input", *heads, "Warned"], rows)


def added_or_multiplied(folder: Path | None) -> None:
    """Print how often Flatten field calls one bright middle a glow, in four views."""
    rows = []
    for name, specimen in specimens(folder):
        y, x = np.meshgrid(
            *(np.linspace(-1, 1, n) for n in specimen.shape), indexing="ij"
        )
        middle, counts = np.exp(-((x - 0.1) ** 2 + y**2)), [0, 0, 0, 0]
        for seed, flips in enumerate([(), 0, 1, (0, 1)]):
            rng, view = np.random.default_rng(seed), np.flip(specimen, flips)
            for at, photons in enumerate([view + 800 * middle, (view + 300) * middle]):
                with warnings.catch_warnings(record=True) as warned:
                    warnings.simplefilter("always")
                    result = plugin.flatten_field(
                        image := OFFSET + rng.poisson(photons)
                    )
                counts[2 * at] += any(own.category is AddedGlow for own in warned)
                counts[2 * at + 1] += not np.allclose(result, image)
        rows.append([name, *counts])
    heads = (
        "Glow: called so",
        "Glow: divided",
        "Vignette: called a glow",
        "Vignette: divided",
    )
    print_table(["Of 4", *heads], rows)


def speed(radius: int = 25) -> None:
    """Print the times at 2048², for a radius that just clears the cells."""
    specimen = BRIGHT * drawn_cells((2048, 2048), np.random.default_rng(0), 15, 0.25)
    image, _ = hazy(specimen, 100, 0)
    tophat = partial(morphology.white_tophat, image)
    pieces = morphology.disk(radius, decomposition="sequence")
    calls: dict[str, tuple[Callable[[], object], int]] = {
        "`subtract_haze`": (partial(plugin.subtract_haze, image), 5),
        "`rolling_ball`": (partial(restoration.rolling_ball, image, radius=radius), 1),
        "`white_tophat`, a disk": (partial(tophat, morphology.disk(radius)), 1),
        "`white_tophat`, a decomposed disk": (partial(tophat, pieces), 2),
    }
    unit = round_trip(image.shape)
    times = {name: seconds(*call) for name, call in calls.items()}
    rows = [[name, f"{time:.2f}", time / unit] for name, time in times.items()]
    print_table(["2048²", "Seconds", "Round trips"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=Path, help="TIFFs of fluorescence, to add")
    parser.add_argument("--peers", action="store_true", help="score the other tools")
    parser.add_argument("--speed", action="store_true", help="take times instead")
    parser.add_argument("--flatten", action="store_true", help="try Flatten field")
    given = parser.parse_args()
    if given.speed:
        speed()
    elif given.flatten:
        added_or_multiplied(given.images)
    else:
        quality(given.images, given.peers)
