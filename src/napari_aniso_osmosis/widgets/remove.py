"""The "Remove shadow" widget."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, PushButton
from napari import Viewer
from napari.layers import Image, Layer, Shapes, Vectors

from ..pipeline.report import Report
from ..pipeline.streaming import Picture
from ..settings import PRESETS
from . import docking, results, saving
from .controls import LayerPicker
from .outputs import GAIN, RESULT
from .panel import Panel, Work
from .reference import ReferenceChoice
from .repainting import RepaintWatcher
from .request import Request
from .results import Update
from .showing import Showing

_SWITCHES = {
    "show_original": ("Show the original", "Flip between before and after."),
    "auto_run": (
        "Run after each stroke",
        "Run again whenever the boundary is painted, erased or undone.",
    ),
    "new_layer": (
        "New layer for each run",
        "Keep earlier results, instead of updating the last one.",
    ),
    "add_gain": (
        "Add a gain layer",
        "Result over input: red is brighter, white unchanged and blue darker.",
    ),
    "keep_steps": (
        "Keep the time steps as a stack",
        "Give the result a slider that runs from the input to the last step.",
    ),
}
_MODEL = (
    "preset", "method", "epsilon", "coupling", "sigma", "rho", "scales", "robust",
    "integrator", "tau", "final_time", "stop_tolerance",
)  # fmt: skip


class RemoveShadow(Panel):
    """Relights the shadows that a boundary outlines, and streams the time steps."""

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.switches = switches = {
            name: CheckBox(name=name, text=text, tooltip=tooltip)
            for name, (text, tooltip) in _SWITCHES.items()
        }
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
        self.save_button = PushButton(
            text="Save…",
            name="save",
            tooltip="Save the result with its settings, or the settings alone.\n"
            "The command line repeats the correction from either file.",
        )
        self.reference = ReferenceChoice(self.viewer, self.restart)
        self._repaints = RepaintWatcher(self.native, self._uncover_mask, self.restart)
        self._restarting = False
        self._result: Image | None = None
        self._showing = Showing(self.viewer)
        self.outputs.adopt([RESULT, GAIN])

        controls = self.controls
        self._result_row = docking.row(switches["show_original"], self.save_button)
        self.lay_out(
            [controls["keep_texture"]],
            [
                *(switches[name] for name in list(_SWITCHES)[1:]),
                controls["mask_kind"],
                controls["width"],
                self.reference.menu,
                controls["dark_level"],
                self.directions,
                *(controls[name] for name in _MODEL),
                self.guide,
            ],
            [self._result_row, self.reference.other, self.reference.pick],
        )
        controls["preset"].changed.connect(self._apply_preset)
        switches["show_original"].changed.connect(self._flip)
        switches["auto_run"].changed.connect(self.on_mask_changed)
        self.scope.changed.connect(self.reference.reset)
        self.save_button.clicked.connect(self._save)
        self._apply_preset()

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        self.reference.stop_picking()
        extra = {"reference": self.reference.menu.value}
        if self.controls["epsilon"].read() is None:
            extra["epsilon"] = "coherence"
        if self.guide.value is not None:
            extra["reference"] = "mean"
        request = self.request(
            extra, directions=self.directions.value, guide=self.guide.value
        )
        if self.switches["new_layer"].value:
            self.outputs.forget(request.image)
        count, mask = 0, self.mask.value

        def show(update: Update) -> None:
            nonlocal count
            count += 1
            self._result = results.show(update, request, self.outputs, self.viewer)
            if count == 1:
                self.need(self._result)
                self.switches["show_original"].value = False
                self._showing.present(self._result)
                self._update_result_row()
                if not self._repaints.enabled:
                    self._showing.cover(mask, request.image)
            if report := update.picture.report:
                self._finish(request, report)
            else:
                self.report_progress(*_progress(update.picture, count))

        # A gain layer that is open must not be left to describe an earlier run.
        stale = self.outputs.get(request.image, GAIN) is not None
        gain = stale or self.switches["add_gain"].value
        keep_steps = self.switches["keep_steps"].value
        earlier = self._latest(RESULT)
        return results.updates(request, earlier, keep_steps=keep_steps, gain=gain), show

    def _finish(self, request: Request, report: Report) -> None:
        text = " ".join([report.summary(), *request.notes])
        self.conclude(text, warning=bool(report.warnings))
        if request.image is self.image.value:
            self.reference.offer(request, report)
        if report.needs_paint:
            self._uncover_mask()

    def fail(self, message: str) -> None:
        """Show an error, and drop a picked region that caused it."""
        if message.startswith("The reference pixel"):
            self.reference.drop_point()
            message += " Until then, the largest region is kept."
        super().fail(message)

    def restart(self) -> None:
        """Run again, after cancelling the job that is under way."""
        self._restarting = self.task is not None
        if self._restarting:
            self.cancel()
        else:
            self.run()

    def on_ended(self) -> None:
        """Mark a result that is unfinished, and run again if that was asked for."""
        result, self._result = self._result, None
        if self._restarting:
            self._result = result
            self.restart()
        if self.task is None and result is not None:
            results.mark(result)

    def on_image_changed(self) -> None:
        """Drop what belonged to the image before."""
        super().on_image_changed()
        self.reference.reset()
        self._update_result_row()

    def on_mask_changed(self) -> None:
        """Watch the new mask."""
        super().on_mask_changed()
        self._repaints.follow(self.mask.value, enabled=self.switches["auto_run"].value)

    def on_layer_removed(self, event: Any) -> None:
        """Bring back an input that was hidden for the sake of a deleted result."""
        super().on_layer_removed(event)
        self._showing.avoid_doubles()
        if docking.is_alive(self.native):
            self._update_result_row()

    def on_closed(self) -> None:
        """Stop running after strokes, too."""
        self._restarting = self.switches["auto_run"].value = False
        self.reference.stop_picking()
        super().on_closed()

    def _latest(self, role: str) -> Layer | None:
        return self.outputs.get(self.image.value, role)

    def _update_result_row(self) -> None:
        self._result_row.visible = self._latest(RESULT) is not None

    def _flip(self) -> None:
        self._showing.flip(original=self.switches["show_original"].value)

    def _uncover_mask(self) -> None:
        self._showing.uncover(self.mask.value)

    def _apply_preset(self) -> None:
        name = self.controls["preset"].value
        preset = PRESETS[name]
        self.controls["keep_texture"].value = name == "default"
        self.reference.menu.value = preset["reference"]
        for key in ("method", "robust"):
            self.controls[key].value = preset[key]
        for key in ("epsilon", "coupling"):
            self.controls[key].value = "" if preset[key] == "coherence" else preset[key]

    def _save(self) -> None:
        result = self._latest(RESULT)
        if self.task is not None or result is None:
            return
        if not result.metadata.get(results.FINISHED):
            self.fail("This result is unfinished. Run again, and then save it.")
        elif path := saving.ask_for_path(self.native, result):
            work = saving.save(path, result, self.image.value)
            self.start((work, self.conclude), "Saving", result)


def _progress(picture: Picture, count: int) -> tuple[str, float]:
    planes = picture.plane_count
    if picture.planes_done:
        return (
            f"Plane {picture.planes_done + 1} of {planes}",
            picture.planes_done / planes,
        )
    # The number of steps is not known beforehand.
    return f"Relighting, t = {picture.time:g}", (1 - np.exp(-count / 3)) / planes
