"""Tile scans: where their tiles lie, and the picture that they form together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import prod
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.arrays import is_lazy

from . import lazy, units
from .stored import Stored

_SIDE = 2048  # of a chunk of the picture
_APART = 1e7  # pixels between scenes, whose positions may each start at 0
_EMPTIEST = 8  # times the tiles' area: a larger picture would be mostly empty


def scene_of(image: Stored) -> str:
    """Return the scene or the well that an image belongs to, if its file has any."""
    return image.series.rpartition("/")[0]


def chosen_series(images: list[Stored], wanted: Sequence[str]) -> list[Stored]:
    """Return the series with these numbers, names or paths, or in these wells."""
    if not wanted:
        return images

    def names(image: Stored) -> set[str]:
        return {image.series or "0", image.series.rpartition("/")[0], image.name}

    if unknown := set(wanted).difference(*map(names, images)):
        there = [image.series or "0" for image in images]
        listed = ", ".join(there if len(there) < 9 else [*there[:3], "...", there[-1]])
        raise ValueError(f"It has no series {min(unknown)}. Give --series of {listed}.")
    chosen = [image for image in images if not names(image).isdisjoint(wanted)]
    return chosen if len(chosen) > 1 else [replace(chosen[0], series="")]


def corners_of(images: Sequence[Stored]) -> np.ndarray | None:
    """Return each image's (row, column) on the stage, if all have a known place."""
    corners = []
    for image in images:
        for axis in "YX":
            size, unit = image.sizes.get(axis, (1, ""))
            place = units.converted(image.origin.get(axis), unit)
            if place is None:
                return None
            corners.append(place / size)
    return np.reshape(corners, (-1, 2))


def corners_on_stage(images: Sequence[Stored]) -> list[Any]:
    """Return each image's corner, with the scenes far apart, or else None for each."""
    corners = corners_of(images)
    if len(images) < 2 or corners is None or not are_alike(images):
        return [None] * len(images)
    scenes = np.unique([scene_of(image) for image in images], return_inverse=True)[1]
    corners[:, 0] += _APART * scenes
    return corners.tolist()


def are_alike(images: Sequence[Stored]) -> bool:
    """Whether images have the same axes, shape and pixel size."""
    layouts = {(image.axes, image.data.shape, image.sizes.get("X")) for image in images}
    return len(layouts) == 1


def with_scans_joined(images: list[Stored], *, keep_tiles: bool) -> list[Stored]:
    """Lay each scan's tiles at their places, later ones on top.

    With `keep_tiles`, they stay apart, unless they are only the pieces in which a large
    picture was stored, or have no pixel size by which a result could place them.
    """
    joined = []
    for is_tile, group in groupby(
        images, lambda image: image.is_tile and f"{scene_of(image)}/"
    ):
        tiles = list(group)
        corners = corners_of(tiles) if is_tile else None
        are_raw = are_alike(tiles) and tiles[0].micrometres("X")
        if corners is None or (keep_tiles and are_raw):
            joined += tiles
            continue
        corners = np.rint(corners - corners.min(axis=0)).astype(int)
        picture = _Picture([tile.data for tile in tiles], corners, tiles[0].axes)
        if prod(picture.shape) > _EMPTIEST * sum(tile.data.size for tile in tiles):
            joined += tiles
        else:
            joined.append(_as_one(tiles, picture))
    return joined


def _as_one(tiles: list[Stored], picture: "_Picture") -> Stored:
    first = tiles[0]
    at_once = not is_lazy(first.data)
    data = picture[...] if at_once else lazy.in_chunks(picture, first.axes)
    origin = {axis: min(tile.origin[axis] for tile in tiles) for axis in "YX"}
    origin = {axis: place for axis, place in origin.items() if place[1]}
    return replace(
        first,
        data=data,
        origin={a: place for a, place in first.origin.items() if a == "Z"} | origin,
        series=scene_of(first),
        is_tile=False,
        notes=list(dict.fromkeys(note for tile in tiles for note in tile.notes)),
    )


@dataclass(frozen=True)
class _Picture:
    """Tiles at their (tile, 2) corners, as an array that is 0 between them."""

    tiles: list[Any]
    corners: np.ndarray
    axes: str

    @property
    def dtype(self) -> np.dtype:
        return self.tiles[0].dtype

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._bounds()[1].max(axis=0).tolist())

    @property
    def chunks(self) -> tuple[int, ...]:
        pairs = zip(self.axes, self.shape, strict=True)
        return tuple(min(n, _SIDE) if axis in "YXS" else 1 for axis, n in pairs)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the (tile, axis) indices at which the tiles start and stop."""
        starts = np.zeros((len(self.tiles), self.ndim), int)
        starts[:, [self.axes.index(axis) for axis in "YX"]] = self.corners
        return starts, starts + [tile.shape for tile in self.tiles]

    def __getitem__(self, box: Any) -> np.ndarray:
        box = () if box is ... else np.index_exp[box]
        box += (slice(None),) * (self.ndim - len(box))
        wanted = [np.arange(n)[cut] for n, cut in zip(self.shape, box, strict=True)]
        if not all(indices.size for indices in wanted):
            return np.zeros(
                [indices.size for indices in wanted if indices.ndim], self.dtype
            )
        low = np.array([indices.min() for indices in wanted])
        high = np.array([indices.max() + 1 for indices in wanted])
        values = np.zeros(high - low, self.dtype)
        for tile, start, stop in zip(self.tiles, *self._bounds(), strict=True):
            first, last = np.maximum(start, low), np.minimum(stop, high)
            if (first < last).all():
                part = tile[*map(slice, first - start, last - start)]
                part = part.compute(scheduler="synchronous") if is_lazy(part) else part
                values[*map(slice, first - low, last - low)] = part
        return values[
            *(np.s_[:: cut.step] if isinstance(cut, slice) else 0 for cut in box)
        ]
