"""The public calls."""

from .chains import repeat_steps
from .experiments import (
    estimate_flat_field,
    flatten_field,
    level_stack,
    load_flat_field,
    save_flat_field,
)
from .pictures import find_tiles, level_mosaic, remove_stripes
from .shadow import (
    estimate_orientation,
    evolve,
    find_shadow,
    measure_shadows,
    osmosis_energy,
    osmosis_operator,
    outline,
    remove_shadow,
)

__all__ = [
    "estimate_flat_field",
    "estimate_orientation",
    "evolve",
    "find_shadow",
    "find_tiles",
    "flatten_field",
    "level_mosaic",
    "level_stack",
    "load_flat_field",
    "measure_shadows",
    "osmosis_energy",
    "osmosis_operator",
    "outline",
    "remove_shadow",
    "remove_stripes",
    "repeat_steps",
    "save_flat_field",
]
