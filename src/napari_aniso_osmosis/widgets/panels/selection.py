"""Offer to correct all the layers that are selected in the layer list."""

from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox
from napari.layers import Image

from ..layers import choosing
from ..qt import docking

if TYPE_CHECKING:
    from .panel import Panel


class Selection:
    """A switch that shows while several images are selected."""

    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        self.switch = CheckBox(
            value=True,
            name="selected_layers",
            visible=False,
            tooltip="Correct all images that are selected in the layer list.",
        )
        panel.viewer.layers.selection.events.changed.connect(self._follow)
        self._follow()

    def layers(self) -> list[Image]:
        """Return the selected images in their order, if there are several to use."""
        return self._selected() if self.switch.value else []

    def _selected(self) -> list[Image]:
        layers, aside = self._panel.viewer.layers, self._panel.references()
        images = [it for it in choosing.images(layers) if it in layers.selection]
        images = [it for it in images if it not in aside]
        return images if len(images) > 1 else []

    def _follow(self) -> None:
        if docking.is_alive(self.switch.native):
            count = len(self._selected())
            self.switch.text = f"Use the {count} selected layers"
            self.switch.visible = count > 1
