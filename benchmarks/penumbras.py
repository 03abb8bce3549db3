"""Score shadows with an edge under the widget's settings, for docs/quality.md."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, special
from skimage import data

from napari_aniso_osmosis import measure_shadows, remove_shadow

from . import cameras, frames
from .scores import print_table
from .shadow_scenes import SHAPES, Scene, region_of, stroke

SIDE, BEST = 320, {"snap": True, "keep_texture": True}
PROFILES = "Gaussian", "drawn in pixels", "round lamp", "long tails"
_FINER = 3  # times the pixels, on which an outline is drawn


class Shadowed(NamedTuple):
    """An image with a stroke, and the light that it was recorded under."""

    name: str
    image: np.ndarray
    stroke: np.ndarray
    light: np.ndarray
    deep: np.ndarray  # the shadow, off its penumbra
    offset: float

    @property
    def truth(self) -> np.ndarray:
        """What was recorded, noise included, with the light divided out."""
        return ((self.image.T - float(self.offset)) / self.light.T).T

    @property
    def settings(self) -> dict[str, object]:
        """Those that say what the arrays are."""
        axis = -1 if self.image.ndim == 3 else None
        return {"channel_axis": axis, "mask_kind": "boundary"}

    def psnr(self, result: np.ndarray) -> float:
        """Return the PSNR in dB, with the brightest pixels as the peak and no fit."""
        error = np.sqrt(np.mean((result - self.offset - self.truth) ** 2))
        return float(20 * np.log10(np.quantile(self.truth, 0.999) / error))

    def gain_error(self, result: np.ndarray) -> float:
        """Return by what share the light in the shadow is too high."""
        relit = result[self.deep] - self.offset
        return float(relit.sum() / self.truth[self.deep].sum() - 1)


def specimens(folder: Path | None, *, held_out: bool) -> dict[str, np.ndarray]:
    """Return 8-bit pictures as they are, and fluorescence in photons."""
    if held_out:
        names = "gravel", "moon", "chelsea", "astronaut", "page", "rocket"
        glowing = {"drawn cells": cameras.cells(512, 7)}
        real, found = ("eres", "cords", "battery"), frames.held_out_specimens(folder)
    else:
        names = "immunohistochemistry", "cell", "brick", "grass", "camera", "coins"
        glowing = {"drawn cells": cameras.cells(512)}
        real = "retina", "galaxies", "electron", "nuclei"
        found = frames.specimens(folder)
    pictures = {name: getattr(data, name)() for name in names}
    photons = glowing | {name: found[name] for name in real if name in found}
    return pictures | {
        name: 1500 * field / np.quantile(field, 0.995)
        for name, field in photons.items()
    }


def cover(fine: np.ndarray, profile: str, blur: float) -> np.ndarray:
    """Return the share of the light that a region hides. `blur` is its spread."""
    middle = np.s_[_FINER // 2 :: _FINER, _FINER // 2 :: _FINER]
    if profile == "drawn in pixels":
        return ndimage.gaussian_filter(1.0 * fine[middle], blur, mode="nearest")
    reach = int(7 * blur * _FINER)
    radius = np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1]) / _FINER / blur
    spread = {
        "Gaussian": np.exp(-0.5 * radius**2),
        "round lamp": special.ndtr((2 - radius) * blur * _FINER * 2),
        "long tails": np.exp(-(3**0.5) * radius),
    }[profile]
    padded = np.pad(1.0 * fine, reach, "edge")
    return signal.fftconvolve(padded, spread / spread.sum(), "valid")[middle]


def shadowed(name: str, specimen: np.ndarray, seed: int, tilt: float = 0) -> Shadowed:
    """Cast a shadow on a crop. Its light varies by the share `tilt` to each side."""
    rng = np.random.default_rng(seed)
    shape = np.minimum(specimen.shape[:2], SIDE)
    top, left = rng.integers(specimen.shape[:2] - shape + 1)
    crop = specimen[top:, left:][: shape[0], : shape[1]]
    fine = region_of(SHAPES[rng.integers(4)], tuple(_FINER * shape), rng)
    blur, profile = 0.6 * 5 ** rng.random(), PROFILES[seed % len(PROFILES)]
    hidden = cover(fine, profile, blur)
    left_over = rng.uniform(0.25, 0.7) * np.exp(tilt * np.linspace(-1, 1, shape[1]))
    light = 1 - hidden * (1 - left_over)
    image, offset = (crop.T * light.T).T, 0
    if specimen.dtype == np.uint8:
        image = np.rint(image).astype(np.uint8)
    else:
        image, offset = frames.record(image, rng), frames.OFFSET
    scene = Scene(name, image, hidden > 0.5, blur=blur)
    painted = stroke(scene, rng.choice([0, 1, 3]), seed)
    name = f"{name}, {profile} {blur:.1f}"
    return Shadowed(name, image, painted, light, hidden > 0.99, offset)


def shadows(
    known: dict[str, np.ndarray], each: int, first: int, tilt: float = 0
) -> Iterator[Shadowed]:
    """Yield so many shadows on each specimen."""
    for seed, name in enumerate(np.repeat(list(known), each), first):
        yield shadowed(name, known[name], seed, tilt)


def judged(case: Shadowed) -> tuple[float, float, bool, bool]:
    """Return the PSNR, the gain's error, if its interval holds, and if it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = remove_shadow(case.image, case.stroke, **case.settings, **BEST)
        table = measure_shadows(case.image, case.stroke, **case.settings, **BEST)
    error, row = case.gain_error(result), table["gain"].argmax()
    true_gain = 1 / case.light[case.deep].mean()
    holds = table["gain_low"][row] <= true_gain <= table["gain_high"][row]
    return case.psnr(result), abs(error), holds, bool(caught)


def row(name: str, cases: Iterator[Shadowed]) -> list[object]:
    """Summarise some shadows."""
    psnr, error, holds, warned = np.transpose([judged(case) for case in cases])
    wrong = error > 0.05
    return [
        f"{len(psnr)} {name}",
        psnr.mean(),
        *(f"{it:.1%}" for it in (np.median(error), error.max())),
        f"{holds.mean():.0%}",
        f"{int(warned[wrong].sum())} of {wrong.sum()}",
        f"{int(warned[~wrong].sum())} of {(~wrong).sum()}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of real cases")
    folder = parser.parse_args().folder
    seen, unseen = (specimens(folder, held_out=it) for it in (False, True))
    groups = {
        "in view": shadows(seen, 4, 0),
        "held out": shadows(unseen, 4, 1000),
        "of uneven depth, in view": shadows(seen, 1, 2000, 0.2),
    }
    head = "Shadows", "PSNR", "Gain's error: median", "worst", "In its interval"
    print_table(
        [*head, "Over 5% wrong: warned", "Good: warned"],
        (row(*group) for group in groups.items()),
    )
