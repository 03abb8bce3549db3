"""The light of a mosaic's plane, small enough to keep, and its value at any pixel."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .overlaps import Overlaps
from .tiles import Tiles


class Smooth(NamedTuple):
    """Logs of a light over the whole plane, `step` pixels apart."""

    logs: np.ndarray
    step: int


@dataclass(frozen=True)
class MosaicLight:
    """One channel of ``image = offset + dark + light * specimen``."""

    tiles: Tiles
    blend: float
    flat: np.ndarray  # logs, at the nodes of a frame
    dark: np.ndarray
    levels: np.ndarray  # the log of each tile's own light
    rest: np.ndarray | None = None  # (tile, node, node): logs that close the seams
    smooth: Smooth | None = None
    overlaps: Overlaps | None = None

    def removed(
        self, values: np.ndarray, offset: float, rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """Return the specimen over the offset, from the values at these positions."""
        light, dark = self.at(rows, columns)
        result = values - values.dtype.type(offset)
        result -= dark
        result /= light
        result += offset
        return result

    def at(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the light and the dark field at evenly spaced rows and columns."""
        step = max(np.diff(rows[:2]).sum(), np.diff(columns[:2]).sum(), 1)
        margin = round(self.blend / step / 2)
        wide = [
            along[0] + step * np.arange(-margin, len(along) + margin)
            for along in (rows, columns)
        ]
        own = np.exp(np.append(self.levels.mean(), self.levels)).astype(np.float32)
        light = own[self.tiles.at(*wide)]
        if margin:  # The stitcher mixed the tiles' levels, along a ramp.
            light = ndimage.uniform_filter(light, 2 * margin + 1)[
                margin:-margin, margin:-margin
            ]
        dark, flat = np.zeros(light.shape, np.float32), np.exp(self.flat)
        for tile, box, inside, where in self._parts(rows, columns):
            field = flat
            if self.rest is not None:
                nodes = np.linspace(0, 1, len(flat))
                field = flat * np.exp(_spread(self.rest[tile], [nodes, nodes]))
            spread = np.maximum(_spread(field, where), field.min() / 2)
            np.multiply(light[box], spread, light[box], where=inside)
            if self.dark.any():
                np.copyto(dark[box], _spread(self.dark, where), where=inside)
        if self.smooth is not None:
            logs, size = self.smooth
            places = (
                ((along + 0.5) / size - 0.5) / (n - 1)
                for along, n in zip((rows, columns), logs.shape, strict=True)
            )
            light *= _spread(np.exp(logs), [place.clip(0, 1) for place in places])
        if self.overlaps is not None:
            light *= self.overlaps.light(rows, columns)
        return light, dark

    def _parts(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> Iterator[tuple[int, tuple[slice, ...], np.ndarray, list[np.ndarray]]]:
        """Yield the tiles in view, their boxes and pixels, and places in the frame."""
        tiles = self.tiles
        positions = [
            np.clip(along, 0, cuts[-1] - 1)
            for along, cuts in zip((rows, columns), tiles.cuts, strict=True)
        ]
        spans = np.stack(
            [np.searchsorted(positions[a], tiles.boxes[:, a]) for a in (0, 1)], 1
        )
        for tile in np.flatnonzero((np.diff(spans) > 0).all(axis=(1, 2))).tolist():
            box = tuple(slice(*span) for span in spans[tile])
            here = [along[cut] for along, cut in zip(positions, box, strict=True)]
            where = [tiles.within(tile, axis, here[axis]) for axis in (0, 1)]
            yield tile, box, tiles.at(*here) == tile + 1, where


def _spread(nodes: np.ndarray, where: list[np.ndarray]) -> np.ndarray:
    """Interpolate nodes along both axes, at places from 0 to 1."""
    values = nodes.astype(np.float32)
    for axis in (1, 0):
        place = where[axis] * (nodes.shape[axis] - 1)
        low = place.astype(int).clip(0, nodes.shape[axis] - 2)
        share = np.expand_dims((place - low).astype(np.float32), 1 - axis)
        rise = np.diff(values, axis=axis).take(low, axis)
        rise *= share
        values = np.add(rise, values.take(low, axis), out=rise)
    return values
