"""The "Remove stripes" widget."""

import numpy as np
from magicgui.widgets import PushButton
from napari import Viewer
from napari.layers import Layer, Shapes

from ...corrections import with_advice
from ...settings import Camera, Striping
from ...stripes.estimate import estimate_stripes
from ..layers.request import Request
from ..layers.transforms import copy_transform, grid_shape, pixel_size
from ..qt import docking
from ..qt.controls import LayerPicker
from .correction import CorrectionPanel
from .panel import Work


class RemoveStripes(CorrectionPanel):
    """Removes the thin shadows of a light sheet, an ion beam or a scan's vessels."""

    kind, scopes = Striping, ("all", "plane")
    mask_label, no_mask = "Mask", "Whole image"
    mask_tooltip = "A layer that marks the only pixels to change."
    purpose = "Removes stripes and curtains at any angle."
    instruction = "Press Run, and it finds their direction. Or draw a line along one."
    add_text = "Add a mask layer"

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.line = LayerPicker(
            lambda: self.layers_of(Shapes),
            lambda it: set(it.shape_type) <= {"line"} and it is not self.mask.value,
            nothing="None",
            name="line",
            label="Line",
            tooltip="A Shapes layer whose last line runs along a stripe.\n"
            'It gives the angle while "Angle" is empty.',
        )
        self.draw_button = PushButton(
            text="Draw a line along a stripe",
            name="draw_line",
            tooltip="Add a Shapes layer, with the line tool ready.",
        )
        controls = self.controls
        basic = docking.form(controls["strength"], controls["angle"])
        switches = [self.switches[name] for name in ("new_layer", "add_gain")]
        self.lay_out(
            [basic, self.draw_button],
            [*switches, self.line, *controls.others(Striping, Camera)],
        )
        self.draw_button.clicked.connect(self._add_line_layer)

    def suits_as_mask(self, layer: Layer) -> bool:
        """Take no mask unless the user chooses one."""
        return False

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        requests = self.requests()
        for request in requests:
            self._add_angle(request)
        return self.correct(
            requests, lambda it, _: with_advice(it, estimate_stripes(it))
        )

    def _add_angle(self, request: Request) -> None:
        """Put the pixels' proportions and the angle of a drawn line into a request."""
        # An angle is as napari shows it, so the pixels' proportions count.
        size, comparable = pixel_size(request.image, request.layout.spatial_axes)
        if comparable and size[0] != size[1]:
            request.settings = request.settings.updated(spacing=size)
        self.line.reset_choices()  # Other shapes may have been drawn since.
        line = self.line.value
        if (
            line is not None
            and line.nshapes
            and not self.controls["angle"].value.strip()
        ):
            angle = _angle(request, request.strokes(line, self.line.label)[-1, 1, -2:])
            request.settings = request.settings.updated(angle=angle)
            request.notes.append(f"The line runs at {angle:.1f}°.")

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


def _angle(request: Request, step: np.ndarray) -> float:
    down, across = step * request.settings.axes.steps
    if not (down or across):
        raise ValueError("The line has no length in this plane. Draw it again.")
    return round(float(np.degrees(np.arctan2(-down, across))) % 180, 2)
