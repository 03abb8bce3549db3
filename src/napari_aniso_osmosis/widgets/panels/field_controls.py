"""The controls that choose a known flat field, and that open and save one."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from magicgui.widgets import PushButton
from napari.layers import Image, Layer
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_aniso_osmosis.corrections.shading.field import FlatField, TileField
from napari_aniso_osmosis.corrections.shading.given import (
    Reference,
    References,
    axis_in_reference,
)
from napari_aniso_osmosis.files.fields import write_fields
from napari_aniso_osmosis.files.references import read_profiles

from ..layers import saving
from ..layers.channels import channel_facts, channels_in_file, names_in
from ..layers.fields import add_opened_field, field_of
from ..layers.inputs import require_no_input
from ..layers.outputs import role_of
from ..layers.request import Request
from ..layers.source_files import channel_axis_of
from ..layers.transforms import full_resolution
from ..qt import docking
from ..qt.controls import LayerPicker

if TYPE_CHECKING:
    from .panel import Panel

_FILES = "Flat field (*.tif *.tiff)"
_PROFILES = "Flat field or profile (*.tif *.tiff *.png *.npy *.npz)"


def ask_for_field(parent: QWidget) -> Path | None:
    """Ask which field to open."""
    name, _ = QFileDialog.getOpenFileName(parent, "Open a flat field", "", _PROFILES)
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
            "Or another program's profile, such as factors near 1.\n"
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
        )
        self.open = PushButton(
            text="Open field…",
            name="open_field",
            tooltip="Use a field that was saved, or a profile from CellProfiler,\n"
            "BaSiC, Fractal or ASHLAR.",
        )
        self.open_folder = PushButton(
            text="Open a folder of profiles…",
            name="open_profiles",
            tooltip="One file for each channel, with the channel's name in its own.",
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
        self.open.clicked.connect(lambda: self._open(ask_for_field(panel.native)))
        self.open_folder.clicked.connect(self._ask_for_folder)
        self.save.clicked.connect(self._save)

    @property
    def layers(self) -> list[Layer]:
        """The layers that are in use as references."""
        return [*self._channels(self.flat), *self._channels(self.dark)]

    def known(self, requests: list[Request]) -> FlatField | References | None:
        """Return what the chosen layers say of the light. No pixel is read."""
        flat, request = self.flat.value, requests[-1]
        if not self.layers:
            return None
        if not set(self.layers).isdisjoint(it for own in requests for it in own.images):
            raise ValueError('The image is its own reference. Choose another "Image".')
        darks = self._references(self.dark, requests)
        if field := flat and field_of(flat):
            if not darks:
                return field
            profile = Reference.of(field.by_channel()[0], 0, field.channels)
            return References([profile], darks, are_profiles=True)
        flats = self._references(self.flat, requests)
        return References(flats, darks, request.settings.camera.dark_level)

    def _references(
        self, picker: LayerPicker, requests: list[Request]
    ) -> list[Reference]:
        """Return the chosen layer. For several channels, those beside it serve too."""
        layers, request = self._channels(picker), requests[-1]
        if len(layers) > 1 and (len(requests) > 1 or request.layout.channels > 1):
            names = channel_facts(layers, or_own_names=True)["channels"]
            pairs = zip(layers, names, strict=True)
            return [_reference(it, request, [name]) for it, name in pairs]
        return (
            [_reference(picker.value, request, names_in(picker.value))]
            if layers
            else []
        )

    def _channels(self, picker: LayerPicker) -> list[Image]:
        """Return a chosen layer, with the other channels of its file."""
        if picker.value is None or not picker.enabled:
            return []
        return channels_in_file(self._panel.viewer.layers, picker.value)

    def offer(self, field: FlatField | None, name: str) -> None:
        """Let the user save a run's field, under an image's name."""
        self._latest = (field, name) if field else None
        self.save.enabled = field is not None

    def _images(self) -> list[Layer]:
        return self._panel.layers_of(Image)

    def _on_flat_changed(self, flat: Image | None) -> None:
        field = flat and field_of(flat)
        self.dark.enabled = not field or _lacks_dark(field)
        self._leave_references()

    def _leave_references(self) -> None:
        if self._panel.image.value in self.layers:
            self._panel.image.unsettle()
            self._panel.image.reset_choices()

    def _ask_for_folder(self) -> None:
        name = QFileDialog.getExistingDirectory(self._panel.native, "Open profiles")
        self._open(Path(name) if name else None)

    def _open(self, path: Path | None) -> None:
        panel = self._panel
        if panel.task is not None or not path:
            return
        try:
            field = read_profiles(path)
        except Exception as error:
            panel.fail(error)
            return
        panel.image.settle()
        layer = add_opened_field(panel.viewer, field, path)
        self.flat.reset_choices()
        self.flat.value = layer
        panel.status.say(f"Opened {path.name}. Press Run to use it.")

    def _save(self) -> None:
        panel = self._panel
        if panel.task is not None or self._latest is None:
            return
        field, name = self._latest
        if path := saving.ask_for_path(panel.native, f"{name} field", {_FILES: "tif"}):
            try:
                require_no_input([path], panel.viewer.layers)
            except OSError as error:
                panel.fail(error)
                return

            def write() -> Iterator[str]:
                write_fields(path, field)
                yield f"Saved {path.name}. The command takes it with --fields."

            panel.start((write(), panel.conclude), "Saving", panel.image.value)


def _lacks_dark(field: FlatField) -> bool:
    return not (isinstance(field, TileField) or field.dark.any())


def _reference(layer: Image, request: Request, names: list[str]) -> Reference:
    axis = -1 if layer.rgb else channel_axis_of(layer)
    if axis is None and not request.colours_last:
        axis = axis_in_reference(
            layer.ndim, len(request.shape), request.layout.channel_axis
        )
    return Reference.of(full_resolution(layer), axis, names, layer.name)
