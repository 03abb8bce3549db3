"""What the panels that correct images share: the result layers, and saving them."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any

from magicgui.widgets import CheckBox, PushButton, Widget
from napari import Viewer
from napari.layers import Image, Layer

from napari_aniso_osmosis.core.experiment import Experiment, Lights
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.report import FoundOffset, Report
from napari_aniso_osmosis.core.settings import Camera
from napari_aniso_osmosis.files import mrc
from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.pipeline.chain import Chain, Step
from napari_aniso_osmosis.pipeline.run import Run

from ..layers import choosing, saving
from ..layers.channels import channel_facts
from ..layers.origins import made_with, origin_of, plate_of
from ..layers.outputs import (
    ADDED,
    DRAFT,
    GAIN,
    RESULT,
    corrections_of,
    role_of,
    source_of,
)
from ..layers.request import Request
from ..layers.results import Results, is_finished, mark
from ..layers.transforms import corners_of
from ..layers.updates import Update, Updates
from ..layers.visibility import Visibility, keeping_selection
from ..qt import docking
from .field_controls import FieldControls
from .gain_table import GainTable
from .outcome import Outcome
from .panel import Panel, Work
from .selection import Selection

_SWITCHES = {
    "show_original": ("Show the original", "Flip between before and after."),
    "new_layer": (
        "New layer for each run",
        "Keep earlier results, instead of updating the last one.",
    ),
    "add_gain": (
        "Add a gain layer",
        "Shows what changed: red was brightened, blue dimmed and white kept.",
    ),
    "keep_steps": (
        "Keep the time steps as a stack",
        "Give the result a slider that runs from the input to the last step.",
    ),
}


class CorrectionPanel(Panel):
    """Streams the runs of a kind into result layers. Its controls follow from `kind`.

    A kind needs a subclass only for tools of its own, such as a line to draw.
    """

    field: FieldControls | None = None

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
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
        self.result_rows, self.tables = [self.result_row], [self.table]
        self.visibility, self.selection = Visibility(self.viewer), Selection(self)
        self._restarting = False
        self._results: Results | None = None  # of the job that is under way
        self._show_as_before: Callable[[], None] | None = None
        self._outcomes: dict[Image, Outcome] = {}
        self.outputs.adopt(self.kind, [RESULT, GAIN, ADDED])
        self.switches["show_original"].changed.connect(self._flip)
        self.save_button.clicked.connect(self._save)
        self.field = FieldControls(self, own) if (own := self.kind.own_field) else None
        self.lights: Lights | None = None  # of the job that is under way
        self.add_controls()

    def add_controls(self) -> None:
        """Make the controls, and lay them out."""
        self.lay_out(self.basic_controls(), self.advanced_controls())

    def basic_controls(self) -> list[Widget]:
        """Return the controls of the settings that show at once."""
        basic = [self.controls[name] for name in self.kind.basic]
        return [docking.form(*basic)] if basic else []

    def advanced_controls(self, *switches: str) -> list[Widget]:
        """Return the controls that fold away, with further `switches` by name."""
        field = self.field.rows if self.field and self.kind.mask else []
        gain = [] if self.kind.added else ["add_gain"]
        own = [self.switches[name] for name in ("new_layer", *gain, *switches)]
        field = [*field, self.field.open_folder] if self.field else []
        return [*field, *own, *self.controls.others(self.kind.settings, Camera)]

    def input_rows(self) -> list[Widget]:
        """Choose the image, and its mask or else its references."""
        if self.kind.mask:
            return super().input_rows()
        if self.field:
            *pickers, buttons = self.field.rows
            return [docking.form(self.image, *pickers), buttons]
        return [docking.form(self.image, self.scope)]

    def references(self) -> list[Layer]:
        """Return the flat and the dark reference."""
        return self.field.layers if self.field else []

    def prepare(self) -> Work:
        """Return the runs' updates, and the function that shows each."""
        return self.correct(self.requests(masked=bool(self.kind.mask)))

    def lay_out(self, basic: list[Widget], advanced: list[Widget]) -> None:
        """Arrange the controls, with the switch for several layers before them."""
        super().lay_out([self.selection.switch, *basic], advanced)
        self.selection.start()

    def requests(self, *, masked: bool = True, **extra: Any) -> list[Request]:
        """Return the jobs for all chosen images. Channels go into one."""
        images = self.selection.layers()
        groups = choosing.as_channels(images)
        if self.channel_axis.value is not None:
            groups = [[image] for image in images]
        return [self.request(group, masked=masked, **extra) for group in groups or [[]]]

    def correct(self, requests: list[Request], **uses: Any) -> Work:
        """Return the updates of several runs in turn, and what shows each."""
        images = [image for request in requests for image in request.images]
        results, outcome = (
            Results(self.viewer, self.outputs, images, self.references()),
            Outcome(self.terms),
        )
        mask, begun = self.mask.value, set[Layer]()

        def show(item: tuple[Request, Update]) -> None:
            request, update = item
            if update.report and self.runs_again(request, update.report):
                return
            if not begun:
                self._begin(results)
            layers = results.show(update, request)
            if new := [layer for layer in layers if layer not in begun]:
                begun.update(new)
                self._present(new, mask)
            share = (len(outcome.parts) + update.share) / len(requests)
            if update.report:
                outcome.add(request, update)
                self._clear_away(request.images)
            if len(outcome.parts) < len(requests):
                self.report_progress(update.doing or "Correcting", share)
                return
            self._outcomes |= dict.fromkeys(images, outcome) if outcome.changed else {}
            if not outcome.changed and self._show_as_before:
                self._show_as_before()
            self._show_as_before = None
            results.finish()
            self.on_finished(outcome)

        self._inputs = images
        return self._work(requests, uses), show

    def _work(
        self, requests: list[Request], uses: dict[str, Any]
    ) -> Iterator[tuple[Request, Update]]:
        """Read what the job needs of the viewer now, and return it for any thread."""
        updates = {request: self._updates(request) for request in requests}
        known = self.field and self.field.known(requests)
        facts = dict(zip(requests, self.facts_of(requests), strict=True))
        tell_channels = self.channel_teller(requests)

        def recordings() -> Iterator[Recording]:
            for request in requests:
                yield request.recording(among=len(requests), **facts[request])

        def work() -> Iterator[tuple[Request, Update]]:
            for request, names in tell_channels().items():
                facts[request] |= names
            field = {"field": known} if known else {}
            step = Step(self.kind, lambda own: own.origin.planes(own), uses | field)
            chain = Chain(Experiment([recordings]), [step])
            self.lights = chain.lights[0]
            for request, (run,) in zip(requests, chain.runs(), strict=True):
                request.used |= {"field": self.lights.field} if known else {}
                self.on_light(request, run)
                yield from zip(repeat(request), updates[request].of(run))

        return work()

    def facts_of(self, requests: list[Request]) -> list[dict[str, Any]]:
        """Return what the viewer knows of each request, as fields of a `Recording`."""
        corners = corners_of(
            [request.image for request in requests], requests[0].layout.spatial_axes
        )
        facts: list[dict[str, Any]] = [{"corner": corner} for corner in corners]
        for own, request in zip(facts, requests, strict=True):
            are_layers = len(request.images) == request.layout.channels
            known = are_layers and bool(self.field and self.field.flat.value)
            names = channel_facts(request.images, or_own_names=known)
            if len(names["channels"]) == request.layout.channels:
                own |= names
            if plate := plate_of(request.image):
                own["acquisition"] = plate.acquisition
        return facts

    def channel_teller(
        self, requests: list[Request]
    ) -> Callable[[], dict[Request, dict[str, Any]]]:
        """Return the call that tells more of the channels, on the worker's thread."""
        return dict

    def on_light(self, request: Request, run: Run) -> None:
        """Look at a light that has been found, on the worker's thread."""

    def runs_again(self, request: Request, report: Report) -> bool:
        """Whether a run is dropped at its end, and a better one has been started."""
        return False

    def on_finished(self, outcome: Outcome) -> None:
        """Say what has happened."""
        lights, self.lights = self.lights, None
        if self.field and lights:
            self.field.offer(lights.field, outcome.images[0].name)
        if not outcome.changed and self._latest(RESULT) is not None:
            outcome.notes.append("The earlier result was left as it is.")
        if outcome.changed and self.kind.added:
            outcome.notes.append(
                f"To see the {self.kind.added}, show its hidden layer."
            )
        self.conclude(outcome.text(), warning=outcome.needs_attention)
        self.show_gains(outcome if outcome.changed else None)
        self._offer_offset(outcome)

    def show_gains(self, outcome: Outcome | None) -> None:
        """List the gains of a run on the panel's image, or none."""
        if outcome and self.image.value in outcome.images:
            self.table.list_gains(outcome)
        else:
            self.table.forget()

    def restart(self) -> None:
        """Run again, after cancelling the job that is under way."""
        self._restarting = self.task is not None
        if self._restarting:
            self.cancel()
        else:
            self.run()

    def on_ended(self) -> None:
        """Run again if that was asked for, or else clear up after an unfinished run."""
        if self._restarting:
            self.restart()
        if self.task is None and (results := self._results):
            self._results = None
            for layer in results.unfinished():
                if role_of(layer) == DRAFT:
                    self._remove(layer)
                else:
                    mark(layer)
            if self._show_as_before:
                results.finish()
                self._show_as_before()
                self.show_gains(self._outcomes.get(self.image.value))
            self._show_as_before = None
        self._update_result_row()

    def on_image_changed(self) -> None:
        """Offer the result of the new image."""
        super().on_image_changed()
        self.selection.refresh()
        self.show_gains(outcome := self._outcomes.get(self.image.value))
        self._offer_offset(outcome)
        self._update_result_row()

    def on_layers_changed(self) -> None:
        """Offer the layers that now go with the image."""
        super().on_layers_changed()
        self.selection.refresh()

    def on_layer_removed(self, event: Any) -> None:
        """Bring back an input that was hidden for the sake of a deleted result."""
        super().on_layer_removed(event)
        self.visibility.avoid_doubles()
        self._outcomes = {
            image: outcome
            for image, outcome in self._outcomes.items()
            if event.value not in outcome.images and self.outputs.get(image, RESULT)
        }
        if docking.is_alive(self.native):
            if self.image.value not in self._outcomes:
                self.show_gains(None)
            self._update_result_row()

    def on_closed(self) -> None:
        """Stop for good."""
        self._restarting = False
        super().on_closed()

    def _updates(self, request: Request) -> Updates:
        if self.switches["new_layer"].value:
            for image in request.images:
                if is_finished(self.outputs.get(image, RESULT)):
                    self.outputs.forget(image)
        # A gain layer that is open must not be left to describe an earlier run.
        has_gain = any(self.outputs.get(image, GAIN) for image in request.images)
        return Updates(
            request,
            [self.outputs.get(image, RESULT) for image in request.images],
            keep_steps=self.switches["keep_steps"].value,
            with_gain=has_gain or self.switches["add_gain"].value,
        )

    def _begin(self, results: Results) -> None:
        self._results = results
        self._show_as_before = self._show_as_before or self.visibility.remember()
        self.show_gains(None)

    def _present(self, layers: list[Image], mask: Layer | None) -> None:
        self.switches["show_original"].value = False
        for layer in layers:
            self.need(layer)
            self.visibility.present(layer)
        self.visibility.hand_back(mask)
        self._update_result_row()

    def _clear_away(self, images: list[Image]) -> None:
        """Remove what a finished run has streamed into, if that is no result."""
        for layer in (
            self.outputs.get(image, role)
            for image in images
            for role in (DRAFT, RESULT)
        ):
            if layer is not None and not is_finished(layer):
                self._remove(layer)

    def _remove(self, layer: Layer) -> None:
        self.spare(layer)
        with keeping_selection(self.viewer.layers):
            self.viewer.layers.remove(layer)

    def _flip(self, original: bool) -> None:
        self.visibility.flip(original, self.selection.layers())

    def _offer_offset(self, outcome: Outcome | None) -> None:
        own = outcome and self.image.value in outcome.images
        findings = outcome.report.findings if outcome and own else []
        found = next(
            (finding for finding in findings if isinstance(finding, FoundOffset)), None
        )
        field = self.controls["dark_level"].native
        field.setPlaceholderText(f"auto: {found.facts['levels']}" if found else "auto")

    def _latest(self, role: str) -> Layer | None:
        return self.outputs.get(self.image.value, role)

    def _update_result_row(self) -> None:
        there = self._latest(RESULT) is not None
        self.switches["show_original"].enabled = there
        self.result_row.visible = can_save = self._to_save() is not None
        self.save_button.enabled = can_save and self.task is None
        if not there:
            self.switches["show_original"].value = False

    def _to_save(self) -> Layer | None:
        """Return the image's result, or else one of this kind whose input is gone."""
        if (latest := self._latest(RESULT)) is not None:
            return latest
        layers, image = self.viewer.layers, self.image.value
        left = [
            layer
            for layer in layers
            if is_finished(layer)
            and corrections_of(layer)[-1:] == [self.kind.name]
            and (layer is image or source_of(layer) not in layers)
        ]
        return image if image in left else next(reversed(left), None)

    def _save(self) -> None:
        result = self._to_save()
        if self.task is not None or result is None:
            return
        if not is_finished(result):
            self.fail(ValueError("This result is unfinished. Run again, then save it."))
        elif path := saving.ask_for_path(
            self.native, result.name, saving.filters_for(result)
        ):
            results = made_with(result, self.viewer.layers)
            used = origin_of(result).used
            repeats = not any(history.POSITIONS in uses for uses in used)
            repeats &= path.suffix.lower() not in mrc.SUFFIXES  # MRC holds no record.
            what = f"all {len(used)} steps" if len(used) > 1 else "it"
            line = f'aniso-osmosis repeat IMAGES --settings "{path.name}" -o FOLDER'

            def conclude(text: str) -> None:
                self.conclude(text + f" To repeat {what} in batch: {line}" * repeats)

            try:
                work = saving.save(path, results, self.viewer.layers)
            except Exception as error:
                self.fail(error)
                return
            self.start((work, conclude), "Saving", *results)
