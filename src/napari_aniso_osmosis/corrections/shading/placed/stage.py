"""Find which way the stage's axes run in the image.

Files give the stage's own coordinates, and a camera may be mounted mirrored or turned.
Of the eight possible mountings, the true one makes the overlaps show the same detail.
"""

from collections.abc import Callable
from itertools import islice, product

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.evidence.reducing import cell_means

from .overlaps import overlaps

_PAIRS = 12  # of tiles that are compared
_CELLS = 64  # along a tile: larger cells forgive more of the stage's error
_BROAD = 2  # cells over which light is blurred, to take the vignette off
_CLEARLY = 0.25  # more correlation than the given mounting has, to overrule it


def along_the_image(
    corners: np.ndarray, shape: tuple[int, ...], read: Callable[[int], np.ndarray]
) -> np.ndarray:
    """Return (tile, 2) corners along the image's axes. `read` gives a tile's plane."""
    side, details = max(min(shape) // _CELLS, 2), dict[int, np.ndarray]()

    def detail(tile: int) -> np.ndarray:
        if tile not in details:
            cells = np.nan_to_num(cell_means(read(tile), side, side))
            blurred = ndimage.gaussian_filter(cells, _BROAD, mode="nearest")
            details[tile] = cells - blurred
        return details[tile]

    def likeness(mounted: np.ndarray) -> float:
        """Return the mean correlation of the detail in the overlaps."""
        correlations = []
        for pair in islice(overlaps(mounted / side, detail(0).shape), _PAIRS):
            first, second = (
                detail(side_of_pair.tile)[side_of_pair.box].ravel()
                for side_of_pair in pair
            )
            first, second = first - first.mean(), second - second.mean()
            spread = np.linalg.norm(first) * np.linalg.norm(second)
            correlations.append(first @ second / spread if spread else 0)
        return float(np.mean(correlations or [0]))

    mountings = [
        corners[:, ::order] * signs
        for order, signs in product((1, -1), product((1, -1), repeat=2))
    ]
    scores = np.array([likeness(mounted) for mounted in mountings])
    best = int(scores.argmax())
    return mountings[best] if scores[best] > max(scores[0], 0) + _CLEARLY else corners
