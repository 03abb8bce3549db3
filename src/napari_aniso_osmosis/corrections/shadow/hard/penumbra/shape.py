"""The shape of a penumbra: where its edge lies, and how the light rises across it.

At the signed distance d from the edge, the shadow hides the share

    cover = F(-d / blur)

of the light that it can hide. F is the distribution function of a generalised normal
density with a variance of 1. Its `flatness` is the log of half that density's power:
0 is a Gaussian blur, less has longer tails, and more is the ramp of a wide lamp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from napari_aniso_osmosis.corrections.shadow.edges.tracing import Outline, Zone, zone_of

_FARTHEST, _FINENESS = 8, 64  # blurs that the table of F spans, and entries in each
_LONGEST_END = 40  # pixels. Smoothing takes fewer off an outline's open end
_TABLE = np.arange(-_FARTHEST * _FINENESS, _FARTHEST * _FINENESS + 1) / _FINENESS


@dataclass(frozen=True)
class Edge:
    """Some outlines, whose points are numbered through, and the blur at each point."""

    outlines: Sequence[Outline]
    blurs: np.ndarray

    @cached_property
    def points(self) -> np.ndarray:
        """The (N, 2) points."""
        return np.vstack([outline.points for outline in self.outlines])

    @cached_property
    def normals(self) -> np.ndarray:
        """Their (N, 2) outward normals."""
        return np.vstack([outline.normals for outline in self.outlines])

    @cached_property
    def owner(self) -> np.ndarray:
        """The number of each point's outline."""
        counts = [len(outline.points) for outline in self.outlines]
        return np.repeat(np.arange(len(counts)), counts)

    def zone(self, shape: tuple[int, ...], reach: np.ndarray) -> Zone:
        """Return the pixels that lie within each point's `reach`."""
        return zone_of(self.points, self.normals, shape, reach)

    def differences(self, order: int) -> sparse.csr_array:
        """Return the matrix of differences along the outlines, a row for each point.

        A row is empty where the difference would run off an outline's end.
        """
        count, owner = len(self.owner), self.owner
        lengths = np.bincount(owner)
        first = (np.cumsum(lengths) - lengths)[owner]
        places = np.arange(count) - first + np.arange(order + 1)[:, None] - order // 2
        is_closed = np.array([outline.is_closed for outline in self.outlines])[owner]
        fits = is_closed | ((places[0] >= 0) & (places[-1] < lengths[owner]))
        taps = np.diff(np.eye(order + 1), order, axis=0).T * fits
        columns = first + places % lengths[owner]
        starts = np.arange(count + 1) * (order + 1)
        return sparse.csr_array(
            (taps.T.ravel(), columns.T.ravel(), starts), (count,) * 2
        )

    def moved(self, shifts: np.ndarray, blurs: np.ndarray) -> "Edge":
        """Return the edge with each point shifted along its normal, and new blurs."""
        cuts = np.flatnonzero(np.diff(self.owner)) + 1
        points = np.split(self.points + self.normals * shifts[:, None], cuts)
        outlines = [
            Outline.through(own, 0.3, old.is_closed)
            for own, old in zip(points, self.outlines, strict=True)
        ]
        resampled = [
            own[np.linspace(0, len(own) - 1, len(outline.points)).astype(int)]
            for own, outline in zip(np.split(blurs, cuts), outlines, strict=True)
        ]
        return Edge(outlines, np.concatenate(resampled))

    def to_borders(self, shape: tuple[int, ...]) -> "Edge":
        """Return the edge with its open ends carried straight on to the border."""
        outlines, blurs = [], []
        for number, (points, normals, is_closed) in enumerate(self.outlines):
            ends = [np.empty((0, 2))] * 2
            for at, sign in () if is_closed else ((0, -1), (-1, 1)):
                tangent = sign * normals[at, ::-1] * [-1, 1]
                further = points[at] + np.arange(1, _LONGEST_END)[:, None] * tangent
                is_within = ((further > -1) & (further < shape)).all(axis=1)
                ends[at] = further[is_within][::sign]
            more = tuple(map(len, ends))
            normals = np.pad(normals, [more, (0, 0)], "edge")
            points = np.vstack([ends[0], points, ends[1]])
            outlines.append(Outline(points, normals, is_closed))
            blurs.append(np.pad(self.blurs[self.owner == number], more, "edge"))
        return Edge(outlines, np.concatenate(blurs))

    def enlarged(self, side: int) -> "Edge":
        """Return in pixels an edge that was found in cells."""
        if side == 1:
            return self
        outlines = [
            outline._replace(points=(outline.points + 0.5) * side - 0.5)
            for outline in self.outlines
        ]
        return Edge(outlines, self.blurs).moved(0 * self.blurs, side * self.blurs)


def cover(blurs_out: np.ndarray, flatness: float) -> np.ndarray:
    """Return the cover so many blurs outside the edge, and its two derivatives.

    Those are by that distance, and by the `flatness`.
    """
    less, table, more = (_covers(flatness + change) for change in (-0.05, 0, 0.05))
    tables = np.array([table, np.gradient(table, _TABLE), (more - less) / 0.1], "f4")
    place = ((blurs_out + _FARTHEST) * _FINENESS).clip(0, len(_TABLE) - 1)
    entry = np.rint(place)
    values = tables.take(entry.astype(np.intp), axis=1)
    values[0] += values[1] * (place - entry) / _FINENESS
    return values


def extent(flatness: float, share: float) -> float:
    """Return the blurs from the edge at which the cover has fallen to some share."""
    return float(_TABLE[np.argmax(_covers(flatness) < share)])


def _covers(flatness: float) -> np.ndarray:
    power = 2 * np.exp(flatness)
    width = np.sqrt(special.gamma(1 / power) / special.gamma(3 / power))
    within = special.gammainc(1 / power, abs(_TABLE / width) ** power)
    return (1 - np.sign(_TABLE) * within) / 2
