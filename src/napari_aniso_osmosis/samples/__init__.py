"""Images that scikit-image ships, under simulated shadows, as napari layer data."""

from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data

from .simulation import (
    blob,
    drawn_cells,
    frame_light,
    glow,
    shade,
    soft_light,
    stripe_light,
    tile_light,
)

LayerData = tuple[np.ndarray, dict[str, Any], str]


def histology() -> list[LayerData]:
    """Return stained colon glands under a tinted shadow, and its boundary."""
    image = data.immunohistochemistry()
    distance = blob(image.shape[:2], 0.28, seed=3)
    shaded = shade(image, distance < 0, (0.42, 0.45, 0.52), 1.5)
    return _layers("histology", shaded, abs(distance) < 5)


def cell() -> list[LayerData]:
    """Return a phase image of a cell, half in shadow, and the shadow's boundary."""
    image = data.cell()
    rows, columns = np.indices(image.shape)
    distance = 0.9 * (430 - columns + 0.35 * (rows - 380) + 14 * np.sin(rows / 60))
    return _layers("cell", shade(image, distance < 0, 0.45, 1.5), abs(distance) < 5)


def mosaic() -> list[LayerData]:
    """Return nine unevenly lit tiles of histology, and a label image of the tiles."""
    image = data.immunohistochemistry()[:510, :510]
    tiles = np.arange(1, 10, dtype=np.uint8).reshape(3, 3).repeat(170, 0).repeat(170, 1)
    light = np.array([0, 1.0, 0.7, 0.85, 0.6, 0.9, 0.55, 0.8, 0.65, 0.95])
    return _layers("mosaic", image * light[tiles, None], tiles, "tiles")


def dust() -> list[LayerData]:
    """Return a retina under a shadow with no edge, and an area that holds it."""
    image = data.retina()[150:790, 600:1240]
    light, area = soft_light(image.shape[:2], np.random.default_rng(0))
    return _layers("retina", image * light[..., None], area, "area")


def vignetted() -> list[LayerData]:
    """Return histology as a mosaic of vignetted tiles, each with its own gain."""
    image = data.immunohistochemistry()
    light, _ = tile_light(image.shape[:2], np.random.default_rng(2), 96, 0.08)
    shown = {"name": "mosaic (simulated vignetting)", "rgb": True}
    return [
        (
            np.rint(image * (light / light.max())[..., None]).astype(np.uint8),
            shown,
            "image",
        )
    ]


def striped() -> list[LayerData]:
    """Return a retina behind absorbers, whose shadows run at a slant."""
    image = 1.6 * data.retina()[300:940, 500:1140, 1]
    light = stripe_light(image.shape, np.random.default_rng(0), 100)
    shown = {"name": "retina (simulated stripes)"}
    return [(np.rint(image * light).clip(0, 255).astype(np.uint8), shown, "image")]


def frames() -> list[LayerData]:
    """Return 24 fields of histology, all under one vignette and the same dust."""
    image, rng = data.immunohistochemistry()[..., 1], np.random.default_rng(0)
    light, fields = frame_light((256, 256), rng, 4), []
    for top, left in rng.integers(0, 257, (24, 2)):
        fields.append(np.rot90(image[top:, left:][:256, :256], int(rng.integers(4))))
    lit = np.array(fields) * light / light.max()
    shown = {"name": "fields (simulated vignette and dust)"}
    return [(np.rint(lit).astype(np.uint8), shown, "image")]


def bleaching() -> list[LayerData]:
    """Return a time-lapse that bleaches and flickers, while its cell brightens."""
    image, rng = data.cell()[180:564, 150:534] * 1.0, np.random.default_rng(0)
    times = np.linspace(0, 1, 30)[:, None, None]
    the_cell = shade(np.ones(image.shape), image > 130, 2, 4) - 1
    light = (0.3 + 0.7 * np.exp(-3 * times)) * rng.lognormal(0, 0.04, times.shape)
    planes = rng.poisson(8 * image * (0.6 + 0.4 * times) ** the_cell * light)
    shown = {"name": "time-lapse (simulated bleaching)", "contrast_limits": (0, 2040)}
    return [(planes.astype(np.uint16), shown, "image")]


def plate() -> list[LayerData]:
    """Return two channels of 24 fields of drawn cells, on a camera offset of 100.

    The reporter varies by 5% from cell to cell. It is 1.3 times as bright in the last
    12 fields, which stand for treated wells.
    """
    rng, shape = np.random.default_rng(0), (256, 256)
    lights = np.array([frame_light(shape, rng, 2) for _ in range(2)])
    rows, columns = np.indices(shape)
    cells = np.zeros((24, 2, *shape))
    for number, field in enumerate(cells):
        places = 32 * np.argwhere(rng.random((9, 9)) < 0.5) + rng.uniform(-16, 16, 2)
        for row, column in places + rng.uniform(-5, 5, places.shape):
            nucleus = np.hypot(rows - row, columns - column) < rng.uniform(6, 9)
            reporter = (1000 if number < 12 else 1300) * rng.normal(1, 0.05)
            field[:, nucleus] = [[rng.uniform(1200, 1800)], [reporter]]
    photons = (150 + ndimage.gaussian_filter(cells, (0, 0, 1, 1))) * lights
    counts = 100 + rng.poisson(photons) + rng.normal(0, 1.5, photons.shape)
    channels = np.rint(counts).astype(np.uint16).swapaxes(0, 1)
    looks = {"nuclei": "magenta", "reporter": "green"}
    return [
        (channel, {"name": name, "colormap": colour, "blending": "additive"}, "image")
        for channel, (name, colour) in zip(channels, looks.items(), strict=True)
    ]


def hazy() -> list[LayerData]:
    """Return small and large drawn cells on an uneven glow, and an offset of 100."""
    rng, shape = np.random.default_rng(0), (512, 512)
    cells = np.maximum(
        drawn_cells(shape, rng, 7, 0.1), drawn_cells(shape, rng, 32, 0.08)
    )
    counts = 100 + rng.poisson(900 * cells + 50 + 800 * glow(shape, rng, 60))
    shown = {"name": "cells (simulated haze)", "contrast_limits": (0, 1500)}
    return [(counts.astype(np.uint16), shown, "image")]


def uneven() -> list[LayerData]:
    """Return one picture of histology, under a white lamp that is off centre."""
    rows, columns = np.mgrid[-1:1:512j, -1:1:512j]
    light = np.exp(-0.4 * ((rows - 0.2) ** 2 + (columns - 0.3) ** 2))
    image = np.rint(data.immunohistochemistry() * light[..., None])
    shown = {"name": "histology (simulated uneven lamp)", "rgb": True}
    return [(image.astype(np.uint8), shown, "image")]


def paint_look() -> dict[str, Any]:
    """Return the keywords of Labels in colours that tissue and grey images lack."""
    colours = ["transparent", "cyan", "lime", "yellow", "dodgerblue", "magenta"]
    return {"colormap": [*colours, "orange", "red", "white", "teal"], "opacity": 0.5}


def _layers(
    name: str, image: np.ndarray, mask: np.ndarray, kind: str = "boundary"
) -> list[LayerData]:
    shown = {"name": f"{name} (simulated shadow)", "rgb": image.ndim == 3}
    return [
        (np.rint(image).astype(np.uint8), shown, "image"),
        (mask.astype(np.uint8), {"name": f"{name} {kind}", **paint_look()}, "labels"),
    ]
