"""Correct uneven light in microscopy and other scientific images."""

from .api.chains import repeat_steps
from .api.experiment import open_experiment
from .api.flat import (
    estimate_flat_field,
    flatten_field,
    load_flat_field,
    save_flat_field,
)
from .api.haze import subtract_haze
from .api.mosaic import find_tiles, level_mosaic
from .api.shadow import (
    estimate_orientation,
    evolve,
    find_shadow,
    measure_shadows,
    osmosis_energy,
    osmosis_operator,
    outline,
    remove_shadow,
)
from .api.stack import level_stack
from .api.stripes import remove_stripes
from .api.tiles import level_tiles, stitch_tiles
from .core.errors import OsmosisWarning
from .corrections.shading.field import FlatField
from .numerics.solvers import ConvergenceError

__all__ = [
    "ConvergenceError",
    "FlatField",
    "OsmosisWarning",
    "estimate_flat_field",
    "estimate_orientation",
    "evolve",
    "find_shadow",
    "find_tiles",
    "flatten_field",
    "level_mosaic",
    "level_stack",
    "level_tiles",
    "load_flat_field",
    "measure_shadows",
    "open_experiment",
    "osmosis_energy",
    "osmosis_operator",
    "outline",
    "remove_shadow",
    "remove_stripes",
    "repeat_steps",
    "save_flat_field",
    "stitch_tiles",
    "subtract_haze",
]
