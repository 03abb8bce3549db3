"""The "Level mosaic" widget."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Layer

from ...compute.arrays import Array, is_lazy
from ...image.planes import Planes
from ...light import Estimate
from ...mosaic.estimate import Mosaic
from ...mosaic.maps import flat_field, tile_labels
from ...report import Report
from ...settings import Camera, Tiling
from ..layers.outputs import FLAT, TILES, role_of, source_of
from ..layers.request import Request
from .correction import CorrectionPanel
from .panel import Work

_EDITABLE = 2**28  # pixels of a layer of tiles that is kept in memory, to paint on


class LevelMosaic(CorrectionPanel):
    """Removes a stitched mosaic's flat field, its tiles' gains and its seams."""

    kind, scopes = Tiling, ("all", "plane")
    mask_label, no_mask = "Tiles", "Find them"
    mask_tooltip = (
        "A Labels layer with a label for each tile, such as the one that Run adds."
    )
    instruction = "Evens out a stitched mosaic. Press Run, and it finds the tiles."

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.switches["add_flat"] = CheckBox(
            name="add_flat",
            text="Add a flat field layer",
            tooltip="The light that all tiles share, with a mean of 1.",
        )
        self._maps: dict[str, Any] = {}
        self.outputs.adopt([FLAT])
        switches = [
            self.switches[name] for name in ("new_layer", "add_gain", "add_flat")
        ]
        self.lay_out(
            [],
            [*switches, *self.controls.others(Tiling, Camera)],
            [self.table, self.result_row],
        )

    def suits_as_mask(self, layer: Layer) -> bool:
        """Take the tiles that were found in this image, if they can be corrected."""
        own = role_of(layer) == TILES and source_of(layer) is self.image.value
        return own and isinstance(layer.data, np.ndarray) and layer.data.flags.writeable

    def prepare(self) -> Work:
        """Return the run's updates, and the function that shows each."""
        request, self._maps = self.request(), {}
        flat = self.switches["add_flat"].value or self._latest(FLAT) is not None
        levels = list(request.image.data)[1:] if request.image.multiscale else []
        find, maps = self.mask.value is None, self._maps

        def estimate(planes: Planes) -> Estimate:
            mosaic = Mosaic(planes)

            def drawn(draw: Callable[[Planes], Array]) -> Any:
                pictures = [draw(it) for it in (planes, *map(planes.coarser, levels))]
                pictures = [request.on_all_axes(it) for it in pictures]
                return pictures if levels else pictures[0]

            if mosaic.levelling and find:
                if np.prod(planes.layout.space) <= _EDITABLE:
                    maps[TILES] = np.array(request.on_all_axes(tile_labels(mosaic)))
                else:
                    maps[TILES] = drawn(partial(tile_labels, mosaic))
            if mosaic.levelling and flat:
                maps[FLAT] = drawn(partial(flat_field, mosaic, request.channel))
            return mosaic.estimate()

        return self.correct(request, estimate)

    def on_report(self, request: Request, report: Report) -> None:
        """Add the tiles and the flat field."""
        put = partial(self.outputs.put, request.image, settings=request.settings)
        if (flat := self._maps.pop(FLAT, None)) is not None:
            put(
                FLAT,
                "image",
                flat,
                rgb=False,
                contrast_limits=(0.4, 1.4),
                multiscale=isinstance(flat, list),
            )
        if (tiles := self._maps.pop(TILES, None)) is not None:
            layer = put(TILES, "labels", tiles, multiscale=isinstance(tiles, list))
            layer.contour = max(round(min(request.layout.space) / 500), 1) * (
                not is_lazy(tiles)
            )
            self.outputs.forget(
                layer
            )  # The user may correct it, so no run replaces it.
            self.mask.unsettle()
            self.mask.reset_choices()
            request.notes.append(
                "To correct the tiles, paint on their layer and run again."
            )
        super().on_report(request, report)

    def on_image_changed(self) -> None:
        """Drop the tiles of the image before."""
        self.mask.unsettle()
        self.mask.reset_choices()
        super().on_image_changed()
