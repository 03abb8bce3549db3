"""Shadows whose true regions are known, to click on and to paint round."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data, draw, segmentation, transform

from napari_aniso_osmosis.samples.simulation import blob, shade

from . import cameras, frames, variations

SHAPES = "blob", "oval", "polygon", "at the border", "with a hole"
PHOTOGRAPHS = (
    "istd-100-5", "istd-102-5", "istd-119-10", "paper-6", "paper-14", "paper-15",
)  # fmt: skip


class Scene(NamedTuple):
    """An image, the region of its shadow, and the image without it, if known."""

    name: str
    image: np.ndarray
    region: np.ndarray
    truth: np.ndarray | None = None
    blur: float = 1

    @property
    def channel_axis(self) -> int | None:
        """The axis of the colours, if there are any."""
        return -1 if self.image.ndim == 3 else None

    @property
    def click(self) -> tuple[int, int]:
        """The shadow's deepest point."""
        depth = ndimage.distance_transform_edt(np.pad(self.region, 1))[1:-1, 1:-1]
        return divmod(int(depth.argmax()), depth.shape[1])


def micrographs(
    folder: Path | None, *, held_out: bool = False
) -> dict[str, np.ndarray]:
    """Return specimens and textures of 512² pixels, with a mean of 1."""
    found = variations.specimens(folder, held_out=held_out)
    if held_out:
        found |= {"gravel": data.gravel(), "drawn cells": cameras.cells(512, 7)}
    else:
        found |= {"brick": data.brick(), "grass": data.grass(), "cell": data.cell()}
        found |= {
            "drawn cells": cameras.cells(512),
            "stain": data.immunohistochemistry(),
        }
    found = {name: it[:512, :512] for name, it in found.items()}
    return {name: it / it.mean() for name, it in found.items()}


def region_of(
    kind: str, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Return a region of one of the `SHAPES`."""
    middle, side = rng.uniform(0.4, 0.6, 2) * shape, min(shape)
    y, x = np.indices(shape) - middle[:, None, None]
    if kind == "oval":
        radii = rng.uniform(0.12, 0.32, 2) * side
        return np.hypot(y / radii[0], x / radii[1]) < 1
    if kind == "polygon":
        turns = (np.arange(5) + rng.uniform(0, 0.6, 5)) * 2 * np.pi / 5
        corners = np.array([np.sin(turns), np.cos(turns)]) * rng.uniform(0.2, 0.38, 5)
        return draw.polygon2mask(shape, middle + side * corners.T)
    if kind == "at the border":
        turn = rng.uniform(0, 2 * np.pi)
        along, across = (
            np.cos(turn) * y + np.sin(turn) * x,
            np.cos(turn) * x - np.sin(turn) * y,
        )
        return across > 0.1 * side + 15 * np.sin(along / 50)
    wavy = blob(shape, rng.uniform(0.2, 0.3), int(rng.integers(1000))) < 0
    if kind == "with a hole":
        wavy = blob(shape, 0.36, int(rng.integers(1000))) < 0
        wavy &= np.hypot(y, x) > 0.1 * side
    return wavy


def simulated(specimens: dict[str, np.ndarray], first_seed: int = 0) -> Iterator[Scene]:
    """Yield each specimen under each shape of shadow, as a camera records it."""
    pairs = [(name, kind) for name in specimens for kind in SHAPES]
    for seed, (name, kind) in enumerate(pairs, first_seed):
        rng, truth = np.random.default_rng(seed), 400 * specimens[name]
        region, blur = region_of(kind, truth.shape[:2], rng), rng.uniform(0.6, 3)
        image = frames.record(shade(truth, region, rng.uniform(0.3, 0.7), blur), rng)
        yield Scene(f"{name}, {kind}", image, region, truth + 100, blur)


def dark_objects(specimens: dict[str, np.ndarray]) -> Iterator[Scene]:
    """Yield each specimen in even light, with a smooth dark body in it."""
    for seed, (name, specimen) in enumerate(specimens.items()):
        rng, truth = np.random.default_rng(seed), 400 * specimen
        region = region_of(SHAPES[seed % 2], truth.shape[:2], rng)
        body = rng.uniform(0.25, 0.6) * np.median(truth, axis=(0, 1))
        cover = ndimage.gaussian_filter(1.0 * region, 1)
        truth = (truth.T * (1 - cover.T)).T + np.multiply.outer(cover, body)
        yield Scene(name, frames.record(truth, rng), region)


def real(folder: Path, names: tuple[str, ...] = PHOTOGRAPHS) -> Iterator[Scene]:
    """Yield cases whose region reaches to the middle of their painted boundary."""
    for name in names:
        files = {path.stem: path for path in (folder / name).iterdir()}
        image = iio.imread(files["image"])
        band = np.atleast_3d(iio.imread(files["boundary"]))[..., 0] > 0
        parts = segmentation.expand_labels(ndimage.label(~band)[0], 100)
        labels = np.arange(1, parts.max() + 1)
        levels = ndimage.median(np.atleast_3d(image).mean(axis=2), parts, labels)
        sizes = np.bincount(parts.ravel())[1:]
        region = (
            parts
            == labels[np.where(sizes > 0.02 * parts.size, levels, np.inf).argmin()]
        )
        truth = iio.imread(files["truth"]) if "truth" in files else None
        yield Scene(name, image, region, truth)


def overlap(one: np.ndarray, other: np.ndarray) -> float:
    """Return the intersection over the union."""
    return float((one & other).sum() / (one | other).sum())


def under_the_sky(folder: Path, first_seed: int = 0) -> Iterator[Scene]:
    """Yield photographs under real shadows' shapes, with a tint and a tone curve."""
    scenes = list(real(folder))
    pictures = {it.name: it.truth for it in scenes if it.truth is not None}
    pictures |= {"coffee": data.coffee(), "cat": data.chelsea()}
    pairs = [(name, scene.region) for name in pictures for scene in scenes[:5]]
    for seed, (name, shape) in enumerate(pairs, first_seed):
        rng, truth = np.random.default_rng(seed), pictures[name][..., :3]
        region = transform.resize(shape[::-1, ::-1], truth.shape[:2], order=0)
        light = rng.uniform(0.15, 0.5) * np.array([1, 1.12, 1.4]) ** rng.uniform(
            0.3, 1.3
        )
        blur, exposure = rng.uniform(1, 4), np.arctanh(0.9 * (truth / 255) ** 2.2)
        toned = (np.tanh(shade(exposure, region, light, blur)) / 0.9) ** (1 / 2.2)
        yield Scene(name, np.rint(255 * toned).astype(np.uint8), region, truth, blur)


def stroke(scene: Scene, stray: float, seed: int = 0) -> np.ndarray:
    """Return a band over the penumbra, which strays by so many pixels (RMS)."""
    rng, region = np.random.default_rng(seed), scene.region
    inwards, outwards = (ndimage.distance_transform_edt(it) for it in (region, ~region))
    distance = np.where(region, 0.5 - inwards, outwards - 0.5)
    wobble = ndimage.gaussian_filter(rng.normal(size=region.shape), 18)
    wobble *= stray / np.sqrt(np.mean(wobble[abs(distance) < 1] ** 2))
    painted = distance < wobble
    inwards, outwards = (
        ndimage.distance_transform_edt(it) for it in (painted, ~painted)
    )
    return inwards + outwards - 0.5 < 2 + 2 * scene.blur
