"""Turn a run's pictures into the result layer, and the gain layer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils import Colormap

from ..pipeline.arrays import Array
from ..pipeline.assembly import gain_map
from ..pipeline.job import Job
from ..pipeline.streaming import Picture, stream
from ..settings import PACKAGE, Settings
from .geometry import full_resolution
from .outputs import GAIN, RESULT, Outputs, look, placement, pyramid
from .request import Request
from .showing import reselect

FINISHED, TIMES = f"{PACKAGE}:finished", f"{PACKAGE}:times"
_UNFINISHED = " (unfinished)"
_DIVERGING = Colormap(["#2166ac", "white", "#b2182b"], name="gain")


@dataclass(frozen=True)
class Update:
    """A picture as layer data. `times` are those of kept steps."""

    picture: Picture
    data: Any
    times: list[float] | None
    gain: Any = None


def updates(
    request: Request, earlier: Image | None, *, keep_steps: bool, gain: bool
) -> Iterator[Update]:
    """Return the work of a run, for any thread.

    A run on one plane keeps the planes that such runs put into the `earlier` result.
    """
    levels = list(request.image.data) if request.image.multiscale else None
    others = None
    if earlier is not None and request.settings.plane and not keep_steps:
        by_plane = Settings.from_json(earlier.metadata[PACKAGE]).plane
        if by_plane and full_resolution(earlier).shape == request.data.shape:
            others = full_resolution(earlier)
            levels = levels and list(earlier.data)
            request.notes.append("The other planes are as earlier runs left them.")

    def generate() -> Iterator[Update]:
        job = request.job()
        steps: dict[float, Array] = {}
        merged = None if others is None else job.layout.arrange(others.copy())
        for picture in stream(job, request.shown, every_step=keep_steps):
            data, gains = picture.image, None
            if merged is not None:
                merged[request.shown] = job.layout.arrange(data)[request.shown]
                data = job.layout.restore(merged)
            if gain and picture.report is not None:
                gains = gain_map(job, data)
            if keep_steps:
                steps[picture.time] = data
                data = np.stack(list(steps.values()))
            elif levels and len(levels) > 1:
                data = pyramid(data, levels, _changed_boxes(job))
            yield Update(picture, data, list(steps) or None, gains)

    return generate()


def show(update: Update, request: Request, outputs: Outputs, viewer: Viewer) -> Image:
    """Put an update into the viewer, and return the result layer."""
    source, selected = request.image, list(viewer.layers.selection)
    options = look(source) | placement(source, steps=update.times is not None)
    options |= {"rgb": source.rgb, "multiscale": isinstance(update.data, list)}
    result = outputs.put(
        source, RESULT, "image", update.data, request.settings, **options
    )
    result.metadata[FINISHED] = update.picture.report is not None
    if update.times:
        result.metadata[TIMES] = update.times
        viewer.dims.set_point(viewer.dims.ndim - result.ndim, len(update.times) - 1)
    if report := update.picture.report:
        mark(result)
        # The slider must reach what relighting made brighter.
        low, high = source.contrast_limits_range
        gains = [1, *(region.gain for region in report.regions)]
        limits = result.contrast_limits
        result.contrast_limits_range = (
            min(low, limits[0]),
            max(high * min(max(gains), 4), high, limits[1]),
        )
    if source.rgb:  # napari would draw floats above 1 as white.
        result.thumbnail = source.thumbnail
    if update.gain is not None:
        span = 1.25 * max(0.1, *(abs(gain - 1) for gain in gains))
        limits = 1 - span, 1 + span
        shown = {"colormap": _DIVERGING, "contrast_limits": limits, "rgb": False}
        layer = outputs.put(
            source, GAIN, "image", update.gain, request.settings, **shown
        )
        layer.contrast_limits = limits
    if selected:
        reselect(viewer.layers, selected)
    return result


def mark(result: Image) -> None:
    """Make a result's name say whether its run was finished."""
    name = result.name.replace(_UNFINISHED, "")
    result.name = name if result.metadata.get(FINISHED) else name + _UNFINISHED


def _changed_boxes(job: Job) -> list[tuple[slice, ...]]:
    layout, boxes = job.layout, []
    for piece in job.pieces:
        box = [slice(0, length) for length in layout.shape]
        cuts = [*(slice(at, at + 1) for at in piece.plane), *piece.window.box]
        axes = [*layout.stack_axes, *layout.spatial_axes]
        for axis, cut in zip(axes, cuts, strict=True):
            box[axis] = cut
        boxes.append(tuple(box))
    return boxes
