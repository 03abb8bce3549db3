"""Estimate the structures' direction, as a field or as a few vectors to show."""

from math import prod

import numpy as np

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.threads import all_cores

from ..orientation.strokes import thin_out
from .estimate import estimate_shadows
from .osmosis import Osmosis

_PIXELS_AT_ONCE = 2**20  # memory against calls
# Vectors in a window and across a screen, and the least gap between them in half widths
# of the band and in pixels. Closer ones show more, and clutter.
_MOST_VECTORS, _ACROSS_SCREEN, _SCREEN, _GAP_OF_BAND, _LEAST_GAP = 400, 45, 2000, 1.3, 6


def direction_field(planes: Planes) -> np.ndarray:
    """Return a unit vector at each pixel, and zeros on planes with no boundary."""
    layout, estimate = planes.layout, estimate_shadows(planes, whole_planes=True)
    shape = (*layout.stack, *layout.space, len(layout.space))
    memory.require(
        4 * prod(shape), "The orientation field", "Estimate one plane at a time."
    )
    field = np.zeros(shape, np.float32)
    with all_cores():
        for piece in estimate.pieces:
            block = planes.read(piece, estimate.companions)
            osmosis = Osmosis(block, planes.settings, literal=True)
            vectors = field[piece.plane].reshape(-1, shape[-1])
            for start in range(0, len(vectors), _PIXELS_AT_ONCE):
                pixels = np.arange(start, min(start + _PIXELS_AT_ONCE, len(vectors)))
                vectors[pixels] = osmosis.structure(pixels).direction
    order = np.argsort([*layout.stack_axes, *layout.spatial_axes])
    return field.transpose([*order, len(order)])


def direction_strokes(planes: Planes) -> np.ndarray:
    """Return (N, 2, D) vectors along the band, over the stack and then space."""
    found, steps, estimate = [], planes.settings.axes.steps, estimate_shadows(planes)
    for piece in estimate.pieces:
        with all_cores():
            osmosis = Osmosis(planes.read(piece, estimate.companions), planes.settings)
            regions = osmosis.regions
            direction = osmosis.structure(regions.pixels).direction
        points = np.argwhere(regions.band) + piece.window.corner
        extent = len(points) / (2 * regions.half_width)
        gap = max(
            (extent / _MOST_VECTORS) ** (1 / (len(steps) - 1)),
            _GAP_OF_BAND * regions.half_width,
            min(max(regions.shape), _SCREEN) / _ACROSS_SCREEN,
            _LEAST_GAP,
        )
        strokes = thin_out(points * steps, direction, regions.depth, gap) / steps
        stack = np.zeros((len(strokes), 2, len(piece.plane)))
        stack[:, 0] = piece.plane
        found.append(np.concatenate([stack, strokes], axis=-1))
    return np.concatenate(found)
