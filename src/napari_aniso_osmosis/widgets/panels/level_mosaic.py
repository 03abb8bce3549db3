"""The "Level mosaic" widget."""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Layer

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.corrections.mosaic import CORRECTION
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.mosaic.maps import flat_field, tile_labels
from napari_aniso_osmosis.numerics.arrays import Array
from napari_aniso_osmosis.pipeline.history import POSITIONS
from napari_aniso_osmosis.pipeline.run import Run

from ..layers.choosing import as_channels, channels_beside
from ..layers.masks import OUTLINED
from ..layers.outputs import FLAT, TILES, role_of, source_of
from ..layers.request import Request
from ..layers.visibility import keeping_selection
from ..qt.repainting import fingerprint
from .correction import CorrectionPanel
from .outcome import Outcome
from .panel import Work

_EDITABLE = 2**28  # pixels of a layer of tiles that is kept in memory, to paint on
_AS_FOUND: WeakKeyDictionary[Layer, int] = WeakKeyDictionary()


class LevelMosaic(CorrectionPanel):
    """Removes a stitched mosaic's flat field, its tiles' gains and its seams."""

    kind = CORRECTION

    def add_controls(self) -> None:
        """Add a switch for the flat field's layer."""
        self.switches["add_flat"] = CheckBox(
            name="add_flat",
            text="Add a flat field layer",
            tooltip="The light that all tiles share, with a mean of 1.",
        )
        self._maps: dict[Request, dict[str, Any]] = {}
        self.outputs.adopt(self.kind, [FLAT, TILES])
        self._maps_wanted: set[str] = set()
        self.lay_out([], self.advanced_controls("add_flat"))

    def suits_as_mask(self, layer: Layer) -> bool:
        """Take the tiles that were found in this image, if they can be corrected."""
        own = role_of(layer) == TILES and source_of(layer) is self.image.value
        return own and isinstance(layer.data, np.ndarray) and layer.data.flags.writeable

    def prepare(self) -> Work:
        """Return the runs' updates, and the function that shows each."""
        # Tiles that are as they were found are found again, as the command does.
        tiles, images = self.mask.value, self.selection.layers()
        find = tiles is None or (_is_as_found(tiles) and source_of(tiles) in images)
        requests = self.requests(masked=False)
        is_placed = any(facts["corner"] for facts in self.facts_of(requests))
        if not (find or is_placed):
            requests = self.requests()
        if (own := self._latest(TILES)) is not None and not _is_as_found(own):
            self.outputs.forget(own)  # No run replaces the user's corrections.
        flat = self.switches["add_flat"].value or self._latest(FLAT) is not None
        self._maps, self._maps_wanted = {}, {*[TILES] * find, *[FLAT] * flat}
        return self.correct(requests)

    def on_light(self, request: Request, run: Run) -> None:
        """Draw the maps of a stitched image."""
        mosaic, planes = run.light.details, run.planes
        if not isinstance(mosaic, Mosaic):
            request.used[POSITIONS] = None
            return
        levels = list(request.image.data)[1:] if request.image.multiscale else []
        maps = self._maps.setdefault(request, {})

        def drawn(draw: Callable[[Planes], Array]) -> Any:
            smaller = (planes.coarser(request.like_all(level)) for level in levels)
            pictures = [request.on_all_axes(draw(own)) for own in (planes, *smaller)]
            return pictures if levels else pictures[0]

        if mosaic.tiles and TILES in self._maps_wanted:
            if prod(planes.layout.space) <= _EDITABLE:
                maps[TILES] = np.array(request.on_all_axes(tile_labels(mosaic)))
            else:
                maps[TILES] = drawn(partial(tile_labels, mosaic))
        if mosaic.tiles and FLAT in self._maps_wanted:
            maps[FLAT] = drawn(partial(flat_field, mosaic, request.channel))

    def on_finished(self, outcome: Outcome) -> None:
        """Add the tiles and the flat field."""
        every, self._maps = self._maps, {}
        with keeping_selection(self.viewer.layers):
            for request, maps in every.items():
                if FLAT in maps:
                    shown: Any = {"rgb": False, "contrast_limits": (0.4, 1.4)}
                    self._put(request, FLAT, maps[FLAT], **shown)
                if TILES in maps:
                    self._put_tiles(request, maps[TILES])
        if any(TILES in maps for maps in every.values()):
            self.visibility.hand_back(self.mask.value)
        if not outcome.changed and self._has_loose_tiles(outcome):
            outcome.notes.append("If each tile is a layer, select them all, and run.")
        super().on_finished(outcome)

    def _has_loose_tiles(self, outcome: Outcome) -> bool:
        shape = outcome.images[0].data.shape
        alike = [layer for layer in self.layers_of(Image) if layer.data.shape == shape]
        return len(as_channels(alike)) > len(outcome.parts)

    def on_image_changed(self) -> None:
        """Drop the tiles of the image before, unless the user made them for both."""
        tiles, image = self.mask.value, self.image.value
        made_for = tiles and image and not _is_as_found(tiles) and source_of(tiles)
        if not (made_for and made_for in channels_beside(self.viewer.layers, image)):
            self.mask.unsettle()
        self.mask.reset_choices()
        super().on_image_changed()

    def _put(self, request: Request, role: str, data: Any, **shown: Any) -> Layer:
        kind = "labels" if role == TILES else "image"
        shown["multiscale"] = isinstance(data, list)
        return self.outputs.put(
            request.image, role, kind, data, request.settings_of_each, **shown
        )

    def _put_tiles(self, request: Request, tiles: Any) -> None:
        """Show tiles as outlines. Filled ones would hide the result, so they wait."""
        editable, space = isinstance(tiles, np.ndarray), request.layout.space
        outlined = editable and prod(space) <= OUTLINED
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
