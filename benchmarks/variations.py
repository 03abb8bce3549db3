"""Mosaics and striped images with a known truth, as untidy as real ones are.

Each variation has a name. A trial takes several at once.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.samples.simulation import stripe_light

from . import frames, mosaics

OFFSET, SIDE = 100, 768
OF_ANY_IMAGE = "canvas", "signed", "blank plane", "data bar", "dim", "clean"
OF_MOSAICS = (
    "seam lines", "bright overlaps", "dark overlaps", "lanes", "stripes",
    "shifted channel", "equal gains", "few tiles", "given pitch", "wrong pitch",
)  # fmt: skip
OF_STRIPES = (
    "added", "three sheets", "crossed", "rows and columns", "bent", "curtains",
    "thin", "few", "broad object", "slanted", "wrong angle",
)  # fmt: skip


def specimens(folder: Path | None, *, held_out: bool = False) -> dict[str, np.ndarray]:
    """Return square specimens with a mean of 1, sparse ones among them."""
    if held_out:
        found = frames.held_out_specimens(folder) | {"puncta": _spots(1, 1.5, 2e-3)}
    else:
        found = mosaics.specimens(folder) | {"sparse cells": _spots(0, 4, 5e-4)}
        found["galaxies"] = frames.specimens()["galaxies"]
    found = {
        name: ndimage.zoom(it, max(SIDE / min(it.shape), 1), order=1)[:SIDE, :SIDE]
        for name, it in found.items()
    }
    return {name: it / it.mean() for name, it in found.items()}


def _spots(seed: int, width: float, density: float) -> np.ndarray:
    rng = np.random.default_rng(seed)
    points = (rng.random((SIDE, SIDE)) < density) * rng.uniform(0.5, 1.5, (SIDE, SIDE))
    return 1 + 30 * 2 * np.pi * width**2 * ndimage.gaussian_filter(points, width)


@dataclass
class Trial:
    """What is given to a correction, and what should come back.

    Only the pixels `scored` of the last plane or channel count.
    """

    image: np.ndarray
    truth: np.ndarray
    scored: np.ndarray
    offset: float = OFFSET
    arguments: tuple[Any, ...] = ()
    keywords: dict[str, Any] = field(default_factory=dict)

    def error(self, result: np.ndarray) -> float:
        """Return the relative RMS error above the offset, after fitting one gain."""
        plane = np.reshape(result, (-1, *self.truth.shape))[-1]
        light = plane[self.scored].astype(float) - self.offset
        return mosaics.error(light, self.truth[self.scored])


def mosaic(specimen: np.ndarray, names: Collection[str], seed: int) -> Trial:
    """Record a specimen as a mosaic. Stripes on it count as part of the truth."""
    rng, shape = np.random.default_rng(seed), specimen.shape
    pitch = rng.uniform(250, 330) if "few tiles" in names else rng.uniform(100, 170)
    light = _tile_light(shape, names, pitch, rng)
    if "stripes" in names:
        specimen = specimen * stripe_light(shape, rng, rng.choice([0, 90]), apart=20)
    trial = _recorded(specimen, light, 0, names, rng)
    if "shifted channel" in names and trial.image.ndim == 2:
        others = _tile_light(shape, names, pitch, rng) * [specimen.T, specimen[::-1]]
        trial.image = np.array([*frames.record(600 * others, rng), trial.image], "f4")
        trial.keywords["channel_axis"] = 0
    if "wrong pitch" in names:
        trial.arguments = (pitch * rng.choice([0.5, 0.8, 0.93, 1.06, 1.3, 2]),)
    elif "given pitch" in names:
        trial.arguments = (pitch,)
    return trial


def _tile_light(
    shape: tuple[int, ...],
    names: Collection[str],
    pitch: float,
    rng: np.random.Generator,
) -> np.ndarray:
    starts = rng.random((2, 1, 1))
    index, within = np.divmod((np.indices(shape) + 0.5) / pitch + starts, 1)
    from_seam = (within - (within > 0.5)) * pitch
    spread = 0 if "equal gains" in names else rng.uniform(0.03, 0.1)
    gains = rng.lognormal(0, spread, (12, 12))
    if "lanes" in names:
        axis = rng.integers(2)
        light = (1 - rng.uniform(0.1, 0.25) * within[axis]) * gains[
            0, index[axis].astype(int)
        ] ** 0.3
        from_seam = from_seam[[axis]]
    else:
        off_centre = 2 * within - 1 - rng.uniform(-0.3, 0.3, (2, 1, 1))
        light = (1 + rng.uniform(0.08, 0.25) * (off_centre**2).sum(axis=0)) ** -2
        light = light * gains[*index.astype(int)]
    if "seam lines" in names:
        lines = (from_seam >= 0) & (from_seam < rng.choice([1, 1, 2]))
        light = light * np.where(lines.any(axis=0), rng.uniform(0.7, 0.85), 1)
    for name, level in (("bright overlaps", 1.4), ("dark overlaps", 0.75)):
        if name in names:
            width = rng.uniform(8, 20)
            bands = abs(from_seam - rng.choice([0, 0, 0.5]) * width) < width / 2
            light = light * level ** rng.choice([bands.sum(axis=0), bands.any(axis=0)])
            break
    return light / light.mean()


def striped(specimen: np.ndarray, names: Collection[str], seed: int) -> Trial:
    """Record a specimen behind absorbers, or with a camera's line noise."""
    rng, shape = np.random.default_rng(seed), specimen.shape
    angle = rng.uniform(0, 180) if "slanted" in names else rng.choice([0, 90])
    how: dict[str, Any] = {"apart": 50 if "few" in names else 10}
    how |= {"bright": 0.5} if "curtains" in names else {}
    how |= {"widths": (0.6, 1.2)} if "thin" in names else {}
    if "broad object" in names:
        across = np.indices(shape)[int(45 < angle < 135)] / SIDE - 0.5
        specimen = specimen * np.exp(-4 * np.sqrt(np.maximum(0.1 - across**2, 0)))
    light, added = stripe_light(shape, rng, angle, **how), np.zeros(shape)
    if "added" in names:
        lines = rng.normal(size=(SIDE, 1))
        if rng.random() < 0.4:
            lines = np.sin(np.arange(SIDE)[:, None] / rng.uniform(1, 3))
        light, added = light**0, added + 0.15 * np.median(specimen) * lines
    elif "three sheets" in names:
        light = sheets(shape, rng, angle, **how)
    elif "crossed" in names or "rows and columns" in names:
        turns = (-10, 10) if "crossed" in names else (0, 90)
        light = np.prod(
            [stripe_light(shape, rng, angle + it, **how) for it in turns], 0
        )
    elif "bent" in names:
        light = bent(shape, rng, **how) if angle > 45 else bent(shape, rng, **how).T
    trial = _recorded(specimen, light, added, names, rng)
    if "wrong angle" in names:
        trial.arguments = (angle + rng.uniform(15, 75),)
    return trial


def sheets(
    shape: tuple[int, ...],
    rng: np.random.Generator,
    angle: float,
    *,
    apart: float = 10,
    widths: tuple[float, float] = (1, 5),
    bright: float = 0,
) -> np.ndarray:
    """Return the mean light of three sheets, 11° apart, behind the same absorbers."""
    count, pixels = round(1.3 * max(shape) / apart), np.indices(shape, np.float32)
    places = rng.uniform(-0.15, 1.15, (count, 2)) * shape
    depths = rng.uniform(0.1, 0.5, count) * np.where(rng.random(count) < bright, -1, 1)
    absorbers, lights = (
        list(zip(places, depths, rng.uniform(*widths, count), strict=True)),
        [],
    )
    for turn in np.radians([angle - 11, angle, angle + 11]):
        axes = np.array([[np.sin(turn), -np.cos(turn)], [np.cos(turn), np.sin(turn)]])
        (along, across), logs = np.tensordot(axes, pixels, 1), np.zeros(shape)
        for place, depth, width in absorbers:
            start, middle = axes @ place
            near = abs(across - middle) < 4 * width
            behind = ((along[near] - start + 0.3 * max(shape)) / 8).clip(0, 1)
            logs[near] -= (
                depth * behind * np.exp(-0.5 * ((across[near] - middle) / width) ** 2)
            )
        lights.append(np.exp(logs))
    return np.mean(lights, axis=0)


def bent(shape: tuple[int, ...], rng: np.random.Generator, **how: Any) -> np.ndarray:
    """Return upright stripes that a round specimen bends, or that fan out widely."""
    (height, width), (y, x) = shape, np.indices(shape)
    aside, behind = x - width * rng.uniform(0.4, 0.6), y / height
    if rng.random() < 0.5:
        squeeze = (
            rng.uniform(0.2, 0.5) * behind**2 * np.exp(-((aside / width / 0.4) ** 2))
        )
    else:
        squeeze = 1 / (1 + rng.uniform(0.3, 0.6) * behind) - 1
    straight = stripe_light((height, 2 * width), rng, **how)
    columns = width + aside * (1 + squeeze)
    return ndimage.map_coordinates(straight, [y, columns], order=3, mode="nearest")


def _recorded(
    specimen: np.ndarray,
    light: np.ndarray,
    added: Any,
    names: Collection[str],
    rng: np.random.Generator,
) -> Trial:
    if "clean" in names:
        light, added = light**0, 0
    photons = rng.uniform(10, 30) / np.median(specimen) if "dim" in names else 600
    record = frames.record(specimen * light * photons, rng).astype(np.float32)
    image = np.rint(record + photons * added).astype(np.float32)
    trial = Trial(image, (record - OFFSET) / light, np.ones(image.shape, bool))
    if "canvas" in names:
        y, x = np.indices(image.shape)
        canvas = (y < rng.integers(10, 90)) | (x < rng.integers(10, 90))
        canvas |= (y > SIDE - rng.integers(250)) & (x > SIDE - rng.integers(250))
        image[canvas] = rng.choice(
            [0, 65535, np.rint(rng.uniform(0.3, 2) * image.mean())]
        )
        trial.scored &= ~canvas
    if "data bar" in names:
        height, (ink, paper) = rng.integers(30, 70), rng.permutation([0, image.max()])
        letters = (rng.random((2, SIDE // 3)) < 0.3).repeat(8, 0).repeat(3, 1)
        image[-height:], trial.scored[-height:] = paper, False
        image[-height + 8 : -height + 24][letters] = ink
    if "signed" in names:  # The background was subtracted, or the type is signed.
        shift = rng.choice([OFFSET, 32768, np.median(image)])
        trial.image, trial.offset = image - np.float32(shift), OFFSET - shift
    if "blank plane" in names:
        blank = np.rint(rng.normal(trial.offset, 1.5, image.shape))
        trial.image = np.array([blank, trial.image], np.float32)
    return trial
