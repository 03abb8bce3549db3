"""Turn filled regions into a band along their edges."""

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import Box, Index, around, grow

from .faces import find_faces
from .penumbra import measure_penumbra

DEFAULT_WIDTH = 6.0  # pixels: covers a hard edge that is drawn a little off


def outline_labels(
    labels: np.ndarray, brightness: np.ndarray | None, width: float | None
) -> np.ndarray:
    """Return a band wherever two labels touch, 0 being one of them.

    It is `width` wide, or else fitted to the penumbra in the log `brightness`.
    """
    faces = find_faces(labels)
    band = np.zeros(labels.shape, bool)
    if not len(faces.low):
        return band
    if width is None and brightness is not None:
        low_reach, high_reach = measure_penumbra(faces, brightness)
    else:
        # The quarters give an odd width's spare pixel to one side.
        half = np.full(len(faces.low), (width or DEFAULT_WIDTH) / 2)
        low_reach, high_reach = half - 0.25, half + 0.25
    reach = np.zeros(labels.shape, np.float32)
    reach.put(faces.low, low_reach)
    reach.put(faces.high, high_reach)

    def within_reach(box: Box, index: Index) -> np.ndarray:
        distance, nearest = ndimage.distance_transform_edt(
            reach[box] == 0, return_indices=True
        )
        return (
            distance[index] + 0.5
            <= reach[box][tuple(along[index] for along in nearest)]
        )

    margin = int(np.ceil(reach.max()))
    pixels = np.flatnonzero(grow(reach > 0, margin))
    band.put(pixels, around(pixels, labels.shape, margin, within_reach))
    band.put(faces.high, True)
    return band
