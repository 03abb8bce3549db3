"""Experiments with a known light: frames that share one, and stacks that fade."""

from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data

from napari_aniso_osmosis.samples.simulation import frame_light

from .cameras import cells

SIDE, COUNTS, OFFSET = 384, 600, 100


def specimens(folder: Path | None = None) -> dict[str, np.ndarray]:
    """Return the specimens that were in view while the methods were made."""
    found = {
        "histology": _enlarged(data.immunohistochemistry()[..., 1]),
        "retina": data.retina()[220:1180, 220:1180, 1],
        "drawn cells": cells(960, seed=3),
        "galaxies": ndimage.gaussian_filter(data.hubble_deep_field().sum(-1) * 1.0, 1),
    }
    if folder:
        found["electron"] = iio.imread(folder / "sem-step/image.tif")[240:, 300:]
        found["nuclei"] = _denoised(iio.imread(folder / "fluorescence/nuclei.tif"), 290)
    return {name: image.astype(float).clip(1) for name, image in found.items()}


def held_out_specimens(folder: Path | None = None) -> dict[str, np.ndarray]:
    """Return specimens that were first scored when the methods were finished."""
    found = {
        "phase": _enlarged(data.cell()),
        "gravel": _enlarged(data.gravel()),
        "moon": _enlarged(data.moon()),
    }
    if folder:
        for name, offset in (("eres", 470), ("cords", 14)):
            image = iio.imread(folder / f"fluorescence/{name}.tif")
            found[name] = _enlarged(_denoised(image, offset))
        battery = iio.imread(folder / "stripes-battery/image.jpg")
        found["battery"] = _enlarged(np.atleast_3d(battery)[..., 0])
    return {name: image.astype(float).clip(1) for name, image in found.items()}


def _enlarged(image: np.ndarray) -> np.ndarray:
    return ndimage.zoom(image * 1.0, max(960 / min(image.shape), 1), order=1)


def _denoised(image: np.ndarray, offset: float) -> np.ndarray:
    return ndimage.gaussian_filter(image * 1.0, 1) - offset


@dataclass
class Experiment:
    """Recorded frames, and the light that they share."""

    frames: np.ndarray
    light: np.ndarray
    offset: float = OFFSET

    def error(self, result: np.ndarray) -> float:
        """Return the relative RMS error above the offset, after fitting one gain."""
        truth = (self.frames - np.float64(self.offset)) / self.light
        result = np.asarray(result, float) - self.offset
        gain = np.vdot(result, truth) / np.vdot(result, result)
        return float(np.linalg.norm(gain * result - truth) / np.linalg.norm(truth))


def crops(
    specimen: np.ndarray, count: int, rng: np.random.Generator, side: int = SIDE
) -> np.ndarray:
    """Cut squares at random places, and turn or flip each at random."""
    found = []
    for _ in range(count):
        top, left = rng.integers(np.subtract(specimen.shape, side - 1))
        crop = np.rot90(specimen[top : top + side, left : left + side], rng.integers(4))
        found.append(crop[:: rng.choice([-1, 1])])
    return np.array(found)


def record(photons: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add shot noise, read noise and the camera's offset."""
    counts = rng.poisson(photons) + rng.normal(OFFSET, 1.5, photons.shape)
    return np.rint(counts).clip(0, 65535).astype(np.uint16)


def experiment(
    specimen: np.ndarray, count: int, seed: int, *, even: bool = False, side: int = SIDE
) -> Experiment:
    """Record crops whose true brightness differs by 25%, under a vignette and dust."""
    rng = np.random.default_rng(seed)
    light = np.ones((side, side)) if even else frame_light((side, side), rng)
    truth = crops(specimen, count, rng, side) * rng.lognormal(0, 0.25, (count, 1, 1))
    return Experiment(record(truth * light * COUNTS / truth.mean(), rng), light)


@dataclass
class Fade:
    """A recorded stack, and the light of each plane."""

    planes: np.ndarray
    light: np.ndarray

    def error(self, result: np.ndarray) -> float:
        """Return the RMS error of the planes' log gains, less their mean."""
        before, after = (
            np.mean(it, axis=(1, 2), dtype=float) - OFFSET
            for it in (self.planes, result)
        )
        return float(np.log(after / before * self.light).std())


def fade(
    specimen: np.ndarray, seed: int, count: int = 40, side: int = SIDE, end: float = 0.3
) -> Fade:
    """Record a drifting specimen under a light that decays and flickers by 4%.

    A strip or a disc that is a fifth of it triples in brightness.
    """
    rng, times = np.random.default_rng(seed), np.linspace(0, 1, count)
    light = (end + (1 - end) * np.exp(-3 * times)) * rng.lognormal(0, 0.04, count)
    margin = round(1.5 * count)
    scene = crops(specimen, 1, rng, side + 2 * margin)[0]
    rows, columns = np.indices(scene.shape) - margin
    middle = rng.uniform(0.3, 0.7, 2) * side
    disc = np.hypot(rows - middle[0], columns - middle[1]) < side * (0.2 / np.pi) ** 0.5
    rising = disc if seed % 2 else abs(columns - middle[1]) < side / 10
    angle, inside = rng.uniform(0, 2 * np.pi), np.s_[margin:-margin]
    step = 1.5 * np.array([np.sin(angle), np.cos(angle)])
    truth = np.array(
        [
            ndimage.shift(scene * (1 + 2 * time * rising), at * step, order=1)
            for at, time in enumerate(times)
        ]
    )[:, inside, inside]
    photons = truth * light[:, None, None] * COUNTS / truth[0].mean()
    return Fade(record(photons, rng), light)
