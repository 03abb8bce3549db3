"""One painted area on a coarse grid, and the finite differences on that grid."""

from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from napari_aniso_osmosis.numerics.filters import Box, grow
from napari_aniso_osmosis.numerics.graphs import label

_CELLS = {2: 72, 3: 18}  # along each axis of an area, by dimension: detail against time
_SMALLEST_CELL, _MARGIN = 2, 4  # pixels of a cell, and lit cells that are looked at
_REACH = 0.6  # of a shadow's radius: how far beyond its painted edge it may go


class Area:
    """A connected part of the mask, in a `box` of whole cells."""

    def __init__(self, labels: np.ndarray, number: int, extent: np.ndarray) -> None:
        lengths = extent[1] - extent[0] + 1
        self.cell = np.maximum(-(-lengths // _CELLS[labels.ndim]), _SMALLEST_CELL)
        low = np.maximum(extent[0] - _MARGIN * self.cell, 0)
        high = np.minimum(extent[1] + 1 + _MARGIN * self.cell, labels.shape)
        self.box: Box = tuple(map(slice, low.tolist(), high.tolist()))
        self.pixels = labels[self.box] == number
        self._starts = [
            np.arange(0, n, size) for n, size in zip(high - low, self.cell, strict=True)
        ]

    @cached_property
    def inside(self) -> np.ndarray:
        """The cells that may be shaded: those with no pixel outside the area."""
        return self.sums(~self.pixels) == 0

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add up each cell of an array over the box."""
        for axis, starts in enumerate(self._starts):
            values = np.add.reduceat(
                values, starts, axis, np.promote_types(values.dtype, "f4")
            )
        return values

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return each cell's mean, NaN where it has no data."""
        valid = np.isfinite(values)
        count = self.sums(valid)
        return self.sums(np.where(valid, values, 0)) / np.where(count, count, np.nan)

    def spread(self, cells: np.ndarray) -> np.ndarray:
        """Interpolate cells to the box's pixels, with 0 off the area."""
        from scipy.interpolate import make_interp_spline  # Slow to import.

        values = cells.astype(np.float32)
        for axis, (starts, length) in enumerate(
            zip(self._starts, self.pixels.shape, strict=True)
        ):
            middles = (starts + np.append(starts[1:], length) - 1) / 2
            spline = make_interp_spline(
                middles, np.eye(len(starts)), min(3, len(starts) - 1)
            )
            weights = spline(np.arange(length)).astype(np.float32)
            values = np.moveaxis(np.tensordot(weights, values, (1, axis)), 0, axis)
        return values * self.pixels

    def point(self, cell: tuple[Any, ...]) -> np.ndarray:
        """Return a pixel of a cell, in the block's coordinates."""
        return np.array(
            [
                cut.start + starts[at]
                for cut, starts, at in zip(self.box, self._starts, cell, strict=True)
            ]
        )


def areas_of(painted: np.ndarray) -> Iterator[Area]:
    """Yield the parts of a mask, the largest first."""
    labels, sizes, extents = label(painted)
    for number in 1 + np.argsort(-sizes[1:], kind="stable"):
        yield Area(labels, number, extents[number])


def around_edges(band: np.ndarray) -> np.ndarray:
    """Return the shadows whose edges a band follows, with room for their penumbra."""
    labels, sizes, _ = label(~grow(band, _MARGIN))
    shaded = labels != 1 + sizes[1:].argmax() if len(sizes) > 1 else band
    reach = _REACH * ndimage.distance_transform_edt(shaded).max()
    outside = ndimage.distance_transform_edt(~shaded)
    return outside <= min(reach, outside.max() / 2)


class GridOperators:
    """The operators of a grid whose cells `inside` are unknown, and the others 0.

    Each is a (cell, unknown) matrix.

    Attributes
    ----------
    first : list
        The forward difference along each axis.
    second : dict
        The second difference for each pair of axes.
    """

    def __init__(self, inside: np.ndarray) -> None:
        self.shape, self.ndim = inside.shape, inside.ndim
        self.free = sparse.eye_array(inside.size, format="csc")[:, inside.ravel()]
        axes = range(self.ndim)
        self.first = [self._along({a: (0, -1, 1)}) for a in axes]
        self.second = {
            (a, b): self._along(
                {a: (1, -2, 1)} if a == b else dict.fromkeys((a, b), (-0.5, 0, 0.5))
            )
            for a, b in product(axes, axes)
        }

    def _along(self, stencils: dict[int, tuple[float, ...]]) -> sparse.csr_array:
        factors = []
        for axis, length in enumerate(self.shape):
            before, here, after = stencils.get(axis, (0, 1, 0))
            matrix: Any = sum(
                tap * np.eye(length, k=k)
                for k, tap in enumerate((before, here, after), -1)
            )
            matrix[0] *= not before
            matrix[-1] *= not after
            factors.append(sparse.csr_array(matrix))
        return sparse.csr_array(reduce(sparse.kron, factors) @ self.free)
