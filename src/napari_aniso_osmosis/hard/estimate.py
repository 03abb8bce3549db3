"""Check a painted mask, and find the windows in which the equation must be solved."""

from functools import partial
from typing import Any

import numpy as np

from ..camera.offset import Evidence
from ..compute.arrays import Array, as_array
from ..compute.threads import all_cores
from ..errors import InputError, coordinates
from ..image.layout import Plane
from ..image.planes import Block, Piece, Planes, Window, require_inside
from ..light import Estimate
from ..settings import Settings, Shadow
from .findings import CoversEverything
from .osmosis import Osmosis
from .relighting import FOOTPRINT, ShadowRelighting
from .windows import find_windows, painted_tiles


def estimate_shadows(
    planes: Planes,
    *,
    orientation: Any = None,
    guide: Any = None,
    whole_planes: bool = False,
    tell_energy: bool = False,
) -> Estimate:
    """Return all windows. That reads the mask, and for an open offset a sample."""
    settings, layout, mask = planes.settings, planes.layout, planes.mask
    _check_settings(settings, planes, guided=guide is not None)
    companions = {}
    if guide is not None:
        guide = layout.arrange_companion(as_array(guide, "guide"), "guide")
        companions["guide"] = guide[
            *[slice(None)] * len(layout.stack), : layout.colours
        ]
        if mask is None or not mask.any():
            mask = planes.companion(np.broadcast_to(True, layout.space), "boundary")
    if mask is None:
        raise ValueError(
            "The boundary is missing. Mark the shadow's edge with non-zero pixels."
        )
    if orientation is not None:
        companions["orientation"] = _components(orientation, planes)
    whole, reference = Window.whole(layout.space), settings.kind.reference
    if whole_planes := whole_planes or reference == "mean":
        FOOTPRINT.require(whole, layout.colours)  # before a huge mask is read

    def windows_in(painted: Array) -> list[Window]:
        tiles = painted_tiles(painted)
        if not tiles.any():
            return []
        if guide is None and tiles.all() and painted.min() == painted.max():
            raise CoversEverything
        lit = reference if isinstance(reference, tuple) else None
        return [whole] if whole_planes else find_windows(tiles, layout.space, lit)

    windows: dict[Plane, list[Window]] = {}
    pieces = []
    for plane in planes:
        own = tuple(at % n for at, n in zip(plane, mask.shape, strict=False))
        if own not in windows:
            windows[own] = windows_in(mask[*own, 0])
        pieces += [Piece(plane, window) for window in windows[own]]
    if not pieces:
        chosen = settings.axes.plane
        where = f" on plane {coordinates(chosen)}" if chosen else ""
        raise ValueError(
            f"The boundary is empty{where}. Paint over the shadow's edge, so that its "
            "pixels are non-zero."
        )
    companions["mask"] = mask
    with all_cores():
        planes.find_offsets(pieces, companions, partial(_edge_evidence, settings))
    apply = partial(ShadowRelighting, settings=settings, tell_energy=tell_energy)
    return Estimate(pieces, apply, FOOTPRINT, companions)


def _edge_evidence(settings: Settings[Shadow], block: Block) -> list[Evidence]:
    osmosis = Osmosis(block, settings)
    try:
        return [] if osmosis.guides else [edge.likelihood for edge in osmosis.edges]
    except InputError:  # Whoever takes the mask for a boundary will meet this again.
        return []


def _components(orientation: Any, planes: Planes) -> Array:
    """Arrange a field of vectors, with their components in place of channels."""
    vectors, space = as_array(orientation, "orientation"), planes.layout.space
    if vectors.shape[-1:] != (len(space),):
        raise ValueError(
            f"The orientation has shape {vectors.shape}. Give it the shape "
            f"{(*space, len(space))}: a vector along the structures at each pixel."
        )
    if vectors.size == len(space):
        vectors = np.broadcast_to(vectors.reshape(-1), (*space, len(space)))
    parts = [planes.companion(it, "orientation") for it in np.moveaxis(vectors, -1, 0)]
    return np.concatenate(parts, len(planes.layout.stack))


def _check_settings(settings: Settings[Shadow], planes: Planes, guided: bool) -> None:
    shadow, layout = settings.kind, planes.layout
    if isinstance(shadow.reference, tuple):
        require_inside("reference", shadow.reference, layout.space)
    if len(layout.space) == 3 and shadow.method == "tensor_voting":
        raise InputError(
            "Tensor voting is defined in 2-D only. For a volume, set {setting} to "
            "{value}.",
            setting="method",
            value="structure_tensor",
        )
    axes = len(layout.space), len(layout.other_axes)
    if shadow.strokes and len(shadow.strokes[0][0]) not in axes:
        raise ValueError(
            "The strokes were drawn on an image with other axes. Remove them."
        )
    if guided and shadow.reference != "mean":
        raise InputError("With a guide, the mean is kept. Leave out {reference}.")
