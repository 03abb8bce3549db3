"""Find the windows of soft shadows, and the light of one that all planes share."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.core.image.planes import Piece, Planes
from napari_aniso_osmosis.core.image.windows import painted_pieces
from napari_aniso_osmosis.core.light import Footprint, Light
from napari_aniso_osmosis.numerics.threads import all_cores, each

from .contours import Shade
from .relighting import SoftRelighting, areas_in, cell_logs, shades_of

_POOLED = 64  # planes for a fixed shadow: accuracy against reading
_FOOTPRINT = Footprint(30, 16, 50, "Paint smaller areas, or crop or bin the image.")


def estimate_soft(planes: Planes) -> Light:
    """Return all windows. That reads the mask, and any planes that are pooled."""
    shadow = planes.settings.kind
    mask = planes.mask_of_all_planes() if shadow.pools_planes else planes.mask
    pieces = painted_pieces(planes, mask, None, whole=shadow.mask_kind == "soft_edge")
    _FOOTPRINT.require(
        max((piece.window for piece in pieces), key=lambda window: window.pixels),
        planes.layout.colours,
    )
    companions, known = {"mask": mask}, {}
    with all_cores():
        planes.find_offsets(pieces, companions)
        if shadow.pools_planes:
            stacks = defaultdict(list)
            for piece in pieces:
                stacks[piece.window].append(piece)
            known = {
                window: _pooled(planes, stack, companions)
                for window, stack in stacks.items()
            }
    apply = partial(SoftRelighting, settings=planes.settings, known=known)
    return Light(pieces, apply, _FOOTPRINT, companions)


def _pooled(
    planes: Planes, pieces: list[Piece], companions: dict[str, Any]
) -> list[list[Shade]]:
    """Return each area's light in each channel, from some of a window's planes."""
    areas = areas_in(planes.read(pieces[0], companions), planes.settings.kind)

    def reduced(piece: Piece) -> list[np.ndarray]:
        block = planes.read(piece, companions)
        return [cell_logs(block, area) for area in areas]

    logs = zip(*each(reduced, evenly_spread(pieces, _POOLED)), strict=True)
    return [
        shades_of(np.stack(of_planes, axis=1), area, planes.settings.kind)
        for of_planes, area in zip(logs, areas, strict=True)
    ]
