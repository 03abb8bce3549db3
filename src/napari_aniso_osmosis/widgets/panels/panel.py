"""What all panels share: the layers to use, Run and Cancel, and the status."""

from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import Any

from magicgui.widgets import Container, ProgressBar, PushButton, Widget
from napari import Viewer, current_viewer
from napari.layers import Image, Layer
from napari.utils.notifications import show_error
from qtpy.QtCore import QCoreApplication, QTimer

from napari_aniso_osmosis.core.correction import Correction, MaskUse
from napari_aniso_osmosis.core.errors import explain
from napari_aniso_osmosis.core.settings import Settings, about_settings
from napari_aniso_osmosis.files.fitting import is_volume_over_time
from napari_aniso_osmosis.numerics.jit import is_compiling

from ..layers import choosing
from ..layers.masks import has_paint
from ..layers.outputs import Outputs
from ..layers.request import SCOPES, Request
from ..layers.results import FINISHED
from ..layers.source_files import axes_of, channel_axis_of, path_of
from ..qt import docking
from ..qt.controls import AMBER, RED, LayerPicker, Menu, TextLine
from ..qt.task import Task
from ..warm_up import warm_up
from .mask_buttons import MaskButtons
from .setting_controls import Labels, SettingControls

# A worker that is compiling cannot stop at once. It is then left to end by itself.
_PATIENCE_MS = 300
_NO_MASK = MaskUse("mask", [], "Mask", "", "None", "")

Work = tuple[Iterator[Any], Callable[[Any], None]]


class Panel(Container):
    """A widget that runs one job at a time on an image and a mask.

    A subclass calls `lay_out`, and gives its work in `prepare`.
    """

    kind: Correction
    # These follow from the kind, unless a subclass words them for itself.
    purpose = instruction = mask_label = mask_tooltip = add_text = ""
    first_step = ""  # what to do with no mask, if not to add one

    def __init__(self, viewer: Viewer | None) -> None:
        super().__init__(labels=False)
        viewer = viewer or current_viewer()
        if viewer is None:
            raise ValueError("This widget needs a viewer. Open napari first.")
        # napari's proxy would wrap each layer anew, and layers are told by identity.
        self.viewer: Viewer = getattr(viewer, "__wrapped__", viewer)
        self.controls, self.outputs = SettingControls(self.kind), Outputs(self.viewer)
        self.terms, mask = Labels(self.kind), self.kind.mask or _NO_MASK
        self.purpose = self.purpose or self.kind.purpose
        self.instruction = self.instruction or self.kind.instruction
        self.mask_label = self.mask_label or mask.label
        self.mask_tooltip = self.mask_tooltip or mask.tooltip
        self.add_text, self.no_mask = self.add_text or mask.add_text, mask.nothing
        self.task: Task | None = None
        self._needed: list[Layer] = []
        self._inputs: list[Image] = []  # of the job that `prepare` has just made
        self._doing = ""
        self._warm_up = warm_up(self.kind)
        self._make_inputs()
        self._make_buttons()
        self._ticker, self._patience = QTimer(self.native), QTimer(self.native)
        self._ticker.timeout.connect(self._tick)
        self._patience.setSingleShot(True)
        self._patience.timeout.connect(lambda: self._end(self.task))

    def _make_inputs(self) -> None:
        layers = self.viewer.layers
        self.image = LayerPicker(
            lambda: choosing.images(layers),
            self.suits_as_image,
            name="image",
            label="Image",
            tooltip="The image to correct. It is never changed.",
        )
        self.mask = LayerPicker(
            lambda: choosing.masks(layers, self.image.value),
            lambda layer: (
                choosing.is_drawn(layers, layer) and self.suits_as_mask(layer)
            ),
            self.no_mask,
            name=self.mask_label.lower(),
            label=self.mask_label,
            tooltip=self.mask_tooltip,
        )
        self.scope = Menu(
            choices=[scope for scope in SCOPES.items() if scope[1] in self.kind.scopes],
            name="planes",
            label="Planes",
            tooltip="The planes of a stack to correct. One with no paint stays as it\n"
            "is. A volume takes its voxel size from the layer's scale.",
        )
        self.channel_axis = self.controls["channel_axis"]
        self.image.changed.connect(self.on_image_changed)
        self.mask.changed.connect(self.on_mask_changed)

    def _make_buttons(self) -> None:
        self.hint, self.status = TextLine("hint"), TextLine("status")
        self.result_rows: list[Widget] = []  # between the status and Run
        self.tables: list[Widget] = []  # under "Advanced"
        self.mask_buttons = MaskButtons(self)
        self.add_button = self.mask_buttons.add
        self.run_button = PushButton(text="Run", name="run")
        self.cancel_button = PushButton(text="Cancel", name="cancel", enabled=False)
        self.progress = ProgressBar(name="progress", max=100, visible=False)
        self.progress.native.setTextVisible(False)
        self.progress.native.setFixedHeight(6)
        docking.keep_room(self.progress)
        self.run_button.clicked.connect(self.run)
        self.cancel_button.clicked.connect(self.cancel)

    def lay_out(self, basic: list[Widget], advanced: list[Widget]) -> None:
        """Arrange the controls, and start to follow the viewer.

        The status, the result's buttons and Run stay at the bottom, and the rest
        scrolls. There they grow upwards, so that Run never moves.
        """
        (purpose := TextLine("purpose")).say(self.purpose)
        folded = docking.folded("Advanced", [*advanced, self.channel_axis])
        docking.fill(
            self,
            [purpose, *self.input_rows(), *basic, *folded, *self.tables],
            [
                self.hint,
                self.status,
                *self.result_rows,
                self.progress,
                docking.row(self.run_button, self.cancel_button),
            ],
        )
        self._tabber = docking.Tabber(self.native)
        self._watcher = docking.Watcher(self.native, self.on_closed)
        events = self.viewer.layers.events
        events.removed.connect(self.on_layer_removed)
        events.inserted.connect(self._follow_opened)
        events.removed.connect(self._refresh)
        self.on_image_changed()

    def input_rows(self) -> list[Widget]:
        """Return the rows that choose the layers."""
        return [
            docking.form(self.image, self.mask, self.scope),
            docking.row(self.add_button, self.mask_buttons.open),
        ]

    def layers_of(self, *kinds: type[Layer]) -> list[Layer]:
        """Return the viewer's layers of some kinds."""
        return [layer for layer in self.viewer.layers if isinstance(layer, kinds)]

    def references(self) -> list[Layer]:
        """Return the images that serve the job, and are not corrected themselves."""
        return []

    def suits_as_image(self, layer: Layer) -> bool:
        """Whether a layer may become the image without being chosen."""
        awaits = choosing.awaits(self.kind, self.viewer.layers, layer)
        return awaits and layer not in self.references()

    def suits_as_mask(self, layer: Layer) -> bool:
        """Whether a layer may become the mask without being chosen."""
        return not self.no_mask and choosing.marks_shadows(self.viewer.layers, layer)

    def prepare(self) -> Work:
        """Return the items that a worker will compute, and what to do with each."""
        raise NotImplementedError

    def request(
        self,
        images: Sequence[Image] = (),
        *,
        masked: bool = True,
        needs_mask: bool = True,
        **extra: Any,
    ) -> Request:
        """Read the job from the controls and the viewer, by default for the image."""
        image = self.image.value
        images = list(images or [image])
        image = image if image in images else images[0]
        if image is None or (
            needs_mask and self.mask.value is None and not self.no_mask
        ):
            raise ValueError(self._next_step())
        if any(image.metadata.get(FINISHED) is False for image in images):
            raise ValueError(
                "The image is an unfinished result. Let its step run to the end, "
                "or choose another image."
            )
        layers = images, image, self.mask.value if masked else None
        choices = {"dark_level": None} | self.controls.read()
        return Request(
            self.viewer, *layers, self.scope.value, self.kind, choices | extra
        )

    def run(self) -> None:
        """Start the job, unless one is running."""
        if self.task is not None:
            return
        try:
            items, on_item = self.prepare()
        except Exception as error:
            self.fail(error)
            return
        inputs, self._inputs = self._inputs or [self.image.value], []
        self.image.settle()
        self.mask.settle()
        if isinstance(self.mask.value, Image):  # It is opaque, and would hide the rest.
            self.mask.value.visible = False
        self.start((self.once_warm(items), on_item), "Preparing", *inputs)

    def start(self, work: Work, doing: str, *layers: Layer) -> None:
        """Hand work to a thread. It ends early if any of `layers` is deleted."""
        self._needed = list(layers)
        self.task = task = Task(*work, self._end)
        self._farewells = [
            (signal, signal.connect(lambda *_: task.stop()))
            for signal in (
                self.native.destroyed,
                QCoreApplication.instance().aboutToQuit,
            )
        ]
        self._set_running(True)
        self.hint.say("")
        self.report_progress(doing, 0.05)

    def need(self, layer: Layer) -> None:
        """End the run if `layer` is deleted."""
        self._needed.append(layer)

    def spare(self, layer: Layer) -> None:
        """Let the run go on if `layer` is deleted."""
        self._needed = [needed for needed in self._needed if needed is not layer]

    def cancel(self) -> None:
        """Stop the job."""
        if self.task is not None and not self.task.stopped.is_set():
            self.task.stop()
            self._patience.start(_PATIENCE_MS)

    def report_progress(self, doing: str, share: float) -> None:
        """Say what the job is doing, and what share of it is done."""
        # No animated bar: each of its frames redraws the canvas, and slows the solve.
        self._doing, self.progress.value = doing, int(100 * share)
        self._tick()

    def conclude(self, text: str, *, warning: bool = False) -> None:
        """Give the outcome, after the time that it took."""
        assert self.task is not None
        self._doing = ""
        seconds = monotonic() - self.task.started
        self.status.say(f"Done in {seconds:.1f} s. {text}", AMBER if warning else None)

    def fail(self, error: Exception, remark: str = "") -> None:
        """Show an error."""
        message = explain(error, self.terms) + remark
        self.hint.say("")
        self.status.say(message, RED)
        show_error(message)

    def on_image_changed(self) -> None:
        """Offer the choices that the image has."""
        image = self.image.value
        if self.task is None:
            self.status.say("")
        ndim = 2 if image is None else image.ndim
        axes = range(0 if ndim == 2 or image.rgb else ndim)
        lengths = [] if image is None else image.level_shapes[0]
        choices = [
            (f"Axis {at} ({length} long)", at) for at, length in enumerate(lengths)
        ]
        for name, menu in self.controls.axis_menus.items():
            is_offered = axes or menu is not self.channel_axis
            none = about_settings(self.kind.settings)[name].empty, None
            menu.choices = [none, *(choices if is_offered else ())]
        if axes and (named := channel_axis_of(image)) is not None:
            self.channel_axis.value = named
        self.channel_axis.visible, self.scope.enabled = bool(axes), ndim > 2
        if ndim == 2:
            self.scope.value = "all"
        elif self.kind.takes_stacks:
            names, usual = axes_of(image)[:ndim], Settings.of(self.kind.settings)
            is_volume = names and is_volume_over_time(
                names, tuple(lengths)[:ndim], usual
            )
            self.scope.value = "volume" if is_volume else "all"
        self.mask.reset_choices()
        self.on_mask_changed()

    def on_mask_changed(self) -> None:
        """Say what to do next."""
        self.hint.say("" if self.status.value else self._next_step())
        there = self.image.value is not None
        self.add_button.enabled = self.mask_buttons.open.enabled = there

    def on_layers_changed(self) -> None:
        """Bring the lists up to date."""
        self.reset_choices()

    def on_layer_removed(self, event: Any) -> None:
        """Let go of a deleted layer, and stop a job that needs it."""
        self.outputs.forget(event.value)
        if event.value in self._needed:
            self.cancel()

    def on_closed(self) -> None:
        """Stop, because the dock or the viewer was closed."""
        self.cancel()

    def on_ended(self) -> None:
        """Follow up on a job that has ended, in whatever way."""

    def _next_step(self) -> str:
        if self.image.value is None:
            return "Open an image, or a sample from File > Open Sample."
        if self.mask.value is None and not self.no_mask:
            return self.first_step or f'Press "{self.add_text}". {self.instruction}'
        if not self.no_mask and has_paint(self.mask.value):
            return f'"{self.mask.value.name}" holds paint. Press Run, or paint more.'
        return self.instruction

    def _follow_opened(self, event: Any) -> None:
        """Move on to a file or sample that was opened, but not to a plugin's output."""
        layer = event.value
        if path_of(layer) or layer.source.sample:
            self.mask.unsettle()
            if not choosing.is_drawn(self.viewer.layers, layer):
                self.image.unsettle()
        self._refresh()

    def _refresh(self) -> None:
        if docking.is_alive(self.native):
            self.on_layers_changed()

    def once_warm(self, items: Iterator[Any]) -> Iterator[Any]:
        """Yield a job's items, after the kernels have been compiled."""
        self._warm_up.wait()
        yield from items

    def _tick(self) -> None:
        if self._doing:
            if self.task and (told := self.task.progress):
                self._doing, self.progress.value = told[0], int(100 * told[1])
            busy = self._warm_up.compiling or is_compiling()
            compiling = "Compiling the solver, which happens only once. The run follows"
            self.status.say(f"{compiling if busy else self._doing}…")

    def _set_running(self, running: bool) -> None:
        self.cancel_button.enabled = self.progress.visible = running
        self.run_button.enabled = not running
        if running:
            self._ticker.start(200)
        else:
            self._ticker.stop()
            self._patience.stop()

    def _end(self, task: Task | None) -> None:
        if task is None or task is not self.task:
            return
        self.task, self._needed = None, []
        if not docking.is_alive(self.native):
            return
        for signal, connection in self._farewells:
            signal.disconnect(connection)
        self._set_running(False)
        if task.error:
            self.fail(task.error)
            task.error = None  # Its traceback holds the run's arrays.
        elif self._doing:
            self.status.say("Cancelled.", AMBER)
        self._doing = ""
        self.on_ended()
