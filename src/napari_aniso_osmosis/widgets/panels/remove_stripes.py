"""The "Remove stripes" widget."""

import numpy as np
from napari import Viewer
from napari.layers import Layer, Shapes

from ...settings import Camera, Striping
from ...stripes.estimate import estimate_stripes
from ..layers.request import Request
from ..qt import docking
from ..qt.controls import LayerPicker
from .correction import CorrectionPanel
from .panel import Work


class RemoveStripes(CorrectionPanel):
    """Removes the thin shadows of a light sheet, an ion beam or a scan's vessels."""

    kind, scopes = Striping, ("all", "plane")
    mask_label, no_mask = "Mask", "Whole image"
    mask_tooltip = "A layer that marks the only pixels to change."
    instruction = "Removes stripes. Press Run, and it finds their direction."

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.line = LayerPicker(
            lambda: self.layers_of(Shapes),
            nothing="None",
            name="line",
            label="Along a line",
            tooltip="A Shapes layer with a line along a stripe, which gives the angle.",
        )
        controls = self.controls
        basic = docking.form(controls["strength"], controls["angle"], self.line)
        switches = [self.switches[name] for name in ("new_layer", "add_gain")]
        self.lay_out(
            [basic], [*switches, *controls.others(Striping, Camera)], [self.result_row]
        )

    def suits_as_mask(self, layer: Layer) -> bool:
        """Take no mask unless the user chooses one."""
        return False

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        request = self.request()
        if self.line.value is not None:
            request.settings = request.settings.updated(angle=self._angle(request))
        return self.correct(request, estimate_stripes)

    def _angle(self, request: Request) -> float:
        steps = (
            request.strokes(self.line.value)[:, 1, -2:] * request.settings.axes.steps
        )
        # Doubled angles add up whichever way each line was drawn.
        total = ((steps[:, 1] - 1j * steps[:, 0]) ** 2).sum()
        return round(float(np.angle(total, deg=True)) / 2 % 180, 2)
