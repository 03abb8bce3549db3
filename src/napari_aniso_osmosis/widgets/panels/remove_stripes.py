"""The "Remove stripes" widget."""

import numpy as np
from magicgui.widgets import CheckBox, PushButton
from napari.layers import Layer, Shapes, Vectors

from napari_aniso_osmosis.corrections.stripes import CORRECTION
from napari_aniso_osmosis.corrections.stripes.findings import FoundStripes

from ..layers.request import Request
from ..layers.transforms import copy_transform, grid_shape, pixel_size
from ..layers.visibility import keeping_selection
from ..qt.controls import LayerPicker
from .correction import CorrectionPanel
from .outcome import Outcome
from .panel import Work

_DIRECTIONS = "stripe directions"
_WIDEST_TURN = np.radians(55)


class RemoveStripes(CorrectionPanel):
    """Removes the thin shadows of a light sheet, an ion beam or a scan's vessels."""

    kind = CORRECTION

    def add_controls(self) -> None:
        """Add a line to draw, and a layer of directions."""
        self.line = LayerPicker(
            lambda: self.layers_of(Shapes, Vectors),
            lambda layer: _holds_lines(layer) and layer is not self.mask.value,
            nothing="None",
            name="line",
            label="Lines",
            tooltip="Lines or paths along stripes. One gives their angle, and several\n"
            'steer stripes that bend. They count while "Angle" is empty.',
        )
        self.switches["add_directions"] = CheckBox(
            name="add_directions",
            text="Add a layer of directions",
            tooltip="Vectors along the stripes. Stripes that bend always get them.",
        )
        self.outputs.adopt(self.kind, [_DIRECTIONS])
        self.draw_button = PushButton(
            text="Draw a line along a stripe",
            name="draw_line",
            tooltip="Add a Shapes layer, with the line tool ready.",
        )
        basic = [*self.basic_controls(), self.draw_button]
        self.lay_out(basic, [self.line, *self.advanced_controls("add_directions")])
        self.draw_button.clicked.connect(self._add_line_layer)

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        requests = self.requests()
        for request in requests:
            self._add_angle(request)
        return self.correct(requests)

    def _add_angle(self, request: Request) -> None:
        """Put the pixels' proportions and the angle of a drawn line into a request."""
        # An angle is as napari shows it, so the pixels' proportions count.
        size, comparable = pixel_size(request.image, request.layout.spatial_axes)
        if comparable and size[0] != size[1]:
            request.settings = request.settings.updated(spacing=size)
        self.line.reset_choices()  # Other shapes may have been drawn since.
        line = self.line.value
        if line is None or not len(line.data) or self.controls["angle"].value.strip():
            return
        strokes = request.strokes(line, self.line.label)[..., -2:]
        # A line far off the last one's direction was a first try.
        turns = np.arctan2(*strokes[:, 1].T) - np.arctan2(*strokes[-1, 1])
        strokes = strokes[abs(np.cos(turns)) > np.cos(_WIDEST_TURN)]
        if len(strokes) > 1:
            request.settings = request.settings.updated(strokes=strokes)
            request.notes.append(f'The lines of "{line.name}" steered the directions.')
        else:
            angle = _angle(request, strokes[0, 1])
            request.settings = request.settings.updated(angle=angle)
            request.notes.append(f"The line runs at {angle:.1f}°.")

    def on_finished(self, outcome: Outcome) -> None:
        """Show the directions, if the stripes bend or that was asked for."""
        for request, report in outcome.parts:
            found = [
                finding
                for finding in report.findings
                if isinstance(finding, FoundStripes)
            ]
            if any_bent := any(finding.is_bent for finding in found):
                outcome.notes.append(
                    "If the vectors are wrong, draw lines along stripes."
                )
            is_open = self.outputs.get(request.image, _DIRECTIONS) is not None
            if found and (any_bent or is_open or self.switches["add_directions"].value):
                self._show_directions(
                    request, np.vstack([finding.vectors for finding in found])
                )
        super().on_finished(outcome)

    def _show_directions(self, request: Request, in_plane: np.ndarray) -> None:
        vectors = np.zeros((len(in_plane), 2, len(request.position)))
        vectors[:, 0] = request.position  # This leaves them on the plane on display.
        vectors[..., request.layout.spatial_axes] = in_plane
        with keeping_selection(self.viewer.layers):
            self.outputs.put(
                request.image,
                _DIRECTIONS,
                "vectors",
                vectors,
                request.settings_of_each,
                edge_color="yellow",
                edge_width=max(max(request.layout.space) / 500, 0.6),
                vector_style="line",
            )

    def on_mask_changed(self) -> None:
        """Offer to draw only on an image."""
        super().on_mask_changed()
        self.draw_button.enabled = self.image.value is not None

    def _add_line_layer(self) -> None:
        image = self.image.value
        self.image.settle()
        layer = self.viewer.add_shapes(
            name=f"{image.name} line",
            ndim=image.ndim,
            edge_color="yellow",
            edge_width=max(max(grid_shape(image)[-2:]) / 300, 1),
            **copy_transform(image),
        )
        layer.mode = "add_line"
        self.controls["angle"].value = ""
        self.line.reset_choices()
        self.line.value = layer


def _holds_lines(layer: Layer) -> bool:
    return isinstance(layer, Shapes) and set(layer.shape_type) <= {"line", "path"}


def _angle(request: Request, step: np.ndarray) -> float:
    down, across = step * request.settings.axes.steps
    if not (down or across):
        raise ValueError("The line has no length in this plane. Draw it again.")
    return round(float(np.degrees(np.arctan2(-down, across))) % 180, 2)
