"""A user's script, written against release 7291afb. It must never need a change.

Run in a folder, it writes its inputs and results there. The files beside it are its
results under that release.
"""

import inspect
import json
import warnings
from pathlib import Path

import numpy as np

import napari_aniso_osmosis as plugin
from napari_aniso_osmosis import samples
from napari_aniso_osmosis.cli import main

ROWS, COLUMNS = np.indices((30, 36))
DISTANCE = np.hypot(ROWS - 15, COLUMNS - 17) - 8
GREY = 9 + (900 + 90 * np.sin(ROWS / 2 + COLUMNS / 3)) * np.where(DISTANCE < 0, 0.5, 1)
BAND, FILLED = abs(DISTANCE) < 2, DISTANCE < 0
COMMANDS = {
    "result.tif": "--boundary edge.npy --preset paper --dark-level 9 --no-keep-texture",
    "result.png": "--regions filled.npy --width 4 --reference 1,1 --dtype uint16",
    "result.zarr": "--boundary edge.npy --mask-kind boundary --keep-texture --no-alpha",
    "folder": "--boundary edge.npy --format tif --spatial-ndim 2 --overwrite",
}


def calls():
    """Return the results of every call, with every keyword."""
    layout = {"channel_axis": 0, "alpha": False, "spatial_ndim": 2}
    layout |= {"spatial_axes": (1, 2), "spacing": (1, 2), "dark_level": (9, 9)}
    directions = {"method": "tensor_voting", "sigma": 1, "rho": 3, "scales": (4, 8)}
    model = {"preset": "paper", "epsilon": 0.1, "coupling": 0.5, **directions}
    mask = {"reference": (1, 1), "mask_kind": "regions", "width": 4, "robust": False}
    steps = {"integrator": "leja", "tau": 5, "final_time": 10, "stop_tolerance": 1e-9}
    pair, everything = np.stack([GREY, GREY]), layout | model | mask
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recognised = plugin.remove_shadow(GREY, FILLED)
    return {
        "default": plugin.remove_shadow(GREY, BAND, keep_texture=True),
        "recognised": recognised,
        "warned": any(issubclass(it.category, plugin.OsmosisWarning) for it in caught),
        "keywords": plugin.remove_shadow(
            pair, FILLED, orientation=(0, 1), **everything
        ),
        "guided": plugin.remove_shadow(
            GREY, None, guide=ROWS + 9.0, preset="isotropic"
        ),
        "steps": [it for _, it in plugin.evolve(pair, FILLED, **steps, **everything)],
        "times": [it for _, it in plugin.evolve(GREY, BAND, [3, np.inf], **model)],
        "field": abs(plugin.estimate_orientation(pair, BAND, **layout, **directions)),
        "operator": plugin.osmosis_operator(GREY, BAND, **model).diagonal(),
        "energy": plugin.osmosis_energy(GREY, ROWS + 9.0, BAND, **model),
        "outline": plugin.outline(FILLED, GREY, dark_level=9),
        "samples": [
            it()[0][0].mean()
            for it in (samples.cell, samples.histology, samples.mosaic)
        ],
        "catchable": issubclass(plugin.ConvergenceError, ArithmeticError),
    }


def signatures():
    """Return the parameters of each call, with their kinds and defaults."""
    members = inspect.getmembers(plugin, inspect.isfunction)
    return {
        name: {
            it.name: f"{'keyword' if it.kind == it.KEYWORD_ONLY else at} {it.default!r}"
            for at, it in enumerate(inspect.signature(call).parameters.values())
        }
        for name, call in members
    }


def commands():
    """Write the inputs, and run the command with every flag."""
    for name, data in {
        "image": np.uint16(GREY),
        "edge": BAND,
        "filled": FILLED,
    }.items():
        np.save(name, data)
    np.save("pair", np.stack([GREY, GREY]))
    lines = [f"image.npy {flags} -o {name}" for name, flags in COMMANDS.items()]
    lines.append("pair.npy --boundary edge.npy --channel-axis 0 --alpha --output a.tif")
    return [main(["remove", *line.split()]) for line in lines]


if __name__ == "__main__":
    np.savez_compressed("calls.npz", **{k: np.float32(v) for k, v in calls().items()})
    Path("signatures.json").write_text(json.dumps(signatures(), indent=1) + "\n")
    commands()
