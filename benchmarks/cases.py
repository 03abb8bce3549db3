"""Images with a shadow: simulated ones with a known truth, and real ones."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from scipy import ndimage
from skimage import data

from napari_aniso_osmosis import outline, remove_shadow
from napari_aniso_osmosis.samples.simulation import blob, shade

PICTURES = (
    "immunohistochemistry", "cell", "brick", "grass", "gravel",
    "camera", "coins", "coffee", "chelsea", "astronaut",
)  # fmt: skip


@dataclass
class Case:
    """A shaded image and its boundary, with what else is known of it."""

    name: str
    image: np.ndarray
    boundary: np.ndarray
    truth: np.ndarray | None = None
    direction: np.ndarray | None = None
    published: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def channel_axis(self) -> int | None:
        """The axis of the colours, if there are any."""
        return -1 if self.image.ndim > self.boundary.ndim else None

    def corrected(self, **options: Any) -> np.ndarray:
        """Return the result of `remove_shadow`, taking the boundary as it is."""
        fixed: dict[str, Any] = {
            "channel_axis": self.channel_axis,
            "mask_kind": "boundary",
        }
        return remove_shadow(self.image, self.boundary, **fixed | options)


def picture(name: str, side: int = 300) -> np.ndarray:
    """Return the middle of one of scikit-image's pictures, as positive floats."""
    image = getattr(data, name)()
    top, left = ((length - side) // 2 for length in image.shape[:2])
    return np.maximum(image[top : top + side, left : left + side], 1).astype(float)


def simulated() -> Iterator[Case]:
    """Yield ten pictures, each under a hard and under a soft shadow."""
    for seed, name in enumerate(PICTURES):
        truth = picture(name)
        for edge, blur, half_width in (("hard", 0.5, 3), ("soft", 2.0, 6)):
            distance = blob(truth.shape[:2], seed=2 * seed + (edge == "soft"))
            image = shade(truth, distance < 0, 0.3 + 0.03 * seed, blur)
            yield Case(f"{name}, {edge}", image, abs(distance) < half_width, truth)


def stripes(width: float = 5, angle: float = 65, side: int = 200) -> Case:
    """Return stripes at `angle` degrees from the x axis, under a square shadow."""
    rows, columns = np.indices((side, side)) - (side - 1) / 2
    down, right = -np.sin(np.radians(angle)), np.cos(np.radians(angle))
    phase = (rows * right - columns * down) * 2 * np.pi / 16
    truth = 140 + 90 * np.tanh(2 * np.sin(phase))
    distance = np.maximum(abs(rows), abs(columns)) - side / 4 - 0.25
    direction = np.broadcast_to([down, right], (side, side, 2))
    image = shade(truth, distance < 0, 0.4, 0.6)
    return Case("stripes", image, abs(distance) < width / 2, truth, direction)


def rings(width: float = 5, side: int = 200) -> Case:
    """Return concentric colour rings under a shadow that cuts across them."""
    rows, columns = np.indices((side, side)) - (side - 1) / 2
    radius = np.hypot(rows, columns)
    truth = 140 + 90 * np.tanh(2 * np.sin(radius[..., None] / 3 + [0, 2, 4]))
    distance = np.maximum(rows + side / 20, columns - side / 10) - 0.25
    direction = np.stack([-columns, rows], axis=-1) / radius[..., None]
    image = shade(truth, distance < 0, 0.4, 0.6)
    return Case("rings", image, abs(distance) < width / 2, truth, direction)


def sheets(shape: tuple[int, int, int] = (48, 64, 64), noise: float = 0) -> Case:
    """Return a volume of oblique sheets under a ball of shadow."""
    z, y, x = (axis.astype(np.float32) for axis in np.ogrid[tuple(map(slice, shape))])
    truth = 140 + 90 * np.sin((0.7 * z + 0.5 * y + 0.5 * x) / 2)
    truth += noise * np.random.default_rng(0).standard_normal(shape, np.float32)
    distance = blob(shape, 0.3)
    return Case(
        "sheets", shade(truth, distance < 0, 0.4, 0.7), abs(distance) < 3, truth
    )


def texture(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Return a positive float32 texture with fine grain and bent stripes."""
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    grain = ndimage.gaussian_filter(noise, 1.5)
    *_, y, x = (axis.astype(np.float32) for axis in np.ogrid[tuple(map(slice, shape))])
    waves = np.sin(0.3 * x + 0.2 * y + 9 * np.sin(y / 90))
    return 100 * np.exp(0.2 * grain / grain.std() + 0.25 * waves)


def speed_case(side: int, band: float = 10) -> Case:
    """Return a textured square with a round shadow of radius 0.27 of its side."""
    truth, distance = texture((side, side)), blob((side, side))
    image = shade(truth, distance < 0, 0.4, 1.5)
    return Case(f"{side}²", image, abs(distance) < band / 2, truth)


def from_folder(folder: Path) -> Iterator[Case]:
    """Yield a case for each subfolder with an image and a boundary or regions.

    The files are image.*, boundary.* or regions.*, truth.* and published-*.
    """
    paths = sorted(folder.glob("*/image.*"))
    if not paths:
        raise SystemExit(f"{folder} has no subfolder with a file named image.*")
    for path in paths:
        files = {file.stem: file for file in sorted(path.parent.iterdir())}
        if not (painted := files.get("boundary") or files.get("regions")):
            continue
        image, mask = iio.imread(path), np.atleast_3d(iio.imread(painted))[..., 0] > 0
        yield Case(
            path.parent.name,
            image,
            mask if "boundary" in files else outline(mask, image),
            iio.imread(files["truth"]) if "truth" in files else None,
            published={
                stem.removeprefix("published-"): iio.imread(file)
                for stem, file in files.items()
                if stem.startswith("published-")
            },
        )
