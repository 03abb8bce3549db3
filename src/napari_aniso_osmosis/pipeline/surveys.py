"""The jobs that look at an image without correcting it: outlines and orientation."""

from math import prod

import numpy as np

from ..boundary.brightness import log_brightness
from ..boundary.outline import outline_labels
from ..compute.threads import all_cores
from ..orientation.strokes import thin_out
from . import memory
from .arrays import Array, is_lazy
from .assembly import paste
from .job import Job
from .scene import Scene

_PIXELS_AT_ONCE = 2**20
_MOST_VECTORS = 400  # in one window


def outlines(job: Job, *, measure: bool) -> Array:
    """Return the band around the mask's labels, with the image's axes but channels."""
    layout = job.layout
    shape = (*layout.stack, 1, *layout.space)
    if is_lazy(job.mask) or is_lazy(job.image):
        import dask.array as da

        base = da.zeros(
            shape,
            dtype=bool,
            chunks=(1,) * (len(layout.stack) + 1) + ("auto",) * len(layout.space),
        )
    else:
        base = np.zeros(shape, bool)
    patches = []
    with all_cores():
        for piece in job.pieces:
            cutout, brightness = job.load(piece), None
            if measure:
                channels = Scene(cutout, job.settings).channels
                brightness = log_brightness([channel.positive for channel in channels])
            patches.append(
                (
                    piece,
                    outline_labels(cutout.mask, brightness, job.settings.width)[None],
                )
            )
    band = paste(job, patches, base)
    return band if layout.channel_axis is None else band.squeeze(layout.channel_axis)


def direction_field(job: Job) -> np.ndarray:
    """Return a unit vector at each pixel, and zeros on planes with no boundary."""
    layout, pieces = job.layout, job.pieces
    shape = (*layout.stack, *layout.space, len(layout.space))
    memory.require(
        4 * prod(shape), "The orientation field", "Estimate one plane at a time."
    )
    field = np.zeros(shape, np.float32)
    with all_cores():
        for piece in pieces:
            scene = Scene(job.load(piece), job.settings, literal=True)
            vectors = field[piece.plane].reshape(-1, shape[-1])
            for start in range(0, len(vectors), _PIXELS_AT_ONCE):
                pixels = np.arange(start, min(start + _PIXELS_AT_ONCE, len(vectors)))
                vectors[pixels] = scene.structure(pixels).direction
    order = np.argsort([*layout.stack_axes, *layout.spatial_axes])
    return field.transpose([*order, len(order)])


def direction_strokes(job: Job) -> np.ndarray:
    """Return (N, 2, D) vectors along the band, over the stack and then space."""
    found, steps = [], job.settings.steps
    for piece in job.pieces:
        with all_cores():
            scene = Scene(job.load(piece), job.settings)
            regions = scene.regions
            direction = scene.structure(regions.pixels).direction
        points = (
            np.transpose(np.unravel_index(regions.pixels, regions.shape))
            + piece.window.corner
        )
        extent = len(points) / (2 * regions.half_width)
        gap = max(
            (extent / _MOST_VECTORS) ** (1 / (len(steps) - 1)),
            1.3 * regions.half_width,
            min(max(regions.shape), 2000) / 45,
            6,
        )
        strokes = thin_out(points * steps, direction, regions.depth, gap) / steps
        planes = np.zeros((len(strokes), 2, len(piece.plane)))
        planes[:, 0] = piece.plane
        found.append(np.concatenate([planes, strokes], axis=-1))
    return np.concatenate(found)
