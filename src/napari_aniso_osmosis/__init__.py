"""Remove shadows and brightness steps from scientific images by anisotropic osmosis."""

from .api import (
    estimate_orientation,
    evolve,
    estimate_flat_field,
    flatten_field,
    level_stack,
    load_flat_field,
    save_flat_field,
    find_tiles,
    level_mosaic,
    measure_shadows,
    osmosis_energy,
    osmosis_operator,
    outline,
    remove_shadow,
    remove_stripes,
)
from .errors import ConvergenceError, OsmosisWarning
from .shading.field import FlatField

__all__ = [
    "ConvergenceError",
    "OsmosisWarning",
    "estimate_orientation",
    "evolve",
    "FlatField",
    "estimate_flat_field",
    "flatten_field",
    "level_stack",
    "load_flat_field",
    "save_flat_field",
    "find_tiles",
    "level_mosaic",
    "measure_shadows",
    "osmosis_energy",
    "osmosis_operator",
    "outline",
    "remove_shadow",
    "remove_stripes",
]
