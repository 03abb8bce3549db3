"""Turn filled regions into a band along their edges, as wide as the penumbra.

To measure that, slopes of the log brightness across the outline are averaged along it,
which fades the texture, and matched with the slopes of blurred steps.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import ndtr

from napari_aniso_osmosis.numerics.filters import Box, Index, around, grow
from napari_aniso_osmosis.numerics.threads import checkpoint

DEFAULT_WIDTH = 6.0  # pixels: covers a hard edge that is drawn a little off
# The steps that are tried, and how many profiles: reach and detail against time.
_OFFSETS = np.arange(-6, 6.1, 0.5)
_BLURS = 0.4 * 1.25 ** np.arange(14)
_PROFILE = np.arange(-24, 24) + 0.5
_MOST_PROFILES = 20_000
_AVERAGED = 64  # profiles along the outline: more fade the texture, and local changes
_FACES_FOR_NORMAL, _FITS_AVERAGED = 12, 6  # likewise
# Spreads of the priors: the offset in pixels, and the log blur around its mean.
_OFFSET_SPREAD, _BLUR_SPREAD = 2.5, 0.25
# The band reaches this many blurs from the edge, and this many pixels more.
# A wider one leaves no penumbra, and inpaints more.
_BLURS_COVERED, _SPARE = 1.7, 0.9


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


def measure_penumbra(
    faces: Faces, brightness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far the band must reach from each face, on its low and high side."""
    # Seams lie far apart along one more axis, so that neighbours share their seam.
    places = np.column_stack([faces.centre, 1e6 * faces.seam])
    chosen = np.arange(0, len(places), len(places) // _MOST_PROFILES + 1)
    normal = _local_mean(
        places, faces.normal, places[chosen], _FACES_FOR_NORMAL * (brightness.ndim - 1)
    )
    normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-12
    points = faces.centre[chosen].T[:, :, None] + normal.T[:, :, None] * _PROFILE
    slopes = np.diff(
        ndimage.map_coordinates(brightness, points, order=1, mode="nearest")
    )

    anchors = places[chosen][::4]
    checkpoint()
    profiles = _local_mean(places[chosen], slopes, anchors, _AVERAGED)
    checkpoint()
    fits = _local_mean(
        anchors, np.column_stack(_fit_steps(profiles)), places, _FITS_AVERAGED
    )
    offset, blur = fits.T
    half = _BLURS_COVERED * blur + _SPARE
    # The outline itself stays on the band, so that the band is closed.
    return np.maximum(half - offset, 1), np.maximum(half + offset, 1)


def _local_mean(
    places: np.ndarray, values: np.ndarray, wanted: np.ndarray, count: int
) -> np.ndarray:
    """Average `values` over the `count` places nearest to each wanted one."""
    distance, index = KDTree(places).query(
        wanted, range(1, min(count, len(places)) + 1)
    )
    weight = distance <= distance[:, :1] + 2 * count
    total = np.zeros((len(wanted), values.shape[1]))
    for near, counts in zip(index.T, weight.T, strict=True):
        total += values[near] * counts[:, None]
    return total / weight.sum(axis=1, keepdims=True)


def _fit_steps(profiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the expected offset and blur of the step in each profile of slopes."""
    steps = np.diff(ndtr((_PROFILE - _OFFSETS[:, None, None]) / _BLURS[:, None]))
    steps /= np.linalg.norm(steps, axis=-1, keepdims=True)
    explained = np.tensordot(profiles, steps, (1, 2)) ** 2
    unexplained = (profiles**2).sum(axis=1)[:, None, None] - explained
    # Neighbouring slopes are not independent, so only half of them count.
    evidence = -len(_PROFILE) / 4 * np.log(np.maximum(unexplained, 0) + 1e-8)
    evidence -= 0.5 * (_OFFSETS[:, None] / _OFFSET_SPREAD) ** 2

    usual = np.log(_BLURS[evidence.max(axis=1).sum(axis=0).argmax()])
    # A heavy tail lets clear evidence overrule the usual blur.
    evidence -= 2 * np.log1p(((np.log(_BLURS) - usual) / (2 * _BLUR_SPREAD)) ** 2)
    belief = np.exp(evidence - evidence.max(axis=(1, 2), keepdims=True))
    belief /= belief.sum(axis=(1, 2), keepdims=True)
    return belief.sum(axis=2) @ _OFFSETS, belief.sum(axis=1) @ _BLURS
