"""The "Level mosaic" widget."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Layer

from ...compute.arrays import Array
from ...corrections import with_advice
from ...image.planes import Planes
from ...light import Estimate
from ...mosaic.estimate import Mosaic
from ...mosaic.maps import flat_field, tile_labels
from ...report import Report
from ...settings import Camera, Tiling
from ..layers.outputs import FLAT, TILES, role_of, source_of
from ..layers.request import Request
from ..layers.visibility import keeping_selection
from ..qt.repainting import fingerprint
from .correction import CorrectionPanel
from .field_controls import FieldControls
from .panel import Work

_EDITABLE = 2**28  # pixels of a layer of tiles that is kept in memory, to paint on
_OUTLINED = 2**22  # pixels: napari takes seconds to outline more, at each refresh
_FIELD = "field"
_AS_FOUND: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()


class LevelMosaic(CorrectionPanel):
    """Removes a stitched mosaic's flat field, its tiles' gains and its seams."""

    kind, scopes = Tiling, ("all", "plane")
    mask_label, no_mask = "Tiles", "Find them"
    mask_tooltip = (
        "A Labels layer with a label for each tile, such as the one that Run adds."
    )
    purpose = "Evens out the tiles of a stitched mosaic."
    instruction = "Press Run, and it finds the tiles."
    add_text, command = "Add a tiles layer", "mosaic IMAGES"

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.switches["add_flat"] = CheckBox(
            name="add_flat",
            text="Add a flat field layer",
            tooltip="The light that all tiles share, with a mean of 1.",
        )
        self._maps: dict[str, Any] = {}
        self.outputs.adopt([FLAT, TILES])
        switches = [
            self.switches[name] for name in ("new_layer", "add_gain", "add_flat")
        ]
        self.field = FieldControls(self, "The mosaic's own")
        self.lay_out(
            [], [*self.field.rows, *switches, *self.controls.others(Tiling, Camera)]
        )

    def suits_as_mask(self, layer: Layer) -> bool:
        """Take the tiles that were found in this image, if they can be corrected."""
        own = role_of(layer) == TILES and source_of(layer) is self.image.value
        return own and isinstance(layer.data, np.ndarray) and layer.data.flags.writeable

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        # Tiles that are as they were found are found again, as the command does.
        find = self.mask.value is None or _is_as_found(self.mask.value)
        request, self._maps = self.request(masked=not find), {}
        if (tiles := self._latest(TILES)) is not None and not _is_as_found(tiles):
            self.outputs.forget(tiles)  # No run replaces the user's corrections.
        flat = self.switches["add_flat"].value or self._latest(FLAT) is not None
        levels = list(request.image.data)[1:] if request.image.multiscale else []
        maps, known = self._maps, self.field.known(request)

        def estimate(planes: Planes) -> Estimate:
            mosaic = Mosaic(planes, known and known())
            if mosaic.levelling and mosaic.levelling.flatten:
                maps[_FIELD] = mosaic.fields()

            def drawn(draw: Callable[[Planes], Array]) -> Any:
                pictures = [draw(it) for it in (planes, *map(planes.coarser, levels))]
                pictures = [request.on_all_axes(it) for it in pictures]
                return pictures if levels else pictures[0]

            if mosaic.levelling and find:
                if prod(planes.layout.space) <= _EDITABLE:
                    maps[TILES] = np.array(request.on_all_axes(tile_labels(mosaic)))
                else:
                    maps[TILES] = drawn(partial(tile_labels, mosaic))
            if mosaic.levelling and flat:
                maps[FLAT] = drawn(partial(flat_field, mosaic, request.channel))
            return with_advice(planes, mosaic.estimate())

        return self.correct(request, estimate)

    def on_report(self, request: Request, report: Report) -> None:
        """Add the tiles and the flat field."""
        self.field.offer(self._maps.pop(_FIELD, None), request.image.name)
        with keeping_selection(self.viewer.layers):
            if (flat := self._maps.pop(FLAT, None)) is not None:
                self._put(request, FLAT, flat, rgb=False, contrast_limits=(0.4, 1.4))
            if (tiles := self._maps.pop(TILES, None)) is not None:
                self._put_tiles(request, tiles)
        if tiles is not None:
            self.visibility.hand_back(self.mask.value)
        super().on_report(request, report)

    def on_image_changed(self) -> None:
        """Drop the tiles of the image before."""
        self.mask.unsettle()
        self.mask.reset_choices()
        super().on_image_changed()

    def _put(self, request: Request, role: str, data: Any, **shown: Any) -> Layer:
        kind = "labels" if role == TILES else "image"
        shown["multiscale"] = isinstance(data, list)
        return self.outputs.put(
            request.image, role, kind, data, request.settings, **shown
        )

    def _put_tiles(self, request: Request, tiles: Any) -> None:
        """Show tiles as outlines. Filled ones would hide the result, so they wait."""
        editable, space = isinstance(tiles, np.ndarray), request.layout.space
        outlined = editable and prod(space) <= _OUTLINED
        layer = self._put(
            request, TILES, tiles, visible=outlined, opacity=0.6 if outlined else 0.3
        )
        layer.contour = max(round(min(space) / 500), 1) * outlined
        _AS_FOUND[layer] = fingerprint(layer)
        self.mask.unsettle()
        self.mask.reset_choices()
        if editable:
            show = (
                "paint on their layer"
                if layer.visible
                else "show their layer, paint on it"
            )
            request.notes.append(f"To correct the tiles, {show} and run again.")


def _is_as_found(tiles: Layer) -> bool:
    return tiles in _AS_FOUND and _AS_FOUND[tiles] == fingerprint(tiles)
