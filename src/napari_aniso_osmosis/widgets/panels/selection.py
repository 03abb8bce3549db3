"""Offer to correct several layers at once: those selected, or an image's channels."""

from typing import TYPE_CHECKING

from magicgui.widgets import CheckBox
from napari.layers import Image

from ..layers import choosing
from ..layers.origins import made_with, plate_of
from ..layers.outputs import RESULT, role_of
from ..qt import docking

if TYPE_CHECKING:
    from .panel import Panel


class Selection:
    """A switch that shows while the panel's image is one of several.

    A selection outlasts a click on the paint, which the brush needs to be selected.
    """

    def __init__(self, panel: "Panel") -> None:
        self._panel = panel
        self._selected: list[Image] = []
        self._offered: list[Image] = []
        self.switch = CheckBox(
            name="selected_layers",
            visible=False,
            tooltip="Correct them in one run, with the same paint or tiles.\n"
            "To choose other layers, select them in the layer list.",
        )
        panel.viewer.layers.selection.events.changed.connect(self._on_selected)

    def layers(self) -> list[Image]:
        """Return the images to correct: those on offer, or the panel's alone."""
        self.refresh()
        if self._offered and self.switch.value:
            return self._offered
        return [layer for layer in [self._panel.image.value] if layer is not None]

    def start(self) -> None:
        """Take up what was selected before the panel opened."""
        self._on_selected()

    def refresh(self) -> None:
        """Offer the layers that go with the panel's image."""
        layers, image = self._panel.viewer.layers, self._panel.image.value
        aside = self._panel.references()
        self._selected = [layer for layer in self._selected if layer in layers]
        offered, text, wanted = [], "", True
        if image in self._selected:
            offered, text = self._selected, "Use the {} selected layers"
        elif image is not None and len(offered := made_with(image, layers)) > 1:
            text = "Use all {} layers of that result"
        elif image is not None:
            offered = choosing.channels_beside(layers, image)
            is_plate = plate_of(image) is not None and not self._panel.kind.mask
            text, wanted = "Use all {} channels", is_plate
        offered = [layer for layer in offered if layer not in aside]
        offered = offered if len(offered) > 1 else []
        if not (offered and set(offered) <= set(self._offered)):
            self.switch.value = wanted
        self._offered, self.switch.text = offered, text.format(len(offered))
        self.switch.visible = bool(offered)

    def _on_selected(self) -> None:
        panel = self._panel
        if not docking.is_alive(self.switch.native) or panel.task is not None:
            return
        layers = panel.viewer.layers
        images = [
            layer for layer in choosing.images(layers) if layer in layers.selection
        ]
        images = [image for image in images if not self._is_own_result(image)]
        if images:
            before, self._selected = self._selected, images * (len(images) > 1)
            usable = [
                layer for layer in self._selected if layer not in panel.references()
            ]
            if len(usable) > 1 and panel.image.value not in usable:
                panel.image.reset_choices()
                panel.image.value = usable[-1]
            if self._selected and self._selected != before:
                self.switch.value = True
        self.refresh()

    def _is_own_result(self, image: Image) -> bool:
        layers, kind = self._panel.viewer.layers, self._panel.kind
        return role_of(image) == RESULT and not choosing.awaits(kind, layers, image)
