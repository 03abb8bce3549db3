"""Put a run's pictures into result layers, without losing a finished one.

A first run streams into its result layer. A later one streams into a draft, and only
its last picture takes the place of the earlier result.
"""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils import Colormap

from napari_aniso_osmosis.core.report import Gain, Report
from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.corrections import correction_of
from napari_aniso_osmosis.pipeline import history

from . import thumbnails
from .origins import note_origin, origin_of
from .outputs import ADDED, DRAFT, GAIN, RESULT, Outputs, look
from .request import Request
from .source_files import files_of, hand_down, record_of
from .transforms import copy_transform
from .updates import Update
from .visibility import keep_alike, keeping_selection, select

FINISHED, TIME, TIMES, GAINS = (
    f"{PACKAGE}:{key}" for key in ("finished", "time", "times", "gains")
)
_UNFINISHED = " (unfinished)"
_DIVERGING = Colormap(["#2166ac", "white", "#b2182b"], name="gain")


def is_finished(result: Image | None) -> bool:
    """Whether a result exists, and its run came to its end."""
    return result is not None and bool(result.metadata.get(FINISHED))


class Results:
    """The layers of one press of Run."""

    def __init__(
        self,
        viewer: Viewer,
        outputs: Outputs,
        images: list[Image],
        references: list[Layer],
    ) -> None:
        self._viewer, self._outputs = viewer, outputs
        # The inputs may be renamed or corrected anew while the job runs.
        self._inputs = {}
        of_references = {path for layer in references for path in files_of(layer)}
        for image in images:
            origin = origin_of(image)
            files = origin.inputs.union(files_of(image), of_references)
            self._inputs[image] = record_of(image), replace(origin, inputs=files)
        self._job, self._selected = object(), list(viewer.layers.selection)

    def show(self, update: Update, request: Request) -> list[Image]:
        """Put an update into the viewer, and return the layers that show it."""
        layers = self._viewer.layers
        # napari takes long to select many layers, so those wait for `finish`.
        with keeping_selection(layers) if len(self._selected) < 2 else nullcontext():
            return [
                self._show(update, request, at) for at in range(len(update.pictures))
            ]

    def finish(self) -> None:
        """Select the finished results in place of their inputs."""
        layers = self._viewer.layers
        selected = self._selected if len(self._selected) > 1 else list(layers.selection)
        results = [self._outputs.get(image, RESULT) for image in self._inputs]
        if all(map(is_finished, results)) and set(selected) <= set(self._inputs):
            selected = results
        select(layers, [layer for layer in selected if layer in layers])
        self._selected = []

    def unfinished(self) -> list[Image]:
        """Return the drafts, and the results whose run has not come to its end."""
        roles = DRAFT, RESULT
        found = (
            self._outputs.get(image, role) for image in self._inputs for role in roles
        )
        return [
            layer for layer in found if layer is not None and not is_finished(layer)
        ]

    def _show(self, update: Update, request: Request, at: int) -> Image:
        source, data = request.images[at], update.pictures[at]
        finished = update.report is not None
        spared = not finished and is_finished(self._outputs.get(source, RESULT))
        role = DRAFT if spared else RESULT
        earlier, settings = self._outputs.get(source, role), request.settings_of_each
        options = look(source) | copy_transform(source, steps=bool(update.kept_times))
        options |= {"rgb": source.rgb, "multiscale": isinstance(data, list)}
        told = self._told(update, request, at)
        layer = self._outputs.put(
            source, role, "image", data, settings, told, **options
        )
        for key in {TIME, TIMES, GAINS} - set(told):
            layer.metadata.pop(key, None)
        if layer is not earlier:
            keep_alike(source, layer)
            thumbnails.keep_true(layer, source)
        if update.kept_times:
            dims = self._viewer.dims
            dims.set_point(dims.ndim - layer.ndim, len(update.kept_times) - 1)
        if update.report:
            mark(layer)
            hand_down(source, layer)
            place = list(self._inputs).index(source)
            note_origin(layer, self._inputs[source][1], request.used, self._job, place)
            gains = [1.0, *(gain.gain for gain in update.report.gains)]
            _widen_slider(layer, source, max(gains))
            if added := correction_of(settings).added:
                self._show_added(source, update.light_pictures[at], request, added)
            elif update.light_pictures:
                self._show_gain(source, update.light_pictures[at], request, gains)
        return layer

    def _told(self, update: Update, request: Request, at: int) -> dict[str, Any]:
        """Return the metadata of one image's result."""
        earlier, layout = self._inputs[request.images[at]][0], request.layout
        settings, uses = request.settings_of_each, dict.fromkeys(request.used)
        offsets = (
            update.offsets[at : at + 1] if len(request.images) > 1 else update.offsets
        )
        told: dict[str, Any] = {
            PACKAGE: history.after(earlier, settings, uses, offsets),
            FINISHED: update.report is not None,
        }
        told |= {} if update.time is None else {TIME: update.time}
        told |= {TIMES: update.kept_times} if update.kept_times else {}
        if update.report:
            own = Report(gains=_gains_of(update.report, request, at))
            told[GAINS] = own.table(len(layout.stack), len(layout.space))
        return told

    def _show_added(
        self, source: Image, data: Any, request: Request, name: str
    ) -> None:
        """Put what was subtracted into a layer, hidden as it would cover the result."""
        low, high = source.contrast_limits
        brightest = float(data.max()) if isinstance(data, np.ndarray) else high - low
        options = look(source)
        options["contrast_limits"] = 0, max(brightest, 0) or 1
        options |= {"rgb": False, "multiscale": isinstance(data, list)}
        earlier, settings = self._outputs.get(source, ADDED), request.settings_of_each
        layer = self._outputs.put(source, ADDED, "image", data, settings, **options)
        layer.contrast_limits = options["contrast_limits"]
        if layer is not earlier:  # napari draws a thumbnail only while it is visible.
            layer.name, layer.visible = f"{source.name} {name}", False

    def _show_gain(
        self, source: Image, data: Any, request: Request, gains: list[float]
    ) -> None:
        span = 1.25 * max(0.1, *(abs(gain - 1) for gain in gains))
        layer = self._outputs.put(
            source,
            GAIN,
            "image",
            data,
            request.settings_of_each,
            colormap=_DIVERGING,
            contrast_limits=(1 - span, 1 + span),
            rgb=False,
            multiscale=isinstance(data, list),
        )
        layer.contrast_limits = 1 - span, 1 + span


def mark(result: Image) -> None:
    """Make a result's name say whether its run was finished."""
    name = result.name.replace(_UNFINISHED, "")
    result.name = name if is_finished(result) else name + _UNFINISHED


def _gains_of(report: Report, request: Request, at: int) -> list[Gain]:
    """Return the rows of one of a request's images."""
    if len(request.images) == 1:
        return report.gains
    return [gain._replace(channel=0) for gain in report.gains if gain.channel == at]


def _widen_slider(result: Image, source: Image, gain: float) -> None:
    """Let the contrast slider reach what relighting made brighter."""
    (low, high), limits = source.contrast_limits_range, result.contrast_limits
    result.contrast_limits_range = (
        min(low, limits[0]),
        max(high * min(gain, 4), high, limits[1]),
    )
