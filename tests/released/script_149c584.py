"""A user's script, written against release 149c584. It must never need a change.

Run in a folder, it writes its inputs and results there. The folder 149c584 beside it
holds its results under that release.
"""

import json
from pathlib import Path

import numpy as np
from scipy import ndimage
from script import signatures
from script_03c96bd import AREA, BAND, HARD, MOSAIC, OFFSET, SOFT, SPECIMEN, STRIPED

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis import samples
from napari_aniso_osmosis.cli import main

RANDOM = np.random.RandomState(1)  # Its numbers are the same in every NumPy.
SIDE = 48
VIEWS = 2000 + 600 * ndimage.gaussian_filter(RANDOM.randn(16, SIDE, SIDE), (0, 1, 1))
DOWN, ACROSS = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
VIGNETTE = 1 / (1 + 0.2 * (DOWN**2 + (ACROSS - 0.2) ** 2)) ** 2
FRAMES = OFFSET + VIEWS * VIGNETTE
FADE = np.exp(-np.arange(8) / 10)[:, None, None]
MOVIE = OFFSET + VIEWS[0] * FADE
STEADY = ACROSS < 0.5
LINE_NOISE = OFFSET + SPECIMEN * np.where(AREA, 2, 0.5) + 60 * RANDOM.randn(200, 1)

COMMANDS = {
    "clicked.tif": "remove hard.npy --click 95,105 --lit 5,5 --snap --keep-texture "
    "--threads 1",
    "toned.tif": "remove hard.npy --boundary band.npy --tone fitted --same-in planes",
    "soft.tif": "remove soft.npy --soft area.npy --same-in channels",
    "flat.ome.tif": "flatten frames.npy --dust never --dark-level 100 "
    "--save-fields fields.tif",
    "measured.tif": "flatten movie.npy --flat bright.npy --dark dark.npy",
    "known.tif": "flatten movie.npy --fields fields.tif",
    "stack.tif": "stack movie.npy --axis 0 --mask steady.npy --dark-level 100 "
    "--table gains.csv",
    "chain.ome.zarr": "stack known.tif --dark-level 100",
    "mosaic.tif": "mosaic mosaic.npy --dark-level 100",
    "stripes.tif": "stripes striped.npy --dark-level 100",
    "added.tif": "stripes lines.npy --model additive --angle 0,45 --dark-level 100",
    "repeated.tif": "repeat movie.npy --settings chain.ome.zarr --fields fields.tif",
    "stack.mrc": "stack movie.npy --dark-level 100",
}


def calls():
    """Return the results of the calls and keywords that this release added."""
    camera = {"dark_level": OFFSET}
    field = plugin.estimate_flat_field(list(FRAMES), dust="never", **camera)
    plugin.save_flat_field("own.tif", field)
    given = plugin.FlatField(VIGNETTE[None], OFFSET, channel_axis=0, channels=["GFP"])
    measured = plugin.FlatField.from_references(OFFSET + 900 * VIGNETTE, OFFSET)
    record = {"format": "napari-aniso-osmosis", "format_version": 3}
    record |= {"correction": "stack", "settings": camera}
    shadow = {"snap": True, "tone": "linear", "same_in": "both"}
    lines = [[(20, 30), (150, 30)], [(20, 120), (150, 120)]]
    return {
        "field": 1000 * field.flat,
        "facts": [field.dark.mean(), len(field.uncertainty), len(given.channels)],
        "flattened": plugin.flatten_field(FRAMES, **camera)[0],
        "loaded": plugin.flatten_field(FRAMES, plugin.load_flat_field("own.tif"))[1],
        "given": plugin.flatten_field(FRAMES[:1], given, channel_axis=0),
        "measured": 1000 * measured.by_channel()[0],
        "levelled": plugin.level_stack(MOVIE, 0, mask=STEADY, **camera)[-1],
        "repeated": plugin.repeat_steps(MOVIE, json.dumps(record), masks=[])[-1],
        "found": plugin.find_shadow(HARD, [(95, 105)], lit=[(5, 5)]),
        "snapped": plugin.remove_shadow(HARD, BAND, **shadow),
        "added": plugin.remove_stripes(LINE_NOISE, [0], model="additive", **camera),
        "steered": plugin.remove_stripes(STRIPED, lines=lines, **camera),
        "samples": [
            sample()[0][0].mean()
            for sample in (samples.frames, samples.bleaching, samples.plate)
        ],
    }


def write_inputs():
    """Write the files that the commands read."""
    images = {"hard": HARD, "soft": SOFT, "mosaic": MOSAIC, "striped": STRIPED}
    images |= {"frames": FRAMES, "movie": MOVIE, "lines": LINE_NOISE}
    images |= {"bright": OFFSET + 900 * VIGNETTE, "dark": OFFSET + 0 * VIGNETTE}
    for name, image in images.items():
        np.save(name, np.uint16(image))
    for name, mask in {"band": BAND, "area": AREA, "steady": STEADY}.items():
        np.save(name, mask)


def commands():
    """Run the commands and flags that this release added."""
    write_inputs()
    return [main([*line.split(), "-o", name]) for name, line in COMMANDS.items()]


if __name__ == "__main__":
    np.savez_compressed("calls.npz", **{k: np.float16(v) for k, v in calls().items()})
    Path("signatures.json").write_text(json.dumps(signatures(), indent=1) + "\n")
    commands()
