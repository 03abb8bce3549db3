"""The "Remove shadow" widget."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Widget
from napari.layers import Image, Labels, Points, Shapes, Vectors

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.report import Point, Report
from napari_aniso_osmosis.core.settings import Camera, TimeSteps
from napari_aniso_osmosis.corrections.shadow import CORRECTION
from napari_aniso_osmosis.corrections.shadow.edges.findings import (
    FoundSoftArea,
    MissedEdge,
    Snapped,
)
from napari_aniso_osmosis.corrections.shadow.edges.regions import find_shadows
from napari_aniso_osmosis.corrections.shadow.hard.findings import (
    LitRegionDimmed,
    NeedsPaint,
    SoftShadow,
)
from napari_aniso_osmosis.corrections.shadow.hard.outlines import paint_for
from napari_aniso_osmosis.corrections.shadow.settings import PRESETS, Shadow
from napari_aniso_osmosis.samples import paint_look

from ..layers.masks import uncover
from ..layers.outputs import BAND_USED, source_of
from ..layers.request import Request
from ..layers.transforms import full_resolution
from ..layers.visibility import keeping_selection
from ..qt import docking
from ..qt.controls import LayerPicker
from ..qt.repainting import RepaintWatcher
from .clicking import Clicking, Outline
from .correction import CorrectionPanel
from .outcome import Outcome
from .panel import Work
from .reference import ReferenceChoice

_TAKEN_AS_SOFT = (
    'The shadow has no edge, so it was treated as soft. "Painted as" overrules that.'
)


class RemoveShadow(CorrectionPanel):
    """Relights the shadows that a boundary outlines, and streams the time steps."""

    kind = CORRECTION
    first_step = (
        'Press "Click on a shadow", and click in one. Or press "Add a boundary layer", '
        "and paint over its edge."
    )

    def add_controls(self) -> None:
        """Add the click, the directions, the guide and the choice of a region."""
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
        self.clicking = Clicking(self, _outline_at, self._run_outlined)
        self._of_clicks: list[Message] = []  # what to tell with the next run
        basic = [
            docking.form(controls["mask_kind"], controls["tone"], controls["same_in"]),
            controls["snap"],
            controls["keep_texture"],
        ]
        others = controls.others(Camera, Shadow, TimeSteps)
        others.remove(controls["fixed_shadow"])  # same_in does the same.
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
        self.outputs.adopt(self.kind, [BAND_USED])
        self._apply_preset()

    def input_rows(self) -> list[Widget]:
        """Offer a click before the brush."""
        layers, brush = super().input_rows()
        return [self.clicking.button, layers, self.clicking.points_row, brush]

    def run(self) -> None:
        """Start the job, after outlining the shadows under any new points."""
        try:
            is_outlining = self.task is None and self.clicking.outline_points()
        except Exception as error:
            self.fail(error)
            return
        if not is_outlining:
            super().run()

    def on_ended(self) -> None:
        """Correct what a click has outlined."""
        super().on_ended()
        self.clicking.follow_up()

    def _run_outlined(self, findings: list[Message], is_soft: bool) -> None:
        self._of_clicks = [
            finding for finding in findings if not isinstance(finding, FoundSoftArea)
        ]
        self._soft = "soft" if is_soft else None
        super().run()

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
        if self.scope.value == "volume":
            extra["snap"] = False
        requests, findings, self._of_clicks = (
            self.requests(**extra),
            self._of_clicks,
            [],
        )
        for request in requests:
            request.notes += [finding.worded(self.terms) for finding in findings]
            request.notes += [_TAKEN_AS_SOFT] * bool(soft)
            request.used |= {} if guide is None else {"guide": guide}
            self._add_directions(request)
        return self.correct(requests, guide=guide, tell_energy=True)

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
            layer
            for layer in self.layers_of(Vectors)
            if source_of(layer) is self.image.value
        ]
        return own[-1] if own and self.image.value is not None else None

    def runs_again(self, request: Request, report: Report) -> bool:
        """Start again as a soft shadow, if the paint has turned out to cover one."""
        soft = [
            finding.value
            for finding in report.findings
            if isinstance(finding, SoftShadow)
        ]
        undecided = self.controls["mask_kind"].value == "auto"
        if not (soft and undecided and self.image.value in request.images):
            return False
        self._soft = soft[0]
        self.restart()
        return True

    def on_finished(self, outcome: Outcome) -> None:
        """Offer the regions, and show paint that needs mending."""
        self._suggest_tone(outcome.parts[0][0], outcome)
        super().on_finished(outcome)
        for request, own in outcome.parts:
            if self.image.value in request.images:
                self._show_band(request, own)
                self.reference.offer(request, own, _dimmed_place(own))
        report = outcome.report
        mask = self.mask.value
        needs_paint = any(
            isinstance(finding, NeedsPaint | MissedEdge) for finding in report.findings
        )
        # Showing a layer that is visible would make napari put the brush down.
        if needs_paint and isinstance(mask, Labels | Shapes) and not mask.visible:
            mask.visible = True
        if not needs_paint:
            uncover(mask, self.viewer)

    def _show_band(self, request: Request, report: Report) -> None:
        """Show the band that was used on the plane on display, if it was moved."""
        moved = [
            finding
            for finding in report.findings
            if isinstance(finding, Snapped) and finding.plane == request.shown
        ]
        if not (moved or self.outputs.get(request.image, BAND_USED) is not None):
            return
        band = np.zeros(request.layout.space, np.uint8)
        for finding in moved:
            band[finding.window.box] |= finding.band
        with keeping_selection(self.viewer.layers):
            self.outputs.put(
                request.image,
                BAND_USED,
                "labels",
                request.on_all_axes(band),
                request.settings_of_each,
                **paint_look(),
            )
        uncover(self.outputs.get(request.image, BAND_USED), self.viewer)

    def _suggest_tone(self, request: Request, outcome: Outcome) -> None:
        image, shadow = request.image, request.settings.kind
        if (
            image.rgb
            and image.dtype == np.uint8
            and shadow.tone == "linear"
            and not shadow.is_soft
        ):
            outcome.notes.append(
                'For a photograph, set "Tone" to "Fitted, to look at".'
            )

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
            layer
            for layer in self.layers_of(Vectors, Shapes)
            if layer is not self.mask.value
        ]
        self._directions_row.visible = bool(lines) or self.directions.value is not None
        several = self.selection.switch.value and len(self.selection.layers()) > 1
        has_more = image is not None and (image.ndim > 2 or image.rgb)
        self.clicking.points_row.visible = bool(self.layers_of(Points))
        self.clicking.button.enabled = image is not None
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
        self.clicking.stop()
        super().on_closed()

    def _apply_preset(self) -> None:
        name = self.controls["preset"].value
        preset = PRESETS[name]
        self.controls["keep_texture"].value = name == "default"
        self.controls["snap"].value = name == "default"
        for key in ("reference", "method", "robust"):
            self.controls[key].value = preset[key]
        for key in ("epsilon", "coupling"):
            self.controls[key].value = "" if preset[key] == "coherence" else preset[key]


def _outline_at(
    planes: Planes, shaded: np.ndarray, lit: np.ndarray, plane: tuple[int, ...]
) -> Outline:
    found = find_shadows(planes, shaded, lit, plane)
    return Outline(paint_for(planes, found, plane), found.is_soft, found.report)


def _dimmed_place(report: Report) -> Point | None:
    """Return a pixel of a lit region that went dark, if any did."""
    dimmed = (own.place for own in report.findings if isinstance(own, LitRegionDimmed))
    return next(filter(None, dimmed), None)
