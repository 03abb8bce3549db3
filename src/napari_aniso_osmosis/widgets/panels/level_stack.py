"""The "Level stack" widget."""

import numpy as np
from magicgui.widgets import Widget
from napari import Viewer
from napari.layers import Layer

from napari_aniso_osmosis.core.report import Gain
from napari_aniso_osmosis.core.settings import Camera, Fading
from napari_aniso_osmosis.corrections.stack.estimate import estimate_stack, stack_axis
from napari_aniso_osmosis.pipeline.advice import with_advice

from ..qt import docking
from ..qt.plot import Curve, Plot
from .correction import CorrectionPanel
from .outcome import Outcome
from .panel import Work


class LevelStack(CorrectionPanel):
    """Gives each plane of a stack a gain, against bleaching, depth or flicker."""

    kind, scopes = Fading, ("all", "volume")
    mask_label, no_mask = "Steady part", "Find it"
    mask_tooltip = "A layer that marks a part whose true brightness does not change."
    purpose = "Levels planes that bleach, darken with depth, or flicker."
    instruction = "Press Run. If the whole specimen truly fades, that is removed too."
    add_text = "Mark a steady part"

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.axis = self.controls.add_menu("axis", [("The first axis", None)])
        self.plot = Plot("Gain of each plane", self._go_to)
        self.plot.setToolTip("Each channel has a colour. Click to go to a plane.")
        self.table.native.layout().insertWidget(0, self.plot)
        self._places: np.ndarray = np.zeros(0)  # of the table's rows along the axis
        switches = [self.switches[name] for name in ("new_layer", "add_gain")]
        self.lay_out([], [*switches, self.scope, *self.controls.others(Camera)])

    def input_rows(self) -> list[Widget]:
        """Choose the image, its axis and the mask."""
        return [
            docking.form(self.image, self.axis, self.mask),
            docking.row(self.add_button, self.mask_buttons.open),
        ]

    def suits_as_mask(self, layer: Layer) -> bool:
        """Take no mask unless the user chooses one."""
        return False

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        return self.correct(
            self.requests(),
            lambda planes, _: with_advice(planes, estimate_stack(planes)),
        )

    def show_gains(self, outcome: Outcome | None) -> None:
        """Plot the gains too."""
        super().show_gains(outcome)
        places, curves = [], []
        for request, report in outcome.parts if outcome else ():
            along = stack_axis(request.layout, request.settings.kind.axis)
            places += [gain.plane[along] for gain in report.gains]
            curves += _curves(report.gains, along)
        if curves:
            self._places = np.array(places)
            self.plot.draw(curves)

    def on_image_changed(self) -> None:
        """Offer the axes that the image has."""
        super().on_image_changed()
        image = self.image.value
        choices: list[tuple[str, int | None]] = [("The first axis", None)]
        for axis in range(0 if image is None else image.ndim):
            choices += [(f"Axis {axis} ({image.level_shapes[0][axis]} long)", axis)]
        self.axis.choices = choices

    def _go_to(self, plane: int) -> None:
        self.table.go_to(row := int(abs(self._places - plane).argmin()))
        self.table.view.selectRow(row)


def _curves(gains: list[Gain], along: int) -> list[Curve]:
    """Return a curve for each channel, and each place on the other axes."""
    series: dict[tuple[int, ...], list[Gain]] = {}
    for gain in gains:
        key = gain.channel, *gain.plane[:along], *gain.plane[along + 1 :]
        series.setdefault(key, []).append(gain)
    return [
        (
            key[0],
            np.array([row.plane[along] for row in rows]),
            np.array([row.gain for row in rows]),
        )
        for key, rows in series.items()
    ]
