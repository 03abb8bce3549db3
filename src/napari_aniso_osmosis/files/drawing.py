"""Draw outlines and strokes into labels. Points are (row, column) of pixel centres."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

_SEGMENT = 64  # pixels: a longer one is drawn in parts, as its box is mostly empty


@dataclass(frozen=True)
class Figure:
    """Rings that enclose an area, of which inner ones are holes, or else paths.

    Paths have a `width`. `plane` is an index for each axis before the last two, or a
    slice for all.
    """

    paths: Sequence[np.ndarray]
    label: int
    width: float | None = None
    plane: tuple[int | slice, ...] = ()

    def box(self, corner: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        """Return the first and the end pixel that it can touch in a part of a plane."""
        points, reach = np.vstack(self.paths) - corner, (self.width or 0) / 2 + 1
        ends = points.min(axis=0) - reach, points.max(axis=0) + reach + 1
        return np.clip(ends, 0, shape).astype(int)

    def draw(self, planes: np.ndarray, corner: Sequence[int] = (0, 0)) -> None:
        """Draw on the last two axes of `planes`, whose first pixel is at `corner`."""
        low, high = self.box(np.array(corner), planes.shape[-2:])
        if (high > low).all():
            paths = [path - corner - low for path in self.paths]
            if self.width is None:
                covered = _enclosed(paths, *(high - low))
            else:
                covered = _stroked(paths, max(self.width / 2, 1), high - low)
            part = planes[..., low[0] : high[0], low[1] : high[1]]
            np.copyto(part, self.label, where=covered)


def ellipse(centre: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the ring of an ellipse with two half axes, true to 0.01 pixels."""
    count = 24 * int(np.sqrt(np.linalg.norm([one, other])) + 1)
    turn = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    return centre + np.cos(turn) * one + np.sin(turn) * other


def _enclosed(rings: Sequence[np.ndarray], height: int, width: int) -> np.ndarray:
    """Mark the pixels that have an odd number of edges to their left."""
    start = np.vstack(rings)
    end = np.vstack([np.roll(ring, -1, axis=0) for ring in rings])
    ends = np.sort([start[:, 0], end[:, 0]], axis=0)
    first, stop = np.clip(np.ceil(ends), 0, height).astype(int)
    counts = stop - first
    edge = np.repeat(np.arange(len(start)), counts)
    row = np.arange(len(edge)) + (first - np.cumsum(counts) + counts)[edge]
    step = (end - start)[edge]
    column = start[edge, 1] + (row - start[edge, 0]) * step[:, 1] / step[:, 0]
    crossings = np.zeros((height, width + 1), bool)
    after = np.clip(np.ceil(column), 0, width).astype(int)
    np.logical_xor.at(crossings, (row, after), True)
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def _stroked(
    paths: Sequence[np.ndarray], radius: float, shape: np.ndarray
) -> np.ndarray:
    covered = np.zeros(shape, bool)
    for one, other in (pair for path in paths for pair in pairwise(path)):
        count = int(np.linalg.norm(other - one) / _SEGMENT) + 2
        for start, end in pairwise(np.linspace(one, other, count)):
            ends = np.minimum(start, end) - radius, np.maximum(start, end) + radius + 1
            box = tuple(map(slice, *np.clip(ends, 0, shape).astype(int)))
            away, step = np.moveaxis(np.mgrid[box], 0, -1) - start, end - start
            along = np.clip(away @ step / (step @ step or 1), 0, 1)[..., None]
            covered[box] |= np.linalg.norm(away - along * step, axis=-1) < radius
    return covered
