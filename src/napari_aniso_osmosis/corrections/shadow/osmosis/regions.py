"""The band, and the connected regions that it separates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import Box, Index, around, blur, grow, reach
from napari_aniso_osmosis.numerics.graphs import label, nearest_outside


class Middle(NamedTuple):
    """Pixels on the middle line of strokes, and the pixels on either side."""

    which: np.ndarray  # positions in the band's pixels
    one_side: np.ndarray
    other_side: np.ndarray
    idle: np.ndarray  # whether both sides are the same region


class Regions:
    """A band and the regions off it.

    Attributes
    ----------
    pixels : ndarray
        The band's flat indices.
    labels : ndarray of int32
        0 on the band, and from 1 in the regions.
    sizes : ndarray
        The number of pixels with each label.
    extents : (labels, 2, D) ndarray
        The first and the last coordinates of each label.
    """

    def __init__(self, band: np.ndarray) -> None:
        self.band = band
        self.shape: tuple[int, ...] = band.shape
        self.pixels = np.flatnonzero(band)
        self.labels, self.sizes, self.extents = label(~band)

    @cached_property
    def nearest(self) -> np.ndarray:
        """For each band pixel, the flat index of a closest pixel off the band."""
        return nearest_outside(self.band, self.pixels)

    @cached_property
    def depth(self) -> np.ndarray:
        """For each band pixel, its distance from `nearest`."""
        here = np.unravel_index(self.pixels, self.shape)
        there = np.unravel_index(self.nearest, self.shape)
        return np.sqrt((np.subtract(here, there) ** 2).sum(axis=0))

    @cached_property
    def half_width(self) -> float:
        """About half the band's width, not counting its few thickest spots."""
        return float(np.quantile(self.depth, 0.95))

    def on_border(self) -> np.ndarray:
        """Return whether each label touches the low and the high end of each axis."""
        return self.extents == np.array([[0], [1]]) * (np.array(self.shape) - 1)

    def inner_point(self, region: int) -> tuple[int, ...]:
        """Return a pixel of `region` that is well away from its outline."""
        low, high = self.extents[region]
        for step in (max(int((high - low).min()) // 48, 1), 1):
            box = tuple(slice(a, b + 1, step) for a, b in zip(low, high, strict=True))
            if (inside := self.labels[box] == region).any():
                break
        depth = ndimage.distance_transform_cdt(np.pad(inside, 1))
        deepest = np.array(np.unravel_index(depth.argmax(), depth.shape)) - 1
        return tuple((low + step * deepest).tolist())

    @cached_property
    def parts(self) -> np.ndarray:
        """For each band pixel, the number of its stroke or blob, from 0."""
        return label(grow(self.band))[0].take(self.pixels) - 1

    def along_normal(
        self, which: np.ndarray, distance: float | np.ndarray
    ) -> np.ndarray:
        """Step from the band's pixels `which` towards `nearest`, within the image."""
        here = np.array(np.unravel_index(self.pixels[which], self.shape))
        there = np.array(np.unravel_index(self.nearest[which], self.shape))
        moved = np.rint(here + (there - here) * (distance / self.depth[which]))
        return np.ravel_multi_index(tuple(moved.astype(int)), self.shape, mode="clip")

    @cached_property
    def rim(self) -> np.ndarray:
        """The positions in `pixels` of those that touch a region."""
        return np.flatnonzero(self.depth == 1)

    @cached_property
    def middle(self) -> Middle:
        """The middle line of the strokes."""
        opposite = self.along_normal(np.arange(len(self.pixels)), -(self.depth + 1))
        which = np.flatnonzero(self.labels.take(opposite))
        one, other = self.nearest[which], opposite[which]
        return Middle(
            which, one, other, self.labels.take(one) == self.labels.take(other)
        )

    def smooth(self, values: np.ndarray, sigma: np.ndarray) -> np.ndarray:
        """Average rows of values on the band over each pixel's band neighbours."""
        position = np.zeros(self.shape, np.int32)
        position.put(self.pixels, np.arange(1, len(self.pixels) + 1))
        table = np.pad(np.vstack([np.ones(len(self.pixels)), values]), [(0, 0), (1, 0)])
        table = table.astype(np.float32)

        def average(box: Box, index: Index) -> np.ndarray:
            dense = table.take(position[box], axis=1)
            sums = blur(dense, sigma, len(self.shape))[:, *index]
            return sums[1:] / sums[0]

        return around(self.pixels, self.shape, reach(sigma), average)
