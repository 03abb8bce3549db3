"""The "Remove shadow" widget."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Labels, Shapes, Vectors

from ...errors import Message
from ...hard.findings import NeedsPaint, SoftShadow
from ...painted import estimate_painted
from ...report import Report
from ...settings import PRESETS, Camera, Shadow, TimeSteps
from ..layers.request import Request
from ..layers.transforms import full_resolution
from ..qt import docking
from ..qt.controls import LayerPicker
from ..qt.repainting import RepaintWatcher
from .correction import CorrectionPanel
from .panel import Work
from .reference import ReferenceChoice

_TAKEN_AS_SOFT = (
    'The shadow has no edge, so it was treated as soft. "Painted as" overrules that.'
)


class RemoveShadow(CorrectionPanel):
    """Relights the shadows that a boundary outlines, and streams the time steps."""

    purpose = "Lifts a shadow that you paint, hard or soft."
    instruction = (
        "Paint all the way round the shadow's edge, or over all of a shadow that has "
        "none. Then press Run."
    )

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        controls, switches = self.controls, self.switches
        switches["auto_run"] = CheckBox(
            name="auto_run",
            text="Run after each stroke",
            tooltip="Run again whenever the boundary is painted, erased or undone.",
        )
        self.directions = LayerPicker(
            lambda: self.layers_of(Vectors, Shapes),
            nothing="Estimated",
            name="orientation",
            label="Directions",
            tooltip="Vectors, or lines on a Shapes layer, along the structures (θ).\n"
            "Away from them, the direction is estimated.",
        )
        self.guide = LayerPicker(
            lambda: self.layers_of(Image),
            nothing="None",
            name="guide",
            label="Guide image",
            tooltip="v, for the paper's general model: the image then turns into this\n"
            "one, with its own mean. It needs the image's shape.",
        )
        # The mask's meaning for the next run, once a run has found the shadow soft.
        self._soft: str | None = None
        self._repaints = RepaintWatcher(self.native, self.restart)
        basic = [docking.form(controls["mask_kind"]), controls["keep_texture"]]
        advanced = [*switches.values(), *controls.others(Camera, Shadow, TimeSteps)][1:]
        self.reference = ReferenceChoice(
            self.viewer, controls["reference"], self.restart
        )
        self.lay_out(
            basic,
            [*advanced, self.directions, self.guide],
            [docking.row(self.reference.other, self.reference.pick)],
        )
        controls["preset"].changed.connect(self._apply_preset)
        switches["auto_run"].changed.connect(self.on_mask_changed)
        self.scope.changed.connect(self.reference.reset)
        self._apply_preset()

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        self.reference.stop_picking()
        extra: dict[str, Any] = {
            "epsilon": self.controls.read().get("epsilon", "coherence")
        }
        soft, self._soft = self._soft, None
        extra |= {"mask_kind": soft} if soft else {}
        guide = None if self.guide.value is None else full_resolution(self.guide.value)
        extra |= {} if guide is None else {"reference": "mean"}
        request = self.request(**extra)
        if soft:
            request.notes.append(_TAKEN_AS_SOFT)
        if self.directions.value is not None:
            strokes = request.strokes(self.directions.value, self.directions.label)
            request.settings = request.settings.updated(strokes=strokes)
        return self.correct(
            request, partial(estimate_painted, guide=guide, tell_energy=True)
        )

    def on_report(self, request: Request, report: Report) -> None:
        """Offer the regions, and show paint that needs mending."""
        soft = [it.value for it in report.findings if isinstance(it, SoftShadow)]
        if (
            soft
            and self.controls["mask_kind"].value == "auto"
            and request.image is self.image.value
        ):
            self._soft = soft[0]
            self.restart()
            return
        super().on_report(request, report)
        if request.image is self.image.value:
            self.reference.offer(request, report)
        mask = self.mask.value
        needs_paint = any(isinstance(it, NeedsPaint) for it in report.findings)
        # Showing a layer that is visible would make napari put the brush down.
        if needs_paint and isinstance(mask, Labels | Shapes) and not mask.visible:
            mask.visible = True

    def fail(self, error: Exception, remark: str = "") -> None:
        """Show an error, and drop a picked region that caused it."""
        if isinstance(error, Message) and error.setting == "reference":
            self.reference.drop_point()
            remark += " Until then, the largest region is kept."
        super().fail(error, remark)

    def on_image_changed(self) -> None:
        """Drop what belonged to the image before."""
        super().on_image_changed()
        self.reference.reset()

    def on_mask_changed(self) -> None:
        """Watch the new mask."""
        super().on_mask_changed()
        self._repaints.follow(self.mask.value, enabled=self.switches["auto_run"].value)

    def on_closed(self) -> None:
        """Stop running after strokes, too."""
        self.switches["auto_run"].value = False
        self.reference.stop_picking()
        super().on_closed()

    def _apply_preset(self) -> None:
        name = self.controls["preset"].value
        preset = PRESETS[name]
        self.controls["keep_texture"].value = name == "default"
        for key in ("reference", "method", "robust"):
            self.controls[key].value = preset[key]
        for key in ("epsilon", "coupling"):
            self.controls[key].value = "" if preset[key] == "coherence" else preset[key]
