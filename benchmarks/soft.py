"""Score soft shadows beside what users do today, for docs/quality.md."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage
from skimage import restoration, transform

from napari_aniso_osmosis import OsmosisWarning, remove_shadow
from napari_aniso_osmosis.samples.simulation import soft_light

from .mosaics import specimens
from .scores import print_table
from .shadow_scenes import micrographs

Scene = tuple[np.ndarray, np.ndarray, np.ndarray]  # the image, the area and the truth
_PLATE = "plate-imagexpress/TimePoint_1/9987_"
FIELDS = {  # with about their offsets
    "in view": {
        "fluorescence/nuclei.tif": 290,
        "fluorescence/eres.tif": 470,
        "fluorescence/cords.tif": 14,
    },
    "held out": {f"{_PLATE}B02_s1_w1.TIF": 300, f"{_PLATE}B03_s2_w2.TIF": 300},
}


def ovals(
    truths: list[np.ndarray], first: int, *, sloppy: bool = False
) -> Iterator[Scene]:
    """Yield each image under a soft oval, or a lopsided one with a rough outline."""
    for seed, truth in enumerate(truths, first):
        light, area = soft_light(
            truth.shape, np.random.default_rng(seed), sloppy=sloppy
        )
        yield truth * light, area, truth


def bleached(seed: int) -> Scene:
    """Return a Gaussian spot in an even field of about 400 photons."""
    rng = np.random.default_rng(seed)
    distance = np.hypot(*(np.indices((256, 256)).T - rng.uniform(118, 138, 2)).T)
    width = rng.uniform(15, 25)
    light = 1 - rng.uniform(0.4, 0.6) * np.exp(-0.5 * (distance / width) ** 2)
    image = ndimage.gaussian_filter(rng.poisson(400 * light).astype(float), 2)
    return image, distance < 3.5 * width, np.full(image.shape, 400.0)


def sparse(seed: int) -> Scene:
    """Return bright objects of 1000 counts on 30 or 200, under a soft oval."""
    rng, side = np.random.default_rng(seed), 640
    draws = rng.random((side, side))
    if seed % 3 == 0:  # puncta
        objects = 100 * ndimage.gaussian_filter(1.0 * (draws < 4e-4), 4)
    elif seed % 3 == 1:  # textured nuclei
        discs = ndimage.distance_transform_edt(draws > 1.5e-4) < 14
        texture = ndimage.gaussian_filter(rng.normal(size=discs.shape), 3)
        objects = ndimage.gaussian_filter(1.0 * discs, 1.5) * np.exp(2 * texture)
    else:  # blurred cells
        objects = 510 * ndimage.gaussian_filter(1.0 * (draws < 1.2e-4), 9)
    light, area = soft_light(objects.shape, rng)
    image = rng.poisson(((30, 200)[seed % 2] + 1000 * objects) * light).astype(float)
    return image, area, image / light


def on_fluorescence(folder: Path, names: dict[str, int], first: int) -> Iterator[Scene]:
    """Yield six crops of each real field, less its offset, under a soft shadow."""
    for seed, name in enumerate(np.repeat(list(names), 6), first):
        rng = np.random.default_rng(seed)
        field = tifffile.imread(folder / name) - float(names[name])
        field = np.rot90(field[len(field) // 2] if field.ndim == 3 else field, seed)
        field = ndimage.zoom(field, max(700 / min(field.shape), 1), order=1)
        top, left = rng.integers(np.array(field.shape) - 599)
        truth = field[top:, left:][:600, :600]
        light, area = soft_light(truth.shape, rng, sloppy=seed % 3 == 2)
        yield truth * light, area, truth


def error(result: np.ndarray, area: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative RMS error in the area, with no gain fitted."""
    inside = np.broadcast_to(area, truth.shape)
    return float(
        np.linalg.norm((result - truth)[inside]) / np.linalg.norm(truth[inside])
    )


def _divided(image: np.ndarray, area: np.ndarray, background: np.ndarray) -> np.ndarray:
    rim = ndimage.binary_dilation(area, iterations=10) & ~area
    return image / np.maximum(background, 1e-6) * np.median(background[rim])


def _blur(image: np.ndarray, area: np.ndarray, size: float) -> np.ndarray:
    return _divided(image, area, ndimage.gaussian_filter(image, size))


def _ball(image: np.ndarray, area: np.ndarray, size: float) -> np.ndarray:
    small = transform.rescale(image, 0.25, anti_aliasing=True)
    kernel = restoration.ellipsoid_kernel((round(size / 2) | 1,) * 2, small.mean())
    background = restoration.rolling_ball(small, kernel=kernel)
    return _divided(image, area, transform.resize(background, image.shape))


def row(name: str, scenes: list[Scene]) -> list[str]:
    """Return the mean errors. Each rival has its best size for these scenes."""

    def mean(method: Callable[..., np.ndarray], *more: float) -> float:
        return float(
            np.mean([error(method(im, a, *more), a, t) for im, a, t in scenes])
        )

    found = [
        mean(lambda image, _: image),
        *(min(mean(it, size) for size in (5, 10, 20, 40, 80)) for it in (_blur, _ball)),
        mean(lambda image, area: remove_shadow(image, area, mask_kind="soft")),
    ]
    silent = sum(_is_silently_wrong(*scene) for scene in scenes)
    return [name, *(f"{it:.1%}" for it in found), f"{silent} of {len(scenes)}"]


def _is_silently_wrong(image: np.ndarray, area: np.ndarray, truth: np.ndarray) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OsmosisWarning)
        result = remove_shadow(image, area, mask_kind="soft")
    return error(result, area, truth) > 0.15 and not caught


def moving(truth: np.ndarray, seed: int) -> float:
    """Return the error over 20 planes of a specimen that moves under one shadow."""
    rng = np.random.default_rng(seed)
    light, area = soft_light(truth.shape, rng)
    # Mirrored, so that it can move anywhere with no seam.
    wide = np.pad(truth, [(0, 2 * length) for length in truth.shape], "symmetric")
    corners = rng.integers(0, 2 * np.array(truth.shape), (20, 2))
    stack = np.array([wide[y:, x:][: len(truth), : truth.shape[1]] for y, x in corners])
    return error(
        remove_shadow(stack * light, area, mask_kind="soft", fixed_shadow=True),
        area,
        stack,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    warnings.simplefilter("ignore", OsmosisWarning)
    folder = parser.parse_args().folder
    images = list(specimens(folder).values())
    unseen = [400 * it for it in micrographs(folder, held_out=True).values()]
    rows = [
        row("Ovals", list(ovals(images * 2, 100))),
        row(
            "Lopsided, under a sloppy outline",
            list(ovals(images * 2, 200, sloppy=True)),
        ),
        row("A bleached spot", [bleached(seed) for seed in range(100, 106)]),
        row("Sparse fluorescence", [sparse(seed) for seed in range(400, 412)]),
        row("Ovals, on specimens kept out of view", list(ovals(unseen * 2, 500))),
    ]
    for kind, names in FIELDS.items() if folder else ():
        scenes = list(on_fluorescence(folder, names, 600))
        rows.append(row(f"Real fluorescence, {kind}", scenes))
    rivals = ["Input", "Gaussian blur", "Rolling ball"]
    print_table(["Shadows", *rivals, "Ours", "Over 15% with no warning"], rows)
    errors = [moving(image, seed) for seed, image in enumerate(images, 300)]
    print(f"\nA fixed shadow over 20 planes: {np.mean(errors):.1%}")
