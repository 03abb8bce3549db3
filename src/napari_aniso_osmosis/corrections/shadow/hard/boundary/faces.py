"""The faces between neighbouring pixels with different labels."""

from typing import NamedTuple

import numpy as np


class Faces(NamedTuple):
    """N faces, each between a pixel with a lower label and one with a higher."""

    low: np.ndarray  # flat indices
    high: np.ndarray
    centre: np.ndarray  # (N, D)
    normal: np.ndarray  # (N, D), one step from low to high
    seam: np.ndarray  # the same number for faces between the same two labels


def find_faces(labels: np.ndarray) -> Faces:
    """Find where labels touch. The image's border has no faces."""
    lows, highs = [], []
    for axis in range(labels.ndim):
        before = (slice(None),) * axis
        differs = np.zeros(labels.shape, bool)
        differs[(*before, slice(-1))] = (
            labels[(*before, slice(-1))] != labels[(*before, slice(1, None))]
        )
        first = np.flatnonzero(differs)
        second = first + int(np.prod(labels.shape[axis + 1 :]))
        rising = labels.flat[first] < labels.flat[second]
        lows.append(np.where(rising, first, second))
        highs.append(np.where(rising, second, first))
    low, high = np.concatenate(lows), np.concatenate(highs)
    start = np.transpose(np.unravel_index(low, labels.shape))
    end = np.transpose(np.unravel_index(high, labels.shape))
    low_rank = np.unique(labels.flat[low], return_inverse=True)[1]
    high_rank = np.unique(labels.flat[high], return_inverse=True)[1]
    seam = np.unique(low_rank * len(low) + high_rank, return_inverse=True)[1]
    return Faces(low, high, (start + end) / 2, end - start, seam)
