"""A user's script, written against release 03c96bd. It must never need a change.

Run in a folder, it writes its inputs and results there. The folder 03c96bd beside it
holds its results under that release.
"""

import json
from pathlib import Path

import numpy as np
from scipy import ndimage
from script import signatures

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis import samples
from napari_aniso_osmosis.cli import main

SIDE, PITCH, OFFSET = 200, 40, 100
ROWS, COLUMNS = np.indices((SIDE, SIDE))
RANDOM = np.random.RandomState(0)  # Its numbers are the same in every NumPy.
SPECIMEN = 2000 + 300 * ndimage.gaussian_filter(RANDOM.randn(SIDE, SIDE), 1.5)

DISTANCE = np.hypot(ROWS - 95, COLUMNS - 105)
BAND, AREA = abs(DISTANCE - 50) < 3, DISTANCE < 80
HARD = OFFSET + SPECIMEN * np.where(DISTANCE < 50, 0.5, 1)
SOFT = OFFSET + SPECIMEN * (1 - 0.5 * np.exp(-((DISTANCE / 35) ** 2)))

TILES = 1 + ROWS // PITCH * 5 + COLUMNS // PITCH
DOWN, ACROSS = ((it % PITCH + 0.5) / PITCH - 0.5 for it in (ROWS, COLUMNS))
VIGNETTE = 1 - 0.6 * (DOWN**2 + (ACROSS - 0.1) ** 2)
MOSAIC = OFFSET + SPECIMEN * VIGNETTE * RANDOM.lognormal(0, 0.1, 26)[TILES]
STRIPED = OFFSET + SPECIMEN * np.where(RANDOM.rand(SIDE) < 0.08, 0.7, 1)

COMMANDS = {
    "soft.tif": "remove soft.npy --soft area.npy --dark-level auto --no-data 7",
    "mosaic.tif": "mosaic mosaic.npy --pitch 40 --dark-level 100 "
    "--save-fields fields.tif --table gains.csv",
    "fields.ome.tif": "mosaic mosaic.npy --tiles tiles.npy --dark-level 100 "
    "--fields fields.tif --series 0",
    "chain.ome.zarr": "stripes soft.tif --strength 0",
    "stripes.png": "stripes striped.npy --angle 90 --strength 1.5 --polarity dark "
    "--mask area.npy --dark-level 100",
    "composite.tif": "stripes striped.npy --composite",
}


def calls():
    """Return the results of the calls and keywords that this release added."""
    layout = {"channel_axis": 0, "alpha": False, "spatial_axes": (1, 2), "no_data": 7}
    camera = {"dark_level": OFFSET}
    table = plugin.measure_shadows(HARD, BAND, **camera)
    stripes = {"strength": 1.5, "mask": AREA, "polarity": "dark", "spacing": (1, 1)}
    return {
        "soft": plugin.remove_shadow(
            [SOFT, SOFT], AREA, mask_kind="soft", fixed_shadow=True, **camera
        )[0],
        "auto": plugin.remove_shadow(HARD, BAND, dark_level="auto", no_data=7),
        "gains": [table[it] for it in ("region", "gain", "kept", "dark_level")],
        "mosaic": plugin.level_mosaic(MOSAIC, **camera),
        "pitch": plugin.level_mosaic([MOSAIC], (PITCH, PITCH), **layout, **camera),
        "labels": plugin.level_mosaic(MOSAIC, tiles=TILES, **camera),
        "tiles": plugin.find_tiles([MOSAIC], **layout),
        "stripes": plugin.remove_stripes(STRIPED, **camera),
        "masked": plugin.remove_stripes([STRIPED], 90, **stripes, **layout, **camera),
        "samples": [
            it()[0][0].mean()
            for it in (samples.dust, samples.vignetted, samples.striped)
        ],
    }


def write_inputs():
    """Write the files that the commands read."""
    images = {"soft": SOFT, "mosaic": MOSAIC, "striped": STRIPED, "tiles": TILES}
    for name, image in images.items():
        np.save(name, np.uint16(image))
    np.save("area", AREA)


def commands():
    """Run the commands and flags that this release added."""
    write_inputs()
    return [main([*line.split(), "-o", name]) for name, line in COMMANDS.items()]


if __name__ == "__main__":
    np.savez_compressed("calls.npz", **{k: np.float16(v) for k, v in calls().items()})
    Path("signatures.json").write_text(json.dumps(signatures(), indent=1) + "\n")
    commands()
