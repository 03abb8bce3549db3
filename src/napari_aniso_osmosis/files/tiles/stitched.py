"""Describe a stitched picture as a file holds it, and write it with its positions."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_aniso_osmosis.pipeline import history
from napari_aniso_osmosis.pipeline.scan import Scan

from .. import formats
from ..stored import Fact, Stored
from .listing import REGISTERED, write_listing
from .opening import Placement, RawScan

_OF_ONE_TILE = Fact.IMAGEJ, Fact.LABELS, Fact.PLATE, Fact.EXIF


def stitched(raw: RawScan, scan: Scan, like: Stored, placement: Placement) -> Stored:
    """Return the picture at true scale. All else is `like` a levelled tile."""
    origin = {axis: place for axis, place in like.origin.items() if axis not in "YX"}
    if raw.is_on_stage:
        for axis, start in zip("YX", scan.origin.tolist(), strict=True):
            size, unit = like.sizes.get(axis, (1, ""))
            origin[axis] = start * size, unit
    assert like.settings
    return replace(
        like,
        data=scan.picture,
        origin=origin,
        settings=history.as_stitched(like.settings, placement.recorded()),
        extras={k: v for k, v in like.extras.items() if k not in _OF_ONE_TILE},
        name="",
        series="",
        is_tile=False,
        place={},
    )


def paths_beside(target: Path) -> list[Path]:
    """Return what `write_stitched` writes: the picture, and its tiles' positions."""
    return [
        target,
        target.with_name(f"{target.stem.removesuffix('.ome')}.{REGISTERED}"),
    ]


def write_stitched(
    target: Path,
    picture: Stored,
    dtype: np.dtype | None,
    names: Sequence[str],
    positions: np.ndarray,
    *,
    composite: bool = False,
) -> list[str]:
    """Write the picture and the positions. A TIFF or a Zarr is multiscale OME."""
    if target.suffix.lower() in (*formats.TIFF, ".zarr") and not composite:
        picture = replace(picture, flavour="ome", levels=2)
    notes = formats.write(target, picture, dtype, composite=composite)
    write_listing(listing := paths_beside(target)[1], names, positions)
    return [*notes, f"The refined positions are in {listing.name}."]
