"""Turn a run's pictures into the result layer, and the gain layer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils import Colormap

from ...compute.arrays import Array, as_lazy
from ...image.planes import Planes
from ...light import Estimate
from ...report import Report
from ...run.gain import gain_map
from ...run.run import Run
from ...settings import PACKAGE, Settings
from .outputs import GAIN, RESULT, Outputs, look
from .request import Request
from .transforms import copy_transform, full_resolution
from .visibility import keep_alike, keeping_selection, select

FINISHED, TIMES, GAINS = (f"{PACKAGE}:{it}" for it in ("finished", "times", "gains"))
_UNFINISHED = " (unfinished)"
_SECONDS_BETWEEN_PLANES = 0.3  # drawing more often would slow the run
_DIVERGING = Colormap(["#2166ac", "white", "#b2182b"], name="gain")


@dataclass(frozen=True)
class Update:
    """The image at one moment, as layer data. The last update has the report."""

    data: Any
    times: list[float] | None  # of the steps that are kept
    doing: str
    share: float
    report: Report | None = None
    gain: Any = None


def updates(
    request: Request,
    estimate: Callable[[Planes], Estimate],
    earlier: Image | None,
    keep_steps: bool,
    gain: bool,
) -> Iterator[Update]:
    """Return the work of a run, for any thread.

    A run on one plane keeps the planes that such runs put into the `earlier` result.
    """
    levels = list(request.image.data) if request.image.multiscale else None
    others = None
    if earlier is not None and request.settings.axes.plane and not keep_steps:
        by_plane = Settings.from_json(earlier.metadata[PACKAGE]).axes.plane
        if by_plane and full_resolution(earlier).shape == request.data.shape:
            others = full_resolution(earlier)
            levels = levels and list(earlier.data)
            request.notes.append("The other planes are as earlier runs left them.")

    def generate() -> Iterator[Update]:
        planes = request.planes()
        run, layout = Run(planes, estimate(planes)), planes.layout
        steps: dict[float, Array] = {}
        merged = None if others is None else layout.arrange(others.copy())

        def update(doing: str, share: float, report: Report | None = None) -> Update:
            data = run.picture()
            if merged is not None:
                merged[request.shown] = layout.arrange(data)[request.shown]
                data = layout.restore(merged)
            gains = gain_map(planes, data) if gain and report else None
            coarser = run.estimate.coarser if merged is None else None
            if keep_steps:
                steps[time] = data
                data = np.stack(list(steps.values()))
            elif levels and coarser:  # Each level is relit alone, so that it is quick.
                smaller = [planes.coarser(level) for level in levels[1:]]
                relit = [Run(it, coarser(it)).later() for it in smaller]
                data = [as_lazy(data), *relit]
                if gains is not None:
                    gains = [as_lazy(gains), *map(gain_map, smaller, relit)]
            elif levels and len(levels) > 1:
                data = pyramid(data, levels, _changed_boxes(run))
            return Update(data, list(steps) or None, doing, share, report, gains)

        count = len({piece.plane for piece in run.estimate.pieces})
        exact = keep_steps or not request.settings.time.ends_at_steady_state
        for step, time in enumerate(run.watch(request.shown, every_step=keep_steps), 1):
            if time < np.inf:  # The number of steps is not known beforehand.
                moment = f"t = {time:g}" if exact else f"step {step}"
                yield update(f"Relighting, {moment}", (1 - np.exp(-step / 3)) / count)
        shown_at = monotonic() if run.estimate.stepless else -np.inf
        for share in run.finish():
            if monotonic() > shown_at + _SECONDS_BETWEEN_PLANES:
                yield update(f"Plane {round(share * count) + 1} of {count}", share)
                shown_at = monotonic()
        yield update("", 1, run.report())

    return generate()


def show(update: Update, request: Request, outputs: Outputs, viewer: Viewer) -> Image:
    """Put an update into the viewer, and return the result layer."""
    source = request.image
    earlier = outputs.get(source, RESULT)
    with keeping_selection(viewer.layers):
        result = _show(update, request, outputs, viewer)
    if result is not earlier:
        keep_alike(source, result)
        if set(viewer.layers.selection) <= {source}:
            select(viewer.layers, [result])
    return result


def _show(update: Update, request: Request, outputs: Outputs, viewer: Viewer) -> Image:
    source = request.image
    options = look(source) | copy_transform(source, steps=update.times is not None)
    options |= {"rgb": source.rgb, "multiscale": isinstance(update.data, list)}
    result = outputs.put(
        source, RESULT, "image", update.data, request.settings, **options
    )
    result.metadata.pop(GAINS, None)
    result.metadata[FINISHED] = update.report is not None
    if update.times:
        result.metadata[TIMES] = update.times
        viewer.dims.set_point(viewer.dims.ndim - result.ndim, len(update.times) - 1)
    if report := update.report:
        mark(result)
        layout = request.layout
        result.metadata[GAINS] = report.table(len(layout.stack), len(layout.space))
        # The slider must reach what relighting made brighter.
        low, high = source.contrast_limits_range
        gains = [1, *(it.gain for it in report.gains)]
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
        shown: dict[str, Any] = {
            "colormap": _DIVERGING,
            "contrast_limits": limits,
            "rgb": False,
        }
        shown["multiscale"] = isinstance(update.gain, list)
        layer = outputs.put(
            source, GAIN, "image", update.gain, request.settings, **shown
        )
        layer.contrast_limits = limits
    return result


def mark(result: Image) -> None:
    """Make a result's name say whether its run was finished."""
    name = result.name.replace(_UNFINISHED, "")
    result.name = name if result.metadata.get(FINISHED) else name + _UNFINISHED


def pyramid(image: Array, levels: Sequence[Any], boxes: Sequence[Any]) -> list[Array]:
    """Return `image` over the input's coarser `levels`, updated within `boxes`."""
    result = [as_lazy(image)]
    for level in levels[1:]:
        coarse = as_lazy(level).astype(image.dtype).copy()
        steps = np.rint(np.divide(image.shape, level.shape)).astype(int).tolist()
        for box in boxes:
            target = tuple(
                slice(-(-cut.start // step), min(-(-cut.stop // step), length))
                for cut, step, length in zip(box, steps, level.shape, strict=True)
            )
            source = tuple(
                slice(cut.start * step, cut.stop * step, step)
                for cut, step in zip(target, steps, strict=True)
            )
            if all(cut.stop > cut.start for cut in target):
                coarse[target] = result[0][source]
        result.append(coarse)
    return result


def _changed_boxes(run: Run) -> list[tuple[slice, ...]]:
    layout, boxes = run.planes.layout, []
    for piece in run.estimate.pieces:
        box = [slice(0, length) for length in layout.shape]
        cuts = [*(slice(at, at + 1) for at in piece.plane), *piece.window.box]
        axes = [*layout.stack_axes, *layout.spatial_axes]
        for axis, cut in zip(axes, cuts, strict=True):
            box[axis] = cut
        boxes.append(tuple(box))
    return boxes
