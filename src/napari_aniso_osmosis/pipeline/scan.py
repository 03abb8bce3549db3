"""Run a chain on the raw tiles of a scan. Its last step registers and levels them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from napari_aniso_osmosis.core.experiment import Experiment
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.corrections.shading.placed.estimate import (
    SAME_PLACE,
    PlacedTiles,
)
from napari_aniso_osmosis.corrections.shading.placed.fusing import fused, whole_corners
from napari_aniso_osmosis.corrections.shading.placed.overlaps import overlaps
from napari_aniso_osmosis.numerics.arrays import Array

from .chain import Chain, Step


class Scan:
    """Tiles at (tile, 2) `positions` in pixels, after some steps.

    Attributes
    ----------
    runs : list
        Those of each tile. The last of each is not begun.
    placed : PlacedTiles
    """

    def __init__(
        self, tiles: Sequence[Recording], positions: ArrayLike, steps: Sequence[Step]
    ) -> None:
        corners = _checked(positions, len(tiles))
        _require_alike(tiles)
        _require_scan(corners, steps[-1].as_planes(tiles[0]).layout.space)
        recordings = (
            replace(tile, corner=corner, among=len(tiles))
            for tile, corner in zip(tiles, corners.tolist(), strict=True)
        )
        self.runs = list(Chain(Experiment.of(*recordings), steps).runs())
        self.placed: PlacedTiles = self.runs[0][-1].light.details

    def levelled(self, tile: int) -> Array:
        """Return one even tile, which is lazy if the raw one is."""
        run = self.runs[tile][-1]
        run.complete(lazily=True)
        return run.picture()

    @cached_property
    def picture(self) -> Array:
        """The stitched picture, as a Dask array."""
        return fused(self.placed)

    @property
    def positions(self) -> np.ndarray:
        """The tiles' corners in the picture, to a fraction of a pixel."""
        return self.placed.corners - self.origin

    @property
    def origin(self) -> np.ndarray:
        """Where the picture's first pixel lies among the positions."""
        return np.rint(self.placed.corners[0]) - whole_corners(self.placed)[0]

    def report(self) -> Report:
        """Return what the last step has to tell of the scan."""
        return Report.joined(runs[-1].light.report for runs in self.runs)


def _checked(positions: ArrayLike, count: int) -> np.ndarray:
    if count < 2:
        raise ValueError(
            "A scan needs two tiles or more. Level a picture that is stitched already "
            "as a mosaic."
        )
    try:
        corners = np.array(positions, float)
    except (TypeError, ValueError):
        raise ValueError(
            "The positions are no table of numbers. Give each tile's row and column."
        ) from None
    if corners.shape != (count, 2):
        raise ValueError(
            f"The positions have shape {corners.shape}, and there are {count} tiles. "
            f"Give each tile's row and column in pixels, in the shape ({count}, 2)."
        )
    if len(unknown := np.flatnonzero(~np.isfinite(corners).all(axis=1))):
        raise ValueError(
            f"The position of tile {unknown[0] + 1} is not finite. Give a rough one, "
            "or leave the tile out."
        )
    return corners


def _require_alike(tiles: Sequence[Recording]) -> None:
    for number, tile in enumerate(tiles, 1):
        if tile.data.shape != tiles[0].data.shape:
            raise ValueError(
                f"{tile.name or f'Tile {number}'} has shape {tile.data.shape}, and the "
                f"first tile has {tiles[0].data.shape}. Give tiles of one shape."
            )


def _require_scan(corners: np.ndarray, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError("Tiles are registered in their plane, and not as volumes.")
    size = f"The tiles are {shape[0]} x {shape[1]} pixels"
    remedy = "Check that the positions are in pixels, and not in another unit."
    steps = KDTree(corners).query(corners, 2)[0][:, 1]
    if repeats := KDTree(corners / shape).query_pairs(SAME_PLACE, p=np.inf):
        first, second = np.add(min(repeats), 1)
        raise ValueError(
            f"{size}, and tiles {first} and {second} lie in nearly the same place. "
            f"Give each place once, with its channels and depths together. {remedy}"
        )
    if not any(overlaps(corners, shape)):
        raise ValueError(
            f"{size} and lie {np.median(steps):.0f} apart, so no two of them meet. "
            f"{remedy} Frames with gaps between them can only be flattened."
        )
