"""The controls that choose which region stays as it is."""

from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari import Viewer
from napari.layers import Layer

from napari_aniso_osmosis.core.errors import coordinates
from napari_aniso_osmosis.core.report import Point, Report

from ..layers.request import Request
from ..layers.transforms import from_viewer
from ..qt import docking
from ..qt.controls import Menu
from ..qt.mouse import on_click

_PICK = "Pick a region to keep"


class ReferenceChoice:
    """A menu, a button for the next region, and one to click on any region.

    The buttons work after a run, and call `on_chosen`.
    """

    def __init__(
        self, viewer: Viewer, menu: Menu, on_chosen: Callable[[], None]
    ) -> None:
        self._viewer, self._on_chosen = viewer, on_chosen
        self.menu = menu
        self._usual = [
            (menu.native.itemText(at), own) for at, own in enumerate(menu.choices)
        ]
        self.other = PushButton(
            text="Keep the other region",
            name="keep_other",
            tooltip="Run again, and leave the next region unchanged instead.",
            enabled=False,
        )
        self.pick = PushButton(
            text=_PICK,
            name="pick_reference",
            tooltip="Then click in the image, inside a region that is lit correctly.",
            enabled=False,
        )
        self.buttons = docking.row(self.other, self.pick, visible=False)
        self.other.clicked.connect(self._choose_next)
        self.pick.clicked.connect(self._toggle_picking)
        self._clicked = on_click(self._picked)
        self._next: Point = ()
        self._request: Request | None = None
        self._tool: tuple[Layer, str] | None = None

    def offer(self, request: Request, report: Report, dimmed: Point | None) -> None:
        """Offer the regions of a finished run."""
        first = next(
            (gain for gain in report.gains if gain.plane == request.shown), None
        )
        regions = [gain for gain in report.gains if first and gain[:2] == first[:2]]
        regions.sort(key=lambda gain: -gain.pixels)
        self._request = request
        several = len(regions) > 1 and not request.settings.values()[
            "mask_kind"
        ].startswith("soft")
        self.buttons.visible = self.other.enabled = self.pick.enabled = several
        self.other.text = (
            f"Keep {'another' if len(regions) > 2 else 'the other'} region"
        )
        if regions:
            kept = next((at for at, region in enumerate(regions) if region.kept), -1)
            following = regions[(kept + 1) % len(regions)].point
            self._next = dimmed or following

    def reset(self) -> None:
        """Forget the regions, which belong to another image or to other axes."""
        self.stop_picking()
        self._request = None
        self.drop_point()
        self.buttons.visible = self.other.enabled = self.pick.enabled = False

    def drop_point(self) -> None:
        """Go back to the largest region."""
        self.menu.choices = self._usual

    def stop_picking(self) -> None:
        """Give the mouse back to the tool that had it."""
        if self._clicked in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._clicked)
        if self._tool is not None:
            self._tool[0].mode = self._tool[1]
        self._tool, self.pick.text = None, _PICK

    def _toggle_picking(self) -> None:
        if self.pick.text != _PICK:
            self.stop_picking()
            return
        if (active := self._viewer.layers.selection.active) is not None:
            self._tool, active.mode = (active, active.mode), "pan_zoom"
        self._viewer.mouse_drag_callbacks.append(self._clicked)
        self.pick.text = "Now click in the image…"

    def _picked(self, position: Any, _: Any) -> None:
        self.stop_picking()
        if (request := self._request) is not None:
            pixel = np.rint(from_viewer(self._viewer, position, request.image)).astype(
                int
            )
            self._choose(tuple(pixel[request.layout.spatial_axes].tolist()))

    def _choose_next(self) -> None:
        self._choose(self._next)

    def _choose(self, point: Point) -> None:
        self.menu.choices = [*self._usual, (f"Region at {coordinates(point)}", point)]
        self.menu.native.setCurrentIndex(len(self._usual))
        self._on_chosen()
