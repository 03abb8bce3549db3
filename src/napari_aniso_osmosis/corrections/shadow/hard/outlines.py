"""Outline filled regions on every plane, and correct nothing."""

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.core.image.canvas import Canvas
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Piece, Planes
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy
from napari_aniso_osmosis.numerics.threads import all_cores

from ..edges.regions import FoundShadows
from .boundary.outline import outline_labels
from .estimate import estimate_shadows
from .osmosis import Osmosis


def paint_for(planes: Planes, found: FoundShadows, plane: Plane) -> np.ndarray:
    """Return the (N, 2) pixels of a band round found shadows, or of soft areas."""
    if not found.patches:
        return np.zeros((0, 2), int)
    window, region = found.together()
    if not found.is_soft:
        light = np.nan_to_num(planes.read(Piece(plane, window), {}).values)
        light = (light - min(light.min(), 0)) / (abs(light).mean() + 1e-30)
        region = outline_labels(region, log_brightness(list(light)), None)
    return np.argwhere(region) + window.corner


def outlines(planes: Planes, *, measure: bool) -> Array:
    """Return the band around the mask's labels, with the image's axes but channels."""
    layout, settings, estimate = (
        planes.layout,
        planes.settings,
        estimate_shadows(planes),
    )
    shape = (*layout.stack, 1, *layout.space)
    if is_lazy(planes.mask) or is_lazy(planes.image):
        import dask.array as da

        chunks = [1] * (len(layout.stack) + 1) + ["auto"] * len(layout.space)
        canvas = Canvas(layout, da.zeros(shape, dtype=bool, chunks=chunks))
    else:
        canvas = Canvas(layout, np.zeros(shape, bool))
    with all_cores():
        for piece in estimate.pieces:
            osmosis = Osmosis(planes.read(piece, estimate.companions), settings)
            images = [channel.positive for channel in osmosis.channels]
            brightness = log_brightness(images) if measure else None
            canvas.put(
                piece, outline_labels(osmosis.mask, brightness, settings.kind.width)
            )
    band = canvas.image()
    return band if layout.channel_axis is None else band.squeeze(layout.channel_axis)
