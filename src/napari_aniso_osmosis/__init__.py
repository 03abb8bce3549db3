"""Remove shadows and brightness steps from scientific images by anisotropic osmosis."""

from .api import (
    estimate_orientation,
    evolve,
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

__all__ = [
    "ConvergenceError",
    "OsmosisWarning",
    "estimate_orientation",
    "evolve",
    "find_tiles",
    "level_mosaic",
    "measure_shadows",
    "osmosis_energy",
    "osmosis_operator",
    "outline",
    "remove_shadow",
    "remove_stripes",
]
