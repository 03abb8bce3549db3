"""What the panels that correct an image share: the result layer, and saving it."""

from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import Any

from magicgui.widgets import CheckBox, PushButton
from napari import Viewer
from napari.layers import Image, Layer

from ...image.planes import Planes
from ...light import Estimate
from ...report import FoundOffset, Report
from ..layers import results, saving
from ..layers.outputs import GAIN, RESULT, inputs_of
from ..layers.request import Request
from ..layers.visibility import Visibility
from ..qt import docking
from .gain_table import GainTable
from .panel import Panel, Work
from .setting_controls import LABELS

_SWITCHES = {
    "show_original": ("Show the original", "Flip between before and after."),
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


class CorrectionPanel(Panel):
    """Streams a run into a result layer. A subclass's `prepare` calls `correct`."""

    command = "remove IMAGES --boundary MASK"  # which repeats it in batch

    def __init__(self, viewer: Viewer | None) -> None:
        super().__init__(viewer)
        self.switches = {
            name: CheckBox(name=name, text=text, tooltip=tooltip)
            for name, (text, tooltip) in _SWITCHES.items()
        }
        self.save_button = PushButton(
            text="Save…",
            name="save",
            tooltip="Save the result with its settings, or the settings alone.\n"
            "The command line repeats the correction from either file.",
        )
        self.result_row = docking.row(self.switches["show_original"], self.save_button)
        self.table = GainTable(self.viewer, self.fail)
        self.result_rows, self.outcome = [self.result_row], [self.table]
        self.visibility = Visibility(self.viewer)
        self._restarting = False
        self._result: Image | None = None
        self.outputs.adopt([RESULT, GAIN])
        self.switches["show_original"].changed.connect(self._flip)
        self.save_button.clicked.connect(self._save)

    def correct(self, request: Request, estimate: Callable[[Planes], Estimate]) -> Work:
        """Return a run's updates, and the function that shows each."""
        return self.correct_each([request], lambda planes, _: estimate(planes))

    def correct_each(
        self, requests: list[Request], estimate: Callable[[Planes, Request], Estimate]
    ) -> Work:
        """Return the updates of several runs in turn, and what shows each."""
        mask, begun = self.mask.value, set()
        reports: list[Report] = []

        def show(item: tuple[Request, results.Update]) -> None:
            request, update = item
            self._result = results.show(update, request, self.outputs, self.viewer)
            if request not in begun:
                begun.add(request)
                self.table.forget()
                self.need(self._result)
                self.switches["show_original"].value = False
                self.visibility.present(self._result)
                self.visibility.hand_back(mask)
                self._update_result_row()
            share = (len(reports) + update.share) / len(requests)
            reports.extend([update.report] if update.report else [])
            if len(reports) == len(requests):
                self.on_report(request, Report.joined(reports))
            else:
                self.report_progress(update.doing or "Correcting", share)

        def updates(request: Request) -> Iterator[tuple[Request, results.Update]]:
            if self.switches["new_layer"].value:
                self.outputs.forget(request.image)
            earlier, gain = (
                self.outputs.get(request.image, it) for it in (RESULT, GAIN)
            )
            found = results.updates(
                request,
                lambda planes: estimate(planes, request),
                earlier,
                self.switches["keep_steps"].value,
                # A gain layer that is open must not be left to describe an earlier run.
                gain is not None or self.switches["add_gain"].value,
            )
            return zip(repeat(request), found)

        return chain(*map(updates, requests)), show

    def on_report(self, request: Request, report: Report) -> None:
        """Give the outcome of a run."""
        relit = [
            f"Gain {it}." for it in report.gains if not (it.kept or it.whole_plane)
        ]
        texts = [*relit * (len(relit) == 1), report.summary(LABELS), *request.notes]
        self.conclude(" ".join(texts), warning=bool(report.warnings))
        if request.image is self.image.value:
            self.table.list_gains(request, report)
            found = (it for it in report.findings if isinstance(it, FoundOffset))
            self._offer_offset(next(found, None))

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
        self._update_result_row()

    def on_image_changed(self) -> None:
        """Offer the result of the new image."""
        super().on_image_changed()
        self.table.forget()
        self._offer_offset(None)
        self._update_result_row()

    def on_layer_removed(self, event: Any) -> None:
        """Bring back an input that was hidden for the sake of a deleted result."""
        super().on_layer_removed(event)
        self.visibility.avoid_doubles()
        if docking.is_alive(self.native):
            self._update_result_row()

    def on_closed(self) -> None:
        """Stop for good."""
        self._restarting = False
        super().on_closed()

    def _flip(self, original: bool) -> None:
        self.visibility.flip(original, self.image.value)

    def _offer_offset(self, found: FoundOffset | None) -> None:
        field = self.controls["dark_level"].native
        field.setPlaceholderText(f"auto: {found.facts['levels']}" if found else "auto")

    def _latest(self, role: str) -> Layer | None:
        return self.outputs.get(self.image.value, role)

    def _update_result_row(self) -> None:
        there = self._latest(RESULT) is not None
        self.switches["show_original"].enabled = there
        self.save_button.enabled = there and self.task is None
        if not there:
            self.switches["show_original"].value = False
            self.table.forget()

    def _save(self) -> None:
        result = self._latest(RESULT)
        if self.task is not None or result is None:
            return
        if not result.metadata.get(results.FINISHED):
            self.fail(ValueError("This result is unfinished. Run again, then save it."))
        elif path := saving.ask_for_path(self.native, result.name):
            *_, first_input = self.image.value, *inputs_of(result)
            work = saving.save(path, result, first_input)
            line = f'aniso-osmosis {self.command} --settings "{path.name}" -o FOLDER'

            def conclude(text: str) -> None:
                self.conclude(f"{text} To repeat it in batch: {line}")

            self.start((work, conclude), "Saving", result)
