"""The "Open at true scale" widget."""

from collections.abc import Iterator
from pathlib import Path

from magicgui.widgets import Container, LineEdit, PushButton
from napari import Viewer, current_viewer
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_aniso_osmosis.core.errors import explain

from ..file_layers import LayerData, read_layers
from ..layers.origins import plate_of
from ..qt import docking
from ..qt.controls import RED, TextLine
from ..qt.task import Task
from .setting_controls import Labels
from .well_chooser import WellChooser

_BRIGHTER = 4  # times the first field's range


class OpenFile(Container):
    """Opens files with their pixel size, their axes, and a layer for each channel."""

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(labels=False)
        if (viewer := napari_viewer or current_viewer()) is None:
            raise ValueError("This widget needs a viewer. Open napari first.")
        self.viewer: Viewer = getattr(viewer, "__wrapped__", viewer)
        self.task: Task | None = None
        purpose, self.status = TextLine("purpose"), TextLine("status")
        purpose.say(
            "Opens a file, a plate or an instrument's folder with its pixel size, and "
            "with a layer for each channel. napari's own File > Open drops both."
        )
        self.file_button = PushButton(text="Open files…", name="open_files")
        self.folder_button = PushButton(text="Open a Zarr or folder…", name="open_zarr")
        self._buttons = docking.row(self.file_button, self.folder_button)
        self.wells = WellChooser(self.viewer)
        self.pattern = LineEdit(
            name="pattern",
            label="Pattern",
            tooltip="How a folder's files are named, if they were misunderstood:\n"
            "for example {well}_s{site}_w{channel}",
        )
        advanced = docking.folded("Advanced", [self.pattern])
        body = [purpose, self._buttons, self.status, self.wells.form, *advanced]
        docking.fill(self, body, [])
        self._tabber = docking.Tabber(self.native)
        self.file_button.clicked.connect(self._ask_for_files)
        self.folder_button.clicked.connect(self._ask_for_folder)

    def open(self, paths: list[Path]) -> None:
        """Read files in the background, and add their layers."""
        pattern = self.pattern.value.strip() or None

        def read() -> Iterator[tuple[Path, list[LayerData], list[str]]]:
            for path in paths:
                yield path, *read_layers(path, pattern)

        if paths and self.task is None:
            self.status.say("Opening…")
            self._buttons.enabled = False
            self.task = Task(read(), self._add, self._end)

    def _ask_for_files(self) -> None:
        names, _ = QFileDialog.getOpenFileNames(self.native, "Open at true scale")
        self.open([*map(Path, names)])

    def _ask_for_folder(self) -> None:
        name = QFileDialog.getExistingDirectory(self.native, "Open a Zarr or folder")
        self.open([Path(name)] if name else [])

    def _add(self, item: tuple[Path, list[LayerData], list[str]]) -> None:
        path, layers, notes = item
        for data, options, kind in layers:
            layer = getattr(self.viewer, f"add_{kind}")(data, **options)
            if plate := plate_of(layer):
                _widen_slider(layer)
                if layer.visible:
                    self.wells.go_to_first(layer, plate)
        self.status.say(" ".join([f"Opened {path.name}.", *notes]))

    def _end(self, task: Task) -> None:
        self.task = None
        if docking.is_alive(self.native):
            self._buttons.enabled = True
            if task.error:
                self.status.say(explain(task.error, Labels()), RED)


def _widen_slider(layer: Image) -> None:
    """Let the contrast slider reach wells that are brighter than the first."""
    low, high = layer.contrast_limits
    layer.contrast_limits_range = min(low, 0), high + _BRIGHTER * (high - low)
