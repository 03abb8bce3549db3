"""Let the overlaps say which way the stage runs, where a format leaves that open."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_aniso_osmosis.corrections.shading.placed.findings import OtherMounting
from napari_aniso_osmosis.corrections.shading.placed.overlaps import overlaps
from napari_aniso_osmosis.corrections.shading.placed.registration import best_mounted

from ..axes import ordered
from ..scans import are_alike, corners_of, scene_of
from ..stored import Stored

_LEFT_OPEN = ".lif", ".nd2"


def as_mounted(path: Path, images: list[Stored]) -> list[Stored]:
    """Return a file's images, in other places if only there their overlaps match."""
    if path.suffix.lower() not in _LEFT_OPEN:
        return images
    scenes: dict[str, list[Stored]] = {}
    for image in images:
        scenes.setdefault(scene_of(image), []).append(image)
    placed = {scene: iter(_remounted(tiles)) for scene, tiles in scenes.items()}
    return [next(placed[scene_of(image)]) for image in images]


def _remounted(tiles: list[Stored]) -> list[Stored]:
    first, corners = tiles[0], corners_of(tiles)
    shape = first.length("Y"), first.length("X")
    if corners is None or not are_alike(tiles) or not any(overlaps(corners, shape)):
        return tiles

    def middle_plane(at: int) -> np.ndarray:
        data = ordered(tiles[at], "TZCSQ", "YX").data
        return np.asarray(data[*(length // 2 for length in data.shape[:-2])], "f4")

    mounted = best_mounted(corners, shape, middle_plane)
    if mounted is corners:
        return tiles
    mounted = mounted - mounted.min(axis=0) + corners.min(axis=0)
    sizes = {axis: first.sizes.get(axis, (1, "")) for axis in "YX"}
    moved = []
    for tile, corner in zip(tiles, mounted.tolist(), strict=True):
        origin = {
            axis: (pixels * size, unit)
            for pixels, (axis, (size, unit)) in zip(corner, sizes.items(), strict=True)
        }
        notes = [*tile.notes, str(OtherMounting())]
        moved.append(replace(tile, origin=tile.origin | origin, notes=notes))
    return moved
