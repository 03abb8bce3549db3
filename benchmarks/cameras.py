"""Shadows as a camera records them: in photons, with read noise and on an offset."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data

from napari_aniso_osmosis.samples.simulation import shade

from .cases import PICTURES, picture

OFFSETS = 100, 400, 1600, 32768


@dataclass
class Shot:
    """A recorded image, and the truth about it."""

    name: str
    image: np.ndarray
    boundary: np.ndarray
    inside: np.ndarray  # the shadow, off the boundary
    truth: np.ndarray  # the light with no shadow, less the offset
    offset: float
    gain: float

    def error(self, result: np.ndarray) -> float:
        """Return the relative error of the brightest tenth of the shadow, summed."""
        bright = self.inside & (self.truth >= np.quantile(self.truth[self.inside], 0.9))
        return float(
            (result[bright] - self.offset).sum() / self.truth[bright].sum() - 1
        )


def cells(side: int = 400, seed: int = 0) -> np.ndarray:
    """Return textured round cells on a dim, uneven background, in counts."""
    rng = np.random.default_rng(seed)

    def smooth(sigma: float) -> np.ndarray:
        noise = ndimage.gaussian_filter(rng.standard_normal((side, side)), sigma)
        return noise / noise.std()

    centres = rng.random((side, side)) < rng.uniform(1e-4, 4e-4)
    inside = ndimage.distance_transform_edt(~centres) < rng.uniform(9, 16)
    bodies = ndimage.gaussian_filter(
        inside * np.exp(0.2 * smooth(2) + 0.3 * smooth(30)), 1.5
    )
    return rng.uniform(300, 1500) * bodies + rng.uniform(3, 40) * np.exp(
        0.15 * smooth(40)
    )


def fields(folder: Path | None = None) -> dict[str, np.ndarray]:
    """Return a folder's fields, less their offsets and noise, or else bundled ones."""
    if folder is None:
        stars = data.hubble_deep_field()[:600, :600].sum(axis=-1, dtype=float)
        found = {f"cells {seed}": cells(seed=seed) for seed in range(2)}
        return found | {"galaxies": 3 * ndimage.gaussian_filter(stars, 1.5)}
    smoothed = {
        path.stem: ndimage.gaussian_filter(iio.imread(path).astype(float), 1.5)
        for path in sorted(folder.glob("*.tif"))
    }
    return {name: field - field.min() for name, field in smoothed.items()}


def cast(name: str, truth: np.ndarray, rng: np.random.Generator) -> Shot:
    """Cast an oval shadow of random place, depth and softness, with no noise."""
    shape, blur, light = truth.shape[:2], rng.uniform(0.6, 1.6), rng.uniform(0.3, 0.7)
    offsets = np.indices(shape).T - rng.uniform(0.35, 0.65, 2) * shape
    inside = (
        np.linalg.norm(offsets / (rng.uniform(0.2, 0.32, 2) * shape), axis=-1).T < 1
    )
    edge = ndimage.distance_transform_edt(inside) + ndimage.distance_transform_edt(
        ~inside
    )
    band = edge <= 1.5 + 2 * blur
    return Shot(
        name,
        shade(truth, inside, light, blur),
        band,
        inside & ~band,
        truth,
        0,
        1 / light,
    )


def recorded(
    name: str, truth: np.ndarray, seed: int, offset: float, read_noise: float = 1.5
) -> Shot:
    """Cast a shadow, and record it at 0.5 to 2 counts for each electron."""
    rng = np.random.default_rng(seed)
    shot, counts = cast(name, truth, rng), 2 ** rng.uniform(-1, 1)
    electrons = rng.poisson(shot.image / counts) + rng.normal(
        0, read_noise, truth.shape
    )
    shot.image = np.rint(counts * electrons + offset).clip(0).astype(np.uint16)
    shot.offset = offset
    return shot


def fluorescence(
    folder: Path | None, count: int, read_noise: float = 1.5, first: int = 0
) -> Iterator[Shot]:
    """Yield `count` shots, on each field and offset in turn."""
    known = list(fields(folder).items())
    for seed in range(first, first + count):
        name, truth = known[seed % len(known)]
        yield recorded(name, truth, seed, OFFSETS[seed // len(known) % 4], read_noise)


def photographs(count: int, first: int = 0) -> Iterator[Shot]:
    """Yield grey 8-bit photographs under shadows, with no offset."""
    for seed in range(first, first + count):
        name = PICTURES[seed % len(PICTURES)]
        shot = cast(
            name,
            np.atleast_3d(picture(name)).mean(axis=-1),
            np.random.default_rng(seed),
        )
        shot.image = np.rint(shot.image).astype(np.uint8)
        yield shot
