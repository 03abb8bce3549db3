"""The "Level mosaic" widget."""

from collections.abc import Callable
from functools import cache, partial
from math import prod
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Layer

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.light import Estimate
from napari_aniso_osmosis.core.settings import Camera, Tiling
from napari_aniso_osmosis.core.settings.history import POSITIONS
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.mosaic.maps import flat_field, tile_labels
from napari_aniso_osmosis.corrections.shading.placed.estimate import (
    PlacedTiles,
    form_a_mosaic,
)
from napari_aniso_osmosis.numerics.arrays import Array
from napari_aniso_osmosis.pipeline.advice import with_advice

from ..layers.choosing import as_channels, channels_beside
from ..layers.masks import OUTLINED
from ..layers.outputs import FLAT, TILES, role_of, source_of
from ..layers.request import Request
from ..layers.transforms import to_pixels, to_world
from ..layers.visibility import keeping_selection
from ..qt.repainting import fingerprint
from .correction import CorrectionPanel
from .field_controls import FieldControls
from .outcome import Outcome
from .panel import Work

_EDITABLE = 2**28  # pixels of a layer of tiles that is kept in memory, to paint on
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
    add_text = "Add a tiles layer"

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.switches["add_flat"] = CheckBox(
            name="add_flat",
            text="Add a flat field layer",
            tooltip="The light that all tiles share, with a mean of 1.",
        )
        self._maps: dict[Request, dict[str, Any]] = {}
        self.outputs.adopt(self.kind, [FLAT, TILES])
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

    def references(self) -> list[Layer]:
        """Return the flat and the dark reference."""
        return self.field.layers if hasattr(self, "field") else []

    def prepare(self) -> Work:
        """Return the runs' updates, and the function that shows each."""
        self._maps = {}
        unmasked = self.requests(masked=False)
        if (corners := _corners(unmasked)) is not None:
            return self._level_layers(unmasked, corners)
        # Tiles that are as they were found are found again, as the command does.
        tiles, images = self.mask.value, self.selection.layers()
        find = tiles is None or (_is_as_found(tiles) and source_of(tiles) in images)
        requests = unmasked if find else self.requests()
        if (own := self._latest(TILES)) is not None and not _is_as_found(own):
            self.outputs.forget(own)  # No run replaces the user's corrections.
        work = {request: self._level_mosaic(request, find=find) for request in requests}
        return self.correct(requests, lambda planes, request: work[request](planes))

    def _level_mosaic(
        self, request: Request, *, find: bool
    ) -> Callable[[Planes], Estimate]:
        """Return the estimate of a stitched image, which also draws its maps."""
        flat = self.switches["add_flat"].value or self._latest(FLAT) is not None
        levels = list(request.image.data)[1:] if request.image.multiscale else []
        maps, known = self._maps.setdefault(request, {}), self.field.known(request)

        def estimate(planes: Planes) -> Estimate:
            request.used |= {"field": known()} if known else {}
            mosaic = Mosaic(planes, request.used.get("field"))
            if mosaic.has_fields:
                maps[_FIELD] = mosaic.fields()

            def drawn(draw: Callable[[Planes], Array]) -> Any:
                smaller = (planes.coarser(request.like_all(level)) for level in levels)
                pictures = [
                    request.on_all_axes(draw(level)) for level in (planes, *smaller)
                ]
                return pictures if levels else pictures[0]

            if mosaic.tiles and find:
                if prod(planes.layout.space) <= _EDITABLE:
                    maps[TILES] = np.array(request.on_all_axes(tile_labels(mosaic)))
                else:
                    maps[TILES] = drawn(partial(tile_labels, mosaic))
            if mosaic.tiles and flat:
                maps[FLAT] = drawn(partial(flat_field, mosaic, request.channel))
            return with_advice(planes, mosaic.estimate())

        return estimate

    def _level_layers(self, requests: list[Request], corners: np.ndarray) -> Work:
        """Return the work on tiles that are a layer each."""
        known, maps = (
            self.field.known(requests[0]),
            self._maps.setdefault(requests[0], {}),
        )

        @cache
        def placed() -> PlacedTiles:
            tiles = [request.planes() for request in requests]
            return PlacedTiles(tiles, corners, known and known())

        def estimate(planes: Planes, request: Request) -> Estimate:
            maps[_FIELD], request.used[POSITIONS] = placed().field, None
            return placed().estimate(requests.index(request), planes)

        return self.correct(requests, estimate)

    def on_finished(self, outcome: Outcome) -> None:
        """Add the tiles and the flat field."""
        every, self._maps = self._maps, {}
        first = next(iter(every))
        self.field.offer(every[first].get(_FIELD), first.image.name)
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


def _corners(requests: list[Request]) -> np.ndarray | None:
    """Return where the images lie, in pixels, if they are the tiles of one mosaic."""
    first, layout = requests[0].image, requests[0].layout
    for request in requests[1:]:
        if request.shape != layout.shape or not np.allclose(
            to_world(request.image)[:, :-1], to_world(first)[:, :-1]
        ):
            return None
    origin = np.zeros((1, first.ndim))
    corners = np.vstack(
        [to_pixels(origin, request.image, first) for request in requests]
    )
    corners = corners[:, layout.spatial_axes]
    return corners if form_a_mosaic(corners, layout.space) else None


def _is_as_found(tiles: Layer) -> bool:
    return tiles in _AS_FOUND and _AS_FOUND[tiles] == fingerprint(tiles)
