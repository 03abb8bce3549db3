"""Outline a shadow where the user clicks, or where a Points layer says."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Labels, Points

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.report import Report

from ..layers.masks import add_mask_layer, blank_labels, lies_on
from ..layers.request import Request
from ..layers.transforms import from_viewer, to_pixels
from ..layers.visibility import select
from ..qt import docking
from ..qt.controls import LayerPicker
from ..qt.mouse import on_click
from .panel import Panel

_START, _STOP = "Click on a shadow", "Stop clicking"
_HOW = "Click in the middle of a shadow. Shift-click marks a part as lit."

Pixels = tuple[np.ndarray, ...]  # an array of coordinates for each of a layer's axes


class Outline(NamedTuple):
    """The (N, 2) pixels to paint for some clicks, and whether they are a soft area."""

    pixels: np.ndarray
    is_soft: bool
    report: Report


class _Clicks(NamedTuple):
    """(N, 2) points on one plane of a layer, and the pixels that they have painted."""

    plane: tuple[int, ...]
    shaded: np.ndarray
    lit: np.ndarray
    painted: Pixels
    added: Pixels  # by the last click
    erased: Pixels

    def is_undone(self, layer: Labels) -> bool:
        """Whether most of what the last click changed has been changed back."""
        kept = [_values(layer, self.added), ~_values(layer, self.erased)]
        return bool(np.concatenate(kept).mean() <= 0.5)


class Clicking:
    """A button that arms the mouse, and a list of Points layers.

    `outline` takes the points in shadows and in the light, and their plane.
    `on_outlined` gets what to tell, and whether the paint is a soft area.
    """

    def __init__(
        self,
        panel: Panel,
        outline: Callable[[Planes, np.ndarray, np.ndarray, tuple[int, ...]], Outline],
        on_outlined: Callable[[list[Message], bool], None],
    ) -> None:
        self._panel, self._outline, self._on_outlined = panel, outline, on_outlined
        self.button = PushButton(
            text=_START,
            name="click_shadow",
            tooltip=f"{_HOW}\nIts outline can then be painted, and Ctrl+Z undoes it.",
        )
        self.points = LayerPicker(
            lambda: panel.layers_of(Points),
            nothing="None",
            name="points",
            label="Points",
            tooltip="Points in shadows, such as another plugin's. Run outlines\n"
            'those on the plane on display. A feature "lit" marks lit points.',
        )
        self.points_row = docking.form(self.points, visible=False)
        self._history: list[_Clicks] = []
        self._layer: Labels | None = None  # that the history is about
        self._used_points = np.full(1, np.nan)
        self._outlined: tuple[list[Message], bool] | None = None
        self._callback = on_click(self._clicked)
        self.button.clicked.connect(self._toggle)

    def stop(self) -> None:
        """Leave the mouse alone."""
        if self._callback in (callbacks := self._panel.viewer.mouse_drag_callbacks):
            callbacks.remove(self._callback)
        self.button.text = _START

    def outline_points(self) -> bool:
        """Start on the chosen Points layer if it has changed, and say if it has."""
        if (layer := self.points.value) is None:
            return False
        request = self._request()
        pixels = to_pixels(layer.data, layer, request.image)
        is_lit = np.asarray(layer.features.get("lit", [False] * len(pixels)), bool)
        position = np.tile(request.position.astype(float), (len(pixels), 1))
        position[:, -pixels.shape[1] :] = pixels
        shown = (np.rint(position[:, request.layout.stack_axes]) == request.shown).all(
            axis=1
        )
        now = np.column_stack([position, is_lit])[shown]
        if np.array_equal(now, self._used_points):
            return False
        if not (shown & ~is_lit).any():
            raise ValueError(
                f'"{layer.name}" has no point in a shadow on this plane. Add one.'
            )
        self._used_points, points = now, position[:, request.layout.spatial_axes]
        self._find(request, points[shown & ~is_lit], points[shown & is_lit])
        return True

    def follow_up(self) -> None:
        """Hand on an outline, once the job that found it has ended."""
        outlined, self._outlined = self._outlined, None
        if outlined:
            self._on_outlined(*outlined)

    def _toggle(self) -> None:
        if self.button.text == _STOP:
            self.stop()
        elif self._panel.image.value is not None:
            if (active := self._panel.viewer.layers.selection.active) is not None:
                active.mode = "pan_zoom"
            self._panel.viewer.mouse_drag_callbacks.append(self._callback)
            self.button.text = _STOP
            self._panel.hint.say(_HOW)

    def _clicked(self, position: Any, modifiers: Any) -> None:
        panel, active = self._panel, self._panel.viewer.layers.selection.active
        if active is not None and active.mode != "pan_zoom":
            return  # That click was for the brush, or for another tool.
        if panel.task is not None:
            panel.hint.say("Wait until this run has ended, and click again.")
            return
        try:
            request = self._request()
            point = from_viewer(panel.viewer, position, request.image)[
                request.layout.spatial_axes
            ]
            last = self._last(request)
            lists = [last.shaded, last.lit] if last else [np.zeros((0, 2))] * 2
            lists[bool(modifiers)] = np.vstack([lists[bool(modifiers)], point])
            if not len(lists[0]):
                raise ValueError("Click in a shadow first, and then mark what is lit.")
            self._find(request, *lists)
        except Exception as error:
            panel.fail(error)

    def _request(self) -> Request:
        return self._panel.request(masked=False, needs_mask=False)

    def _last(self, request: Request) -> _Clicks | None:
        """Return the latest clicks on the plane on display that are not undone."""
        layer = self._panel.mask.value
        if layer is None or layer is not self._layer:
            return None
        for clicks in reversed(self._history):
            if clicks.plane == request.shown and not clicks.is_undone(layer):
                return clicks
        return None

    def _find(self, request: Request, shaded: np.ndarray, lit: np.ndarray) -> None:
        def work() -> Iterator[Outline]:
            yield self._outline(request.planes(), shaded, lit, request.shown)

        def show(found: Outline) -> None:
            pixels = found.pixels
            has_changed = len(pixels) and self._paint(request, shaded, lit, pixels)
            text = (
                found.report.summary(self._panel.terms) or "That click changed nothing."
            )
            self._panel.conclude(text, warning=not has_changed)
            if has_changed:
                self._outlined = found.report.findings, found.is_soft

        self._panel.start(
            (self._panel.once_warm(work()), show), "Finding the shadow", request.image
        )

    def _paint(
        self, request: Request, shaded: np.ndarray, lit: np.ndarray, pixels: np.ndarray
    ) -> bool:
        """Replace the last clicks' paint, as one step to undo. Say if it changed."""
        last, layer = self._last(request), self._labels(request)
        index = np.tile(request.position, (len(pixels), 1))
        index[:, request.layout.spatial_axes] = pixels
        painted = tuple(index.T)
        added = tuple(index[~_values(layer, painted)].T)
        erased = tuple(index[:0].T)
        if last:
            before, now = (
                np.ravel_multi_index(pixels_set, layer.data.shape)
                for pixels_set in (last.painted, painted)
            )
            erased = np.unravel_index(np.setdiff1d(before, now), layer.data.shape)
        if not (len(added[0]) or len(erased[0])):
            return False
        with layer.block_history():
            for pixels_to_set, label in (erased, 0), (added, 1):
                if len(pixels_to_set[0]):
                    layer.data_setitem(pixels_to_set, label)
        self._history.append(
            _Clicks(request.shown, shaded, lit, painted, added, erased)
        )
        select(self._panel.viewer.layers, [layer])  # Ctrl+Z goes to the active layer.
        return True

    def _labels(self, request: Request) -> Labels:
        """Return the panel's mask, or a new one if that cannot take the outline."""
        panel, image = self._panel, request.image
        layer = panel.mask.value
        if not lies_on(layer, image):
            panel.image.settle()
            layer = add_mask_layer(
                panel.viewer, image, blank_labels(image), f"{image.name} boundary"
            )
            panel.mask.reset_choices()
            panel.mask.value = layer
        if layer is not self._layer:
            self._layer, self._history = layer, []
        layer.mode = "pan_zoom"
        return layer


def _values(layer: Labels, pixels: Pixels) -> np.ndarray:
    data = layer.data  # A large one is a Zarr array.
    return np.asarray(getattr(data, "vindex", data)[pixels]) != 0
