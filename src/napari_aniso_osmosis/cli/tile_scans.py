"""Use a file's raw tiles and their stage positions as evidence."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from napari_aniso_osmosis.corrections.shading.placed.estimate import form_a_mosaic
from napari_aniso_osmosis.files.scans import are_alike, corners_of, scene_of
from napari_aniso_osmosis.files.stored import Stored

_APART = 1e7  # pixels between scenes, whose positions may each start at 0
_SAME_PLACE = 0.1  # of a tile: no stage moves less from one tile to the next


def scan_corners(images: Sequence[Stored]) -> np.ndarray | None:
    """Return each image's corner in pixels, if they are tiles and any two meet."""
    corners = corners_of(images)
    if len(images) < 2 or corners is None or not are_alike(images):
        return None
    scenes = np.unique([scene_of(image) for image in images], return_inverse=True)[1]
    corners[:, 0] += _APART * scenes
    shape = images[0].length("Y"), images[0].length("X")
    if KDTree(corners / shape).query_pairs(_SAME_PLACE, p=np.inf):
        return None  # Those are repeats of one field, or have made-up positions.
    return corners if form_a_mosaic(corners, shape) else None
