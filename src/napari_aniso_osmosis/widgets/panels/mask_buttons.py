"""The buttons that give a panel a mask to paint on: an empty one, or a file's."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from magicgui.widgets import PushButton
from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QFileDialog, QWidget

from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.files.masks import read_mask
from napari_aniso_osmosis.numerics.arrays import Array

from ..layers.mask_images import as_stored, labels_for
from ..layers.masks import add_mask_layer, blank_labels, ready_brush
from ..layers.source_files import path_of
from ..layers.visibility import select
from ..qt.controls import LayerPicker

_FILTER = (
    "Masks (*.png *.tif *.tiff *.jpg *.jpeg *.npy *.roi *.zip *.geojson *.json *.gz)"
)


def ask_for_file(parent: QWidget, folder: str) -> Path | None:
    """Ask which mask to open."""
    name, _ = QFileDialog.getOpenFileName(
        parent, "Open a mask", folder, f"{_FILTER};;All (*)"
    )
    return Path(name) if name else None


def _came_with(mask: Layer | None, image: Image) -> bool:
    """Whether a mask is the Labels of the sample that an image is."""
    sample = image.source.sample
    return isinstance(mask, Labels) and bool(sample) and mask.source.sample == sample


class Host(Protocol):
    """What the buttons need of their panel."""

    viewer: Viewer
    kind: Any
    add_text: str
    mask_label: str
    image: LayerPicker
    mask: LayerPicker
    channel_axis: Any
    controls: Any
    task: Any

    @property
    def native(self) -> QWidget:
        """The Qt widget."""

    def start(self, work: Any, doing: str, *layers: Layer) -> None:
        """Hand work to a thread."""

    def fail(self, error: Exception) -> None:
        """Show an error."""

    def conclude(self, text: str) -> None:
        """Show how that work ended."""


class MaskButtons:
    """Each adds a Labels layer that lies on the panel's image, and picks it."""

    def __init__(self, panel: Host) -> None:
        self._panel = panel
        self.add = PushButton(
            text=panel.add_text,
            name="add_mask",
            tooltip="Add a Labels layer that matches the image, with the brush ready.",
        )
        self.open = PushButton(
            text="Open a mask…",
            name="open_mask",
            tooltip="A mask image, a copy of the picture with paint on it,\n"
            "ImageJ's ROIs or QuPath's GeoJSON.",
        )
        self.add.clicked.connect(self._add)
        self.open.clicked.connect(self._open)

    def _add(self) -> None:
        image, mask = self._panel.image.value, self._panel.mask.value
        if _came_with(mask, image):  # A second one would hide that it is chosen.
            mask.visible = True
            select(self._panel.viewer.layers, [mask])
            ready_brush(mask)
            return
        name = f"{image.name} {self._panel.mask_label.lower()}"
        self._pick(image, blank_labels(image), name)

    def _open(self) -> None:
        panel, image = self._panel, self._panel.image.value
        folder = str((path_of(image) or Path()).parent)
        if panel.task is not None or not (path := ask_for_file(panel.native, folder)):
            return
        stored = as_stored(image, panel.channel_axis.value)
        try:
            most = Settings.of(
                panel.kind.settings, **panel.controls.read()
            ).kind.most_paint
        except ValueError as error:
            panel.fail(error)
            return

        def read() -> Iterator[tuple[Array, list[str]]]:
            yield labels_for(read_mask(path, most), stored)

        def show(found: tuple[Array, list[str]]) -> None:
            self._pick(image, found[0], path.stem)
            panel.conclude(" ".join([*found[1], "Check the mask, and press Run."]))

        panel.start((read(), show), "Reading the mask", image)

    def _pick(self, image: Image, labels: Array, name: str) -> None:
        panel = self._panel
        panel.image.settle()
        layer = add_mask_layer(panel.viewer, image, labels, name)
        panel.mask.reset_choices()
        panel.mask.value = layer
