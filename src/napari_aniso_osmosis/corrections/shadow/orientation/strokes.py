"""Between a dense direction field and a few vectors that a person can see and edit."""

import numpy as np
from scipy.spatial import KDTree

_AGREEMENT = np.cos(np.radians(0.5))  # closer strokes only repeat the estimate
_REACH, _REACH_OF_BAND = 16, 3  # pixels, and half widths: fewer strokes against finer


def thin_out(
    points: np.ndarray, direction: np.ndarray, depth: np.ndarray, gap: float
) -> np.ndarray:
    """Return (N, 2, D) vectors about `gap` apart, centred on the band's middle."""
    order = np.argsort(-depth, kind="stable")
    _, first = np.unique(points[order] // max(gap / 3, 1), axis=0, return_index=True)
    candidates = order[np.sort(first)]
    tree = KDTree(points[candidates])
    crowded, chosen = np.zeros(len(candidates), bool), []
    for number, candidate in enumerate(candidates):
        if not crowded[number]:
            chosen.append(candidate)
            crowded[tree.query_ball_point(points[candidate], gap)] = True
    projection = 0.9 * gap * direction[chosen]
    return np.stack([points[chosen] - projection / 2, projection], axis=1)


def steering_from(
    strokes: np.ndarray,
    points: np.ndarray,
    half_width: float,
    painted: np.ndarray,
    estimate: np.ndarray,
) -> np.ndarray:
    """Give each of the band's `points` the direction of the nearest stroke.

    It is zero, which leaves the estimate in force, far from all strokes and near
    those that only repeat the estimate. So unedited vectors change nothing. That
    `estimate` is the one that the user saw, at the points that were `painted`.
    """
    steering = np.zeros(points.shape)
    length = np.linalg.norm(strokes[:, 1], axis=-1)
    strokes, length = strokes[length > 0], length[length > 0]
    if not len(strokes):
        return steering
    start, projection = strokes.swapaxes(0, 1)
    direction = projection / length[:, None]
    middle = KDTree(painted).query(start + projection / 2)[1]
    direction[abs((direction * estimate[middle]).sum(axis=-1)) > _AGREEMENT] = 0

    shares = np.linspace(0, 1, int(min(length.max(), 200)) + 2)
    samples = start[:, None] + shares[:, None] * projection[:, None]
    distance, sample = KDTree(samples.reshape(-1, points.shape[1])).query(points)
    stroke = sample // len(shares)
    near = distance <= np.maximum(
        max(_REACH, _REACH_OF_BAND * half_width), length[stroke] / 2
    )
    steering[near] = direction[stroke[near]]
    return steering
