"""The controls that choose a known flat field, and that open and save one."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from magicgui.widgets import PushButton
from napari.layers import Image, Layer
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.corrections.shading.field import FlatField, measured
from napari_aniso_osmosis.corrections.shading.references import NoDarkReference
from napari_aniso_osmosis.files.fields import read_fields, write_fields

from ..layers import saving
from ..layers.fields import add_opened_field, field_of
from ..layers.outputs import role_of
from ..layers.request import Request
from ..layers.transforms import full_resolution
from ..qt import docking
from ..qt.controls import LayerPicker

if TYPE_CHECKING:
    from .panel import Panel

_FILES = "Flat field (*.tif *.tiff)"


def ask_for_field(parent: QWidget) -> Path | None:
    """Ask which field to open."""
    name, _ = QFileDialog.getOpenFileName(parent, "Open a flat field", "", _FILES)
    return Path(name) if name else None


class FieldControls:
    """`nothing` is the entry for using no known field."""

    def __init__(self, panel: "Panel", nothing: str) -> None:
        self._panel = panel
        self._latest: tuple[FlatField, str] | None = None
        self.flat = LayerPicker(
            lambda: [
                layer
                for layer in self._images()
                if field_of(layer) or not role_of(layer)
            ],
            nothing=nothing,
            name="flat_reference",
            label="Flat reference",
            tooltip="An image or a stack of an even sample, as it was recorded.\n"
            "Or the flat field layer of an earlier run, or of a field that you opened.",
        )
        self.dark = LayerPicker(
            lambda: [
                layer
                for layer in self._images()
                if not (field_of(layer) or role_of(layer))
            ],
            nothing="None",
            name="dark_reference",
            label="Dark reference",
            tooltip="An image or a stack that was recorded with no light.",
            enabled=False,
        )
        self.open = PushButton(
            text="Open field…", name="open_field", tooltip="Use a field that was saved."
        )
        self.save = PushButton(
            text="Save field…",
            name="save_field",
            tooltip="Save the last run's field, for other frames and for mosaics.",
            enabled=False,
        )
        self.rows = [self.flat, self.dark, docking.row(self.open, self.save)]
        self.flat.changed.connect(self._on_flat_changed)
        self.dark.changed.connect(self._leave_references)
        self.open.clicked.connect(self._open)
        self.save.clicked.connect(self._save)

    @property
    def layers(self) -> list[Layer]:
        """The layers that are in use as references."""
        flat = self.flat.value
        return [
            layer for layer in (flat, flat and self.dark.value) if layer is not None
        ]

    def known(self, request: Request) -> Callable[[], FlatField] | None:
        """Return the call that gives the chosen field on any thread, or None."""
        flat, dark = self.flat.value, self.dark.value
        if flat is None:
            return None
        if field := field_of(flat):
            return lambda: field
        if flat in request.images or dark in request.images:
            raise ValueError('The image is its own reference. Choose another "Image".')
        level = request.settings.camera.dark_level
        darkness = None if level == "auto" else level
        darkness = darkness if dark is None else full_resolution(dark)
        bright, axis = full_resolution(flat), request.layout.channel_axis
        if flat.rgb:
            axis = -1
        elif len(request.images) > 1:
            axis = None
        elif axis is not None:  # It counts from the end, as a single frame has fewer.
            axis = (
                max(axis - len(request.shape), -bright.ndim)
                if bright.ndim > 2
                else None
            )

        def measure() -> FlatField:
            field, findings = measured(bright, darkness, axis)
            findings += [NoDarkReference()] * (darkness is None)
            request.notes += filter(None, [Report(findings).summary(self._panel.terms)])
            return field

        return measure

    def offer(self, field: FlatField | None, name: str) -> None:
        """Let the user save a run's field, under an image's name."""
        self._latest = (field, name) if field else None
        self.save.enabled = field is not None

    def _images(self) -> list[Layer]:
        return self._panel.layers_of(Image)

    def _on_flat_changed(self, flat: Image | None) -> None:
        self.dark.enabled = flat is not None and not field_of(flat)
        self._leave_references()

    def _leave_references(self) -> None:
        if self._panel.image.value in self.layers:
            self._panel.image.unsettle()
            self._panel.image.reset_choices()

    def _open(self) -> None:
        panel = self._panel
        if panel.task is not None or not (path := ask_for_field(panel.native)):
            return
        try:
            field = read_fields(path)
        except Exception as error:
            panel.fail(error)
            return
        panel.image.settle()
        layer = add_opened_field(panel.viewer, field, path.stem)
        self.flat.reset_choices()
        self.flat.value = layer
        panel.status.say(f"Opened {path.name}. Press Run to use it.")

    def _save(self) -> None:
        panel = self._panel
        if panel.task is not None or self._latest is None:
            return
        field, name = self._latest
        if path := saving.ask_for_path(panel.native, f"{name} field", {_FILES: "tif"}):

            def write() -> Iterator[str]:
                write_fields(path, field)
                yield f"Saved {path.name}. The command takes it with --fields."

            panel.start((write(), panel.conclude), "Saving", panel.image.value)
