"""Work a real viewer by the words on its controls, as a reader of the manual does."""

from pathlib import Path

import napari
import numpy as np
from napari.layers import Layer
from PIL import Image
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QComboBox

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
PLUGIN = "napari-aniso-osmosis"
_SIDE = 300  # pixels of a picture before or after


class Reader:
    """A viewer with one sample and one widget open. `page` names its pictures."""

    def __init__(self, page: str, sample: str, widget: str) -> None:
        self.page, self._shots, self.viewer = page, 0, napari.Viewer()
        self.viewer.window.resize(1280, 760)
        self.image = self.viewer.open_sample(PLUGIN, sample)[0]
        _, self.widget = self.viewer.window.add_plugin_dock_widget(PLUGIN, widget)
        QTest.qWait(500)
        self.viewer.reset_view()

    def layer(self, ending: str) -> Layer:
        """Return the layer whose name ends so."""
        (layer,) = (each for each in self.viewer.layers if each.name.endswith(ending))
        return layer

    def press(self, text: str, *, wait: bool = True) -> None:
        """Press the button, or tick the box, that shows this text."""
        (button,) = (
            each
            for each in self.widget.native.findChildren(QAbstractButton)
            if each.isVisible() and each.text().lstrip("▸▾ ") == text
        )
        button.click()
        if wait:
            self.wait()

    def choose(self, text: str) -> None:
        """Choose an entry in the menu that has it."""
        menus = self.widget.native.findChildren(QComboBox)
        (menu,) = (each for each in menus if each.findText(text) >= 0)
        menu.setCurrentText(text)

    def click(self, row: int, column: int) -> None:
        """Click on a pixel of the image, without waiting for what follows."""
        canvas = self.viewer.window._qt_viewer.canvas.native
        camera = getattr(self.viewer, "scene", self.viewer).camera
        y, x = np.subtract((row, column), camera.center[1:]) * camera.zoom
        place = QPoint(round(x + canvas.width() / 2), round(y + canvas.height() / 2))
        QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=place)

    def wait(self) -> None:
        """Wait until the widget has finished."""
        QTest.qWait(50)
        while self.widget.task is not None:
            QTest.qWait(5)

    def window(self) -> Image.Image:
        """Return what the window shows now."""
        pixels = self.viewer.screenshot(canvas_only=False, flash=False)
        return Image.fromarray(pixels).convert("RGB")

    def screenshot(self) -> None:
        """Save the picture of the page's next step."""
        QTest.qWait(400)
        self._shots += 1
        self.window().save(IMAGES / f"{self.page}-{self._shots}.jpg", quality=80)
        print(f"{self.page} {self._shots}: {self.widget.status.value}")

    def save_before_and_after(self) -> None:
        """Save the plane on display beside its result, with the same contrast."""
        plane = self.viewer.dims.current_step[:-2]
        low, high = self.image.contrast_limits
        picture = Image.new("RGB", (2 * _SIDE + 6, _SIDE), "white")
        for at, layer in enumerate([self.image, self.layer("corrected")]):
            shown = 255 * ((layer.data[plane] - low) / (high - low)).clip(0, 1)
            half = Image.fromarray(shown.astype(np.uint8)).resize((_SIDE, _SIDE))
            picture.paste(half, (at * (_SIDE + 6), 0))
        picture.save(IMAGES / f"{self.page}.jpg", quality=88)
