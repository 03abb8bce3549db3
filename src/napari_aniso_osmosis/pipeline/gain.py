"""What a result has changed at each pixel: its gain, or what was subtracted.

The colours along a last axis give one map together.
"""

import numpy as np

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.numerics.arrays import Array


def gain_map(planes: Planes, result: Array) -> Array:
    """Return result over input, above the dark level, and 1 where there is no light."""
    before, after = _lights(planes, result)
    lit = np.isfinite(before) & (before > 0)
    return _restored(planes, np.where(lit, after, 1) / np.where(lit, before, 1))


def subtracted_map(planes: Planes, result: Array) -> Array:
    """Return input less result, and 0 where there is no data."""
    before, after = _lights(planes, result)
    known = np.isfinite(before)
    return _restored(planes, np.where(known, before, 0) - np.where(known, after, 0))


def _lights(planes: Planes, result: Array) -> tuple[Array, Array]:
    """Return the arranged input and result, less the dark level."""
    layout, axis = planes.layout, len(planes.layout.stack)
    dark = np.array([offset.level for offset in planes.offsets], result.dtype)
    dark = dark.reshape(-1, *[1] * len(layout.space))
    colours = (slice(None),) * axis + (slice(layout.colours),)
    after = layout.arrange(result)[colours] - dark
    before = planes.image[colours].astype(after.dtype) - dark
    if planes.settings.axes.channel_axis == -1:
        return before.mean(axis, keepdims=True), after.mean(axis, keepdims=True)
    return before, after


def _restored(planes: Planes, arranged: Array) -> Array:
    restored = planes.layout.restore(arranged)
    return restored[..., 0] if planes.settings.axes.channel_axis == -1 else restored
