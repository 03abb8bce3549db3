"""The "Remove shadow" widget."""

from typing import Any

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Labels, Shapes, Vectors

from ...errors import Message
from ...hard.findings import NeedsPaint, SoftShadow
from ...painted import estimate_painted
from ...report import Report
from ...settings import PRESETS, Camera, Shadow, TimeSteps
from ..layers.masks import uncover
from ..layers.outputs import source_of
from ..layers.request import Request
from ..layers.transforms import full_resolution
from ..qt import docking
from ..qt.controls import LayerPicker
from ..qt.repainting import RepaintWatcher
from .correction import CorrectionPanel
from .outcome import Outcome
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
        self._directions_row = docking.form(self.directions, visible=False)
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
        basic = [
            docking.form(controls["mask_kind"], controls["same_in"]),
            controls["keep_texture"],
        ]
        others = controls.others(Camera, Shadow, TimeSteps)
        others.remove(controls["fixed_shadow"])  # "Shadow is" does the same.
        self.reference = ReferenceChoice(
            self.viewer, controls["reference"], self.restart
        )
        self.result_rows.insert(0, self.reference.buttons)
        self.lay_out(
            [*basic, self._directions_row],
            [*list(switches.values())[1:], *others, self.guide],
        )
        self.selection.switch.changed.connect(self._show_what_applies)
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
        requests = self.requests(**extra)
        for request in requests:
            request.notes += [_TAKEN_AS_SOFT] * bool(soft)
            request.used |= {} if guide is None else {"guide": guide}
            self._add_directions(request)
        return self.correct(
            requests, lambda it, _: estimate_painted(it, guide=guide, tell_energy=True)
        )

    def _add_directions(self, request: Request) -> None:
        """Put the chosen directions into a request, and say whether any are used."""
        chosen, soft = self.directions.value, request.settings.kind.is_soft
        if chosen is not None and not soft:
            strokes = request.strokes(chosen, self.directions.label)
            request.settings = request.settings.updated(strokes=strokes)
            if request.settings.kind.epsilon == 1:
                request.notes.append(
                    f'"{chosen.name}" was not used: this method has no direction.'
                )
            else:
                request.notes.append(f'The directions of "{chosen.name}" were used.')
        elif chosen is not None:
            request.notes.append(
                f'"{chosen.name}" was not used, as the shadow is soft.'
            )
        elif not soft and (estimated := self._estimated_directions()):
            request.notes.append(
                f'"{estimated.name}" was not used. Choose it under "Directions".'
            )

    def _estimated_directions(self) -> Vectors | None:
        own = [
            it for it in self.layers_of(Vectors) if source_of(it) is self.image.value
        ]
        return own[-1] if own and self.image.value is not None else None

    def runs_again(self, request: Request, report: Report) -> bool:
        """Start again as a soft shadow, if the paint has turned out to cover one."""
        soft = [it.value for it in report.findings if isinstance(it, SoftShadow)]
        undecided = self.controls["mask_kind"].value == "auto"
        if not (soft and undecided and self.image.value in request.images):
            return False
        self._soft = soft[0]
        self.restart()
        return True

    def on_finished(self, outcome: Outcome) -> None:
        """Offer the regions, and show paint that needs mending."""
        super().on_finished(outcome)
        for request, own in outcome.parts:
            if self.image.value in request.images:
                self.reference.offer(request, own)
        report = outcome.report
        mask = self.mask.value
        needs_paint = any(isinstance(it, NeedsPaint) for it in report.findings)
        # Showing a layer that is visible would make napari put the brush down.
        if needs_paint and isinstance(mask, Labels | Shapes) and not mask.visible:
            mask.visible = True
        if not needs_paint:
            uncover(mask, self.viewer)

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

    def on_layers_changed(self) -> None:
        """Offer directions, once a layer may hold some."""
        super().on_layers_changed()
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        image = self.image.value
        lines = [
            it for it in self.layers_of(Vectors, Shapes) if it is not self.mask.value
        ]
        self._directions_row.visible = bool(lines) or self.directions.value is not None
        several = self.selection.switch.value and len(self.selection.layers()) > 1
        has_more = image is not None and (image.ndim > 2 or image.rgb)
        self.controls["same_in"].enabled = several or has_more

    def on_mask_changed(self) -> None:
        """Watch the new mask."""
        super().on_mask_changed()
        self._show_what_applies()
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
