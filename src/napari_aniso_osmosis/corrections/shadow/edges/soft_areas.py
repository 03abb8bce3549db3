"""Propose a generous area over a shadow that has no edge."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import blur

from .outlines import length_of

_OBJECTS = 5  # nodes: a median over so many leaves out small objects
_SHALLOWEST = 0.12  # in the log
_STANDS_OUT = 5  # times the spread of the light outside
_ROOM = 1.1  # beyond half its depth, in radii of the shadow
_SMALL, _ALIKE, _SEVERAL = 0.08, 0.1, 3  # of the nodes, of a region, and such parts
_RAGGED = 2  # times the outline of a disc: more is the ground between bright objects
_SMALLEST, _LARGEST = 60, 0.85  # the nodes of its deeper half, and the area's share


class SoftArea(NamedTuple):
    """Some nodes, and the depth of the shadow on them in the log."""

    area: np.ndarray
    depth: float
    core: np.ndarray  # its deeper half


def broad_levels(levels: np.ndarray) -> np.ndarray:
    """Return log levels without small objects, noise and gaps."""
    known = np.isfinite(levels)
    filled = np.where(known, levels, np.median(levels[known]))
    padded = np.pad(ndimage.median_filter(filled, _OBJECTS), 5, "edge")
    return blur(padded, 1.5)[5:-5, 5:-5]


def has_lookalikes(levels: np.ndarray, region: np.ndarray, depth: float) -> bool:
    """Whether a small region is one of several that are as dark, as cells are."""
    if region.mean() > _SMALL:
        return False
    parts = ndimage.label(levels < np.median(levels[region]) + depth / 3)[0]
    sizes = np.bincount(parts.ravel())
    sizes[0] = sizes[parts[region]] = 0
    return bool(np.count_nonzero(sizes > _ALIKE * region.sum()) >= _SEVERAL)


def soft_area(levels: np.ndarray, centre: tuple[int, ...]) -> SoftArea | None:
    """Return a broad dip in the log `levels` round a node.

    It must stand out from all other dips, as a specimen's own shading does not.
    """
    known = np.isfinite(levels)
    if not known[centre]:
        return None
    smooth = broad_levels(levels)
    area = smooth < np.median(smooth)
    for _ in range(3):  # The lit level and the area depend on each other.
        outside = smooth[~area & known]
        if (
            not outside.size
            or smooth[centre] > (lit := np.median(outside)) - _SHALLOWEST
        ):
            return None
        half = _part_at(smooth < (lit + smooth[centre]) / 2, centre)
        depth = lit - np.quantile(smooth[half], 0.1)
        half = _part_at(smooth < max(lit - depth / 2, smooth[centre] + 1e-6), centre)
        radius = min(
            ndimage.distance_transform_edt(half).max(), (half.sum() / np.pi) ** 0.5
        )
        distance = ndimage.distance_transform_edt(~half)
        area = distance < min(_ROOM * radius + 3, np.quantile(distance, _LARGEST))
    if not (~area & known).any():
        return None
    spread = lit - np.quantile(smooth[~area & known], 0.1)
    if half.sum() < _SMALLEST or depth < _STANDS_OUT * spread / 1.28:
        return None
    if (
        length_of(ndimage.binary_fill_holes(half))
        > _RAGGED * (4 * np.pi * half.sum()) ** 0.5
    ):
        return None
    return (
        None
        if has_lookalikes(smooth, half, depth)
        else SoftArea(area, float(depth), half)
    )


def _part_at(mask: np.ndarray, centre: tuple[int, ...]) -> np.ndarray:
    parts = ndimage.label(mask)[0]
    return parts == parts[centre]
