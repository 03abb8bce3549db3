"""Turn a run into the pictures that its result layers show, on any thread."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any

import numpy as np
from napari.layers import Image

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.corrections import correction_of
from napari_aniso_osmosis.numerics.arrays import Array, as_array, as_lazy
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.pipeline.gain import gain_map, subtracted_map
from napari_aniso_osmosis.pipeline.run import Run

from .request import Request, stacked
from .transforms import full_resolution

_SECONDS_BETWEEN_PLANES = 0.3  # drawing more often would slow the run


@dataclass(frozen=True)
class Update:
    """The images at one moment. The last update has the report.

    Attributes
    ----------
    pictures : list
        The layer data of each image. There are none if nothing has changed.
    light_pictures : list
        Each image's gain, or what was subtracted from it.
    time : float, optional
        The equation's time, for a kind that has one.
    kept_times : list of float
        Of the steps that are kept as a stack.
    some_planes : str
        How many planes were corrected, if not all were.
    """

    doing: str
    share: float
    pictures: Sequence[Any] = ()
    light_pictures: Sequence[Any] = ()
    time: float | None = None
    kept_times: Sequence[float] = ()
    report: Report | None = None
    some_planes: str = ""
    offsets: Sequence[Offset | None] = ()


class Updates:
    """The work of a run. It reads the layers when it is made, and never after that.

    A run on one plane keeps the planes that such runs put into the `earlier` results.
    """

    def __init__(
        self,
        request: Request,
        earlier: Sequence[Image | None],
        *,
        keep_steps: bool,
        with_gain: bool,
    ) -> None:
        self._request = request
        self._keep_steps, self._with_gain = keep_steps, with_gain
        self._steps: dict[float, Array] = {}
        self._other_planes: list[Array] = []
        under = request.images
        if not keep_steps and all(_is_by_plane(layer, request) for layer in earlier):
            under = [layer for layer in earlier if layer is not None]
            self._other_planes = [*map(full_resolution, under)]
            request.notes.append("The other planes are as earlier runs left them.")
        self._levels = [list(layer.data) for layer in under if layer.multiscale]

    def of(self, run: Run) -> Iterator[Update]:
        """Finish the request's run, and yield its pictures."""
        self._request.settings = run.planes.settings  # A kind may have filled some in.
        count = len({piece.plane for piece in run.light.pieces})
        time = None
        watched = run.watch(self._request.shown, every_step=self._keep_steps)
        for step, moment in enumerate(watched, 1):
            time = None if run.light.shown_iterations else moment
            if moment < np.inf:  # The number of steps is not known beforehand.
                share = (1 - np.exp(-step / 3)) / count
                yield self._update(run, _doing(run, moment), share, time)
        shown_at = monotonic()
        for share in run.finish():
            if monotonic() > shown_at + _SECONDS_BETWEEN_PLANES:
                doing = f"Plane {int(share * count) + 1} of {count}"
                yield self._update(run, doing, share, time)
                shown_at = monotonic()
        last = Update("", 1) if run.changed_nothing() else self._last(run, time)
        last = replace(last, offsets=run.planes.offsets_seen)
        yield replace(last, report=run.report(), some_planes=run.planes_corrected())

    def _last(self, run: Run, time: float | None) -> Update:
        """Return the results, each in memory of its own, and their lights."""
        data = self._with_other_planes(run)
        update = self._update(run, "", 1, time, data)
        pictures = [
            np.ascontiguousarray(picture)
            if isinstance(picture, np.ndarray)
            else picture
            for picture in update.pictures
        ]
        is_added = bool(correction_of(run.planes.settings).added)
        if not (self._with_gain or is_added):
            return replace(update, pictures=pictures)
        light_map = subtracted_map if is_added else gain_map
        lights = light_map(run.planes, data)
        if smaller := self._relit_levels(run):
            lights = [as_lazy(lights), *(light_map(*pair) for pair in smaller)]
        return replace(
            update, pictures=pictures, light_pictures=self._request.split(lights)
        )

    def _update(
        self, run: Run, doing: str, share: float, time: float | None, data: Any = None
    ) -> Update:
        data = self._with_other_planes(run) if data is None else data
        if self._keep_steps and time is not None:
            self._steps[time] = data
            data = np.stack(list(self._steps.values()))
        elif smaller := self._relit_levels(run):
            data = [as_lazy(data), *(result for _, result in smaller)]
        elif levels := self._coarser_levels():
            data = pyramid(data, levels, _changed_boxes(run))
        pictures = self._request.split(data)
        return Update(doing, share, pictures, (), time, list(self._steps))

    def _with_other_planes(self, run: Run) -> Array:
        data, layout, plane = run.picture(), run.planes.layout, self._request.shown
        if not self._other_planes:
            return data
        merged = layout.arrange(stacked(self._other_planes).copy())
        merged[plane] = layout.arrange(data)[plane]
        return layout.restore(merged)

    def _coarser_levels(self) -> list[Array]:
        levels = list(zip(*self._levels, strict=True))[1:]
        return [
            stacked([as_lazy(as_array(level, "level")) for level in each])
            for each in levels
        ]

    def _relit_levels(self, run: Run) -> list[tuple[Planes, Array]]:
        """Relight each coarser level alone, which is quick, if the kind can do so."""
        if not (coarser := run.light.coarser) or self._other_planes:
            return []
        smaller = map(run.planes.coarser, self._coarser_levels())
        return [(level, Run(level, coarser(level)).later()) for level in smaller]


def _is_by_plane(earlier: Image | None, request: Request) -> bool:
    """Whether a run on one plane can add to an earlier result."""
    return bool(
        earlier is not None
        and request.settings.axes.plane
        and history.from_json(earlier.metadata[PACKAGE]).axes.plane
        and earlier.data.shape == request.image.data.shape
    )


def _doing(run: Run, time: float) -> str:
    if run.light.shown_iterations:
        return f"Correcting, iteration {time:g}"
    return f"Relighting, t = {time:.10g}"


def pyramid(image: Array, levels: Sequence[Any], boxes: Sequence[Any]) -> list[Array]:
    """Return `image` over the input's coarser `levels`, updated within `boxes`."""
    result = [as_lazy(image)]
    for level in levels:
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
    for piece in run.light.pieces:
        box = [slice(0, length) for length in layout.shape]
        cuts = [*(slice(at, at + 1) for at in piece.plane), *piece.window.box]
        axes = [*layout.stack_axes, *layout.spatial_axes]
        for axis, cut in zip(axes, cuts, strict=True):
            box[axis] = cut
        boxes.append(tuple(box))
    return boxes
