"""The gain that a result applied, at each pixel."""

import numpy as np

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.numerics.arrays import Array


def gain_map(planes: Planes, result: Array) -> Array:
    """Return result over input, above the dark level, and 1 where there is no light.

    The colours along a last axis are summed.
    """
    layout, axis = planes.layout, len(planes.layout.stack)
    dark = np.array([offset.level for offset in planes.offsets], result.dtype)
    dark = dark.reshape(-1, *[1] * len(layout.space))
    colours = (slice(None),) * axis + (slice(layout.colours),)
    after = layout.arrange(result)[colours] - dark
    before = planes.image[colours].astype(after.dtype) - dark
    if summed := planes.settings.axes.channel_axis == -1:
        after, before = (part.sum(axis, keepdims=True) for part in (after, before))
    lit = np.isfinite(before) & (before > 0)
    gain = layout.restore(np.where(lit, after, 1) / np.where(lit, before, 1))
    return gain[..., 0] if summed else gain
