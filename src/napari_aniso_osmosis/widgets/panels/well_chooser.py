"""Name the wells and sites that a plate's sliders only count."""

from functools import partial

from napari import Viewer
from napari.layers import Image

from napari_aniso_osmosis.files.plates import Plate

from ..layers.origins import plate_of
from ..qt import docking
from ..qt.controls import Menu


class WellChooser:
    """Menus that follow the sliders, and move them. The canvas names the place too."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._caption = viewer, ""
        self._plate: Plate | None = None
        self._first_axis = 0
        self.menus = {
            role: Menu(name=role, label=role.capitalize(), visible=False)
            for role in ("well", "site")
        }
        self.form = docking.form(*self.menus.values())
        for role, menu in self.menus.items():
            menu.changed.connect(partial(self._go_to, role))
        viewer.dims.events.point.connect(self.follow)
        viewer.layers.selection.events.changed.connect(self.follow)
        viewer.layers.events.removed.connect(self.follow)
        self.follow()

    def go_to_first(self, layer: Image, plate: Plate) -> None:
        """Show the first field that was taken, as the middle one may not have been."""
        dims = self._viewer.dims
        for axis, at in enumerate(next(plate.indices())[1], dims.ndim - layer.ndim):
            dims.set_point(axis, at)
        self.follow()

    def follow(self) -> None:
        """Name the place on display, in the selected plate or else the topmost."""
        layers, dims = self._viewer.layers, self._viewer.dims
        found = [
            it for it in (*layers, *layers.selection) if it in layers and plate_of(it)
        ]
        plate = plate_of(found[-1]) if found else None
        labels = plate.labels if plate else {}
        self._first_axis = dims.ndim - found[-1].ndim if found else 0
        if self._first_axis < 0:  # The viewer has yet to make room for its axes.
            return
        shown = {
            role: min(max(round(dims.point[axis]), 0), len(names) - 1)
            for axis, (role, names) in enumerate(labels.items(), self._first_axis)
        }
        self._name(", ".join(f"{it} {labels[it][at]}" for it, at in shown.items()))
        if docking.is_alive(self.form.native):
            for role, menu in self.menus.items():
                menu.visible = role in shown
                with menu.changed.blocked():
                    if plate is not self._plate:
                        names = labels.get(role, ())
                        menu.choices = [(name, at) for at, name in enumerate(names)]
                    if role in shown:
                        menu.value = shown[role]
        self._plate = plate

    def _go_to(self, role: str, at: int) -> None:
        if self._plate and role in self._plate.labels:
            axis = self._first_axis + list(self._plate.labels).index(role)
            self._viewer.dims.set_point(axis, at)

    def _name(self, caption: str) -> None:
        """Write on the canvas, unless somebody else does."""
        canvas = getattr(self._viewer, "canvas", None)  # Newer releases have one.
        overlay = canvas.overlays.text if canvas else self._viewer.text_overlay
        if caption != self._caption and overlay.text in ("", self._caption):
            overlay.text = self._caption = caption
            overlay.visible = bool(caption)
