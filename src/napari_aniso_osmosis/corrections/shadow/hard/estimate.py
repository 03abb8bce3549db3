"""Check a painted mask, and find the windows in which the equation must be solved."""

from functools import partial
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Evidence
from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.core.image.planes import (
    Block,
    Piece,
    Planes,
    Window,
    require_inside,
)
from napari_aniso_osmosis.core.image.windows import painted_pieces
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.report import Point
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.numerics.arrays import Array, as_array
from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import all_cores

from ..settings import Shadow
from .boundary.snap import Traces
from .osmosis import Osmosis
from .pooling import Shared, over_planes
from .relighting import FOOTPRINT, ShadowRelighting

_POOLED_PLANES = 24  # of a shadow that is the same in all: accuracy against time


def estimate_shadows(
    planes: Planes,
    *,
    orientation: Any = None,
    guide: Any = None,
    whole_planes: bool = False,
    tell_energy: bool = False,
) -> Light:
    """Return all windows. That reads the mask, and for an open offset a sample."""
    settings, layout, mask = planes.settings, planes.layout, planes.mask
    _check_settings(settings, planes, guided=guide is not None)
    if settings.kind.pools_planes:
        mask = planes.mask_of_all_planes()
    companions = {}
    if guide is not None:
        guide = layout.arrange_companion(as_array(guide, "guide"), "guide")
        companions["guide"] = guide[
            *[slice(None)] * len(layout.stack), : layout.colours
        ]
        if mask is None or not mask.any():
            mask = planes.companion(np.broadcast_to(True, layout.space), "boundary")
    if orientation is not None:
        companions["orientation"] = _components(orientation, planes)
    reference = settings.kind.reference
    if whole_planes := whole_planes or reference == "mean":
        FOOTPRINT.require(
            Window.whole(layout.space), layout.colours
        )  # before a huge mask is read

    lit = reference if isinstance(reference, tuple) else None
    pieces = painted_pieces(
        planes, mask, lit, whole=whole_planes, fully=guide is not None
    )
    companions["mask"] = mask
    traces: dict[Piece, Traces] = {}
    with all_cores():
        evidence = partial(_edge_evidence, settings, traces)
        planes.find_offsets(pieces, companions, evidence)
        pools = settings.kind.pools_planes and guide is None and layout.stack
        shared = _shared_by_planes(planes, pieces, companions) if pools else {}
    apply = partial(
        ShadowRelighting,
        settings=settings,
        tell_energy=tell_energy,
        shared=shared,
        traces=traces,
    )
    return Light(
        pieces,
        apply,
        FOOTPRINT,
        companions,
        for_display=partial(apply, for_display=True),
        binned=lambda block, side: apply(block, for_display=True, side=side),
    )


def _shared_by_planes(
    planes: Planes, pieces: list[Piece], companions: dict[str, Array]
) -> dict[Window, Shared]:
    """Pool each window's gains over some planes, also where only one is corrected."""
    some = evenly_spread(list(np.ndindex(planes.layout.stack)), _POOLED_PLANES)
    shared = {}
    for window in dict.fromkeys(piece.window for piece in pieces):
        points: list[Point] = []
        measured = []
        for done, plane in enumerate(some):
            tell_progress("Measuring the shadow in all planes", done / len(some))
            block = planes.read(Piece(plane, window), companions)
            osmosis = Osmosis(block, planes.settings)
            if (
                osmosis.pairs and osmosis.reference.any()
            ):  # That sets the edges' course.
                points = points or [*map(osmosis.point, np.flatnonzero(osmosis.sizes))]
                labels = osmosis.labels_at(points) if points else np.zeros(0, int)
                regions = np.where(labels, labels, -1)
                measured += [osmosis.measured().of_regions(regions)] * bool(points)
        if measured:
            shared[window] = Shared(points, over_planes(measured))
    return shared


def _edge_evidence(
    settings: Settings[Shadow], traces: dict[Piece, Traces], block: Block
) -> list[Evidence]:
    osmosis = Osmosis(
        block, settings, traces=traces.setdefault(block.piece, {}), rough=True
    )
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
    parts = [
        planes.companion(component, "orientation")
        for component in np.moveaxis(vectors, -1, 0)
    ]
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
    if len(layout.space) == 3 and (shadow.snap or shadow.tone == "fitted"):
        raise InputError(
            "{snap} and a fitted {tone} work within planes, and not in a volume."
        )
    axes = len(layout.space), len(layout.other_axes)
    if shadow.strokes and len(shadow.strokes[0][0]) not in axes:
        raise ValueError(
            "The strokes were drawn on an image with other axes. Remove them."
        )
    if guided and shadow.reference != "mean":
        raise InputError("With a guide, the mean is kept. Leave out {reference}.")
