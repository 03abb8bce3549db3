"""Lay a scan's even tiles into one picture, a chunk at a time.

Tiles lie at whole pixels, so none is resampled. Where they overlap, each counts in
proportion to the distance from its edges.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array, is_lazy, result_dtype

from .estimate import PlacedTiles

_SIDE = 2048  # of a chunk: a smaller one reads each tile more often


def whole_corners(placed: PlacedTiles) -> np.ndarray:
    """Return the (tile, 2) pixels of the picture at which the tiles start."""
    corners = np.rint(placed.corners).astype(int)
    return corners - corners.min(axis=0)


def fused(placed: PlacedTiles) -> Array:
    """Return the picture as a Dask array, with a tile's axes. It is 0 off the tiles."""
    import dask.array as da

    first = placed.tiles[0]
    picture = _Picture(
        [tile.image for tile in placed.tiles],
        whole_corners(placed),
        placed.flat,
        placed.dark,
        placed.gains,
        first.settings.camera.no_data,
    )
    chunks = *[1] * len(first.layout.stack), first.layout.channels, _SIDE, _SIDE
    meta = np.empty((0,) * picture.ndim, picture.dtype)
    data = da.from_array(
        picture, chunks, name=False, meta=meta, fancy=False, getitem=_cut
    )
    return first.layout.restore(data)


@dataclass(frozen=True, eq=False)
class _Picture:
    """An array of ``(*stack, channel, row, column)``, as each of its `tiles` is."""

    tiles: list[Array]
    corners: np.ndarray
    flat: np.ndarray
    dark: np.ndarray
    gains: np.ndarray
    no_data: float | None

    @property
    def dtype(self) -> np.dtype:
        return result_dtype(self.tiles[0].dtype)

    @property
    def ndim(self) -> int:
        return self.tiles[0].ndim

    @property
    def shape(self) -> tuple[int, ...]:
        space = self.corners.max(axis=0) + self.flat.shape[1:]
        return *self.tiles[0].shape[:-2], *space.tolist()

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self.dark.mean(axis=(1, 2), dtype=float)

    def __getitem__(self, box: tuple[slice, ...]) -> np.ndarray:
        """Return one chunk, which has all channels."""
        *planes, rows, columns = box
        low = np.array([rows.start, columns.start])
        high = np.array([rows.stop, columns.stop])
        total = np.zeros([cut.stop - cut.start for cut in box], self.dtype)
        weight = np.zeros(total.shape, np.float32)
        starts = np.maximum(self.corners, low)
        stops = np.minimum(self.corners + self.flat.shape[1:], high)
        for tile in np.flatnonzero((starts < stops).all(axis=1)).tolist():
            ends = np.array([starts[tile], stops[tile]])
            within = [*map(slice, *(ends - self.corners[tile]).tolist())]
            values, weights = self._part(tile, planes, within)
            place: Any = ..., *map(slice, *(ends - low))
            total[place] += values * weights
            weight[place] += weights
        np.divide(total, weight, out=total, where=weight > 0)
        if self.no_data:
            total[weight == 0] = self.no_data
        return total

    def _part(
        self, tile: int, planes: list[slice], within: list[slice]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the even values in a box of a tile, and their weights."""
        part = self.tiles[tile][*planes, *within]
        part = part.compute(scheduler="synchronous") if is_lazy(part) else part
        values = np.array(part, self.dtype)
        lacks_data = ~np.isfinite(values)
        if self.no_data is not None:
            lacks_data |= values == self.dtype.type(self.no_data)
        for at, offset in enumerate(self._offsets):  # Alpha has none.
            channel = values[..., at, :, :]
            channel -= self.dark[at][*within]
            channel /= self.flat[at][*within]
            channel *= self.dtype.type(self.gains[tile, at])
            channel += self.dtype.type(offset)
        ramps = (
            np.minimum(np.arange(n), np.arange(n)[::-1])[cut].astype(np.float32) + 1
            for n, cut in zip(self.flat.shape[1:], within, strict=True)
        )
        weights = np.outer(*ramps)
        if lacks_data.any():
            return np.where(lacks_data, 0, values), weights * ~lacks_data
        return values, weights


def _cut(picture: _Picture, box: tuple[slice, ...]) -> np.ndarray:
    """Read a chunk. With its own function, Dask would merge later cuts into the box."""
    return picture[box]
