"""Move a sloppy stroke onto the shadow's edge, and give it the penumbra's width."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.core.image.planes import Window
from napari_aniso_osmosis.corrections.shadow.edges.findings import (
    MissedEdge,
    MissedWithoutSnap,
    Snapped,
)
from napari_aniso_osmosis.corrections.shadow.edges.steps import log_cells
from napari_aniso_osmosis.corrections.shadow.edges.tracing import (
    Trace,
    contours_of,
    held_near,
    outlines_of,
    traced,
)
from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions
from napari_aniso_osmosis.numerics.cells import enlarged

from ..penumbra.fit import fit_penumbra
from ..penumbra.light import BandLight
from ..penumbra.shape import Edge
from .outline import outline_labels

_REACHES = 22, 10, 4, 2  # cells by which each pass may move the outline
_ROUGH = 8  # cells over which a stroke is smoothed, to start from
_HALF_WIDTH = 8  # cells of a stroke: a wider brush means a coarser edge
_SPECK = 200  # pixels: a smaller region is an accident of the brush
_AN_EDGE = 0.6  # mean log odds. The best path through a plain texture has less
_PLAIN_EDGE = 3  # median log odds of an edge that is trusted in spite of a gap
_AS_GOOD = 0.85  # of the best edge's odds, for one that lies under the paint
_FITTING_WIDTH = 0.7, 2.5  # a careful stroke's area, over that of the measured band
_STRETCH, _NO_STEP = 25, -1.5  # cells of outline, and mean log odds that are reported
_BLURS_COVERED = 2  # by a rough band, on each side of its edge
_THIN = 0.5  # of the fitted band, which has room for the penumbra's faint tails
_HOT = 30.0  # times the bright level: no pixel counts as brighter
_DAB = 30  # pixels of paint that are no stroke

Traces = dict[tuple[str, int], Trace | None]
"""Those of one block by their kind and their cells' side, kept for a second look."""


@dataclass(frozen=True)
class Stroke:
    """A painted band in one plane, and the edge that it was meant to follow."""

    regions: Regions
    images: Sequence[np.ndarray]
    window: Window
    traces: Traces = field(default_factory=dict)

    def penumbra(self, light: np.ndarray) -> tuple[BandLight, list[Message]] | None:
        """Fit the (channel, row, column) `light` across the edge, if that is clear.

        The result's band is as wide as the penumbra, whatever the paint's width.
        """
        if not (edge := self._held) or self._has_other_paint(edge):
            return None
        side, shape = self._side, self.regions.shape
        cells = light if side == 1 else cell_means(light, side, side)
        start = Edge(edge.outlines, np.full(len(edge.odds), edge.blur))
        fitted = fit_penumbra(cells, start.to_borders(cells.shape[1:]), edge.step[0])
        if not (found := BandLight.of(fitted.enlarged(side), shape)):
            return None
        moved = self._off_paint(found.penumbra.edge.points)
        band = found.regions.band
        note = Snapped(pixels=max(moved, 1), window=self.window, band=band)
        is_careful = not moved and len(self.regions.pixels) > _THIN * band.sum()
        assert self._edge
        missed = self._missed(self._edge) and self._missed(edge)
        return found, missed if is_careful else [note, *missed]

    def around_trace(self) -> Regions:
        """Return a band on the edge, which is quick to draw and roughly as wide."""
        if not (edge := self._held):
            return self.regions
        line = Edge(edge.outlines, np.full(len(edge.odds), edge.blur))
        line = line.enlarged(self._side).to_borders(self.regions.shape)
        zone = line.zone(self.regions.shape, _BLURS_COVERED * line.blurs + 1)
        band = self._idle_paint()
        band[zone.rows, zone.columns] = True
        return Regions(band)

    def snapped(self, width: float | None) -> tuple[Regions, list[Message]]:
        """Return the band on the edge, and what to tell. A careful one stays."""
        if self._inside is None or not (edge := self._edge):
            return self.regions, []
        own, painted = self._under_paint(edge), self.regions.band
        is_on_edge = own.odds.mean() > _AS_GOOD * edge.odds.mean()
        missed = self._missed(edge) and self._missed(own if is_on_edge else edge)
        if missed and np.median(edge.odds) < _PLAIN_EDGE:
            return self.regions, missed  # The painter may have seen more than we do.
        edge, rough = own if is_on_edge else edge, self._cells(self._inside)
        moved = self._off_paint((edge.points + 0.5) * self._side - 0.5)
        reach = int((moved + self.regions.half_width) / self._side) + 3
        region = edge.region(rough, reach)
        if self._side > 1:
            region = enlarged(region, self._side, painted.shape) > 0.5
        band = outline_labels(region, log_brightness(self.images), width)
        fits = (
            _FITTING_WIDTH[0] * band.sum()
            < painted.sum()
            < _FITTING_WIDTH[1] * band.sum()
        )
        if (is_on_edge and fits) or not band.any():
            return self.regions, missed
        band |= self._idle_paint()
        note = Snapped(pixels=max(moved, 1), window=self.window, band=band)
        return Regions(band), [note, *missed]

    def missed(self) -> list[Message]:
        """Say where the band, as it was painted, lies off the edge."""
        if not self._edge:
            return []
        return self._missed(self._under_paint(self._edge, 0), is_held=True)

    def _missed(self, trace: Trace, *, is_held: bool = False) -> list[Message]:
        """Name the stretch that most clearly has no step, if any does."""
        # An outline that is held to the paint cannot dodge an object on the edge, so it
        # needs twice the evidence.
        stretch = _STRETCH * (1 + is_held)
        odds = ndimage.uniform_filter1d(trace.odds, stretch, mode="nearest")
        if odds.min() > _NO_STEP * (1 + is_held):
            return []
        point = np.rint((trace.points[odds.argmin()] + 0.5) * self._side).astype(int)
        kind = MissedWithoutSnap if is_held else MissedEdge
        return [kind(place=self.window.place(point))]

    def _under_paint(self, edge: Trace, margin: int = 2) -> Trace:
        """Return the best edge that lies some cells within the paint."""
        assert self._inside is not None
        reach = max(int(self.regions.half_width / self._side) - margin, 1)
        outlines = outlines_of(self._contours, 2)
        return traced(self._logs, outlines, [reach], edge.step, edge.blur)

    @cached_property
    def _inside(self) -> np.ndarray | None:
        """One side of the band, up to its middle. None if regions meet in threes."""
        regions = self.regions
        if len(regions.shape) != 2:
            return None
        is_large = regions.sizes >= _SPECK
        is_large[0] = False
        if not is_large.any():
            return None
        middle = regions.middle
        pairs = regions.labels.take([middle.one_side, middle.other_side])
        pairs = np.unique(pairs[:, is_large[pairs].all(axis=0) & ~middle.idle], axis=1)
        side = np.full(len(is_large), -1)
        side[(regions.sizes * is_large).argmax()] = 0
        for _ in pairs.T:  # Across the band, light and shadow take turns.
            for one, other in (pairs, pairs[::-1]):
                new = (side[one] >= 0) & (side[other] < 0)
                side[other[new]] = 1 - side[one[new]]
        if not pairs.size or (side[pairs[0]] == side[pairs[1]]).any():
            return None
        inside = (side == 1)[regions.labels]
        inside.put(regions.pixels, inside.take(regions.nearest))
        return inside

    @cached_property
    def _contours(self) -> list[np.ndarray]:
        assert self._inside is not None
        return contours_of(self._cells(self._inside))

    @property
    def _edge(self) -> Trace | None:
        """The best edge near the stroke, if there is a clear one."""
        return self._remembered("free", self._trace_freely)

    @property
    def _held(self) -> Trace | None:
        """That edge, kept as near to the stroke as the hand was sure."""
        if not (edge := self._edge):
            return None
        return self._remembered(
            "held", lambda: held_near(self._logs, outlines_of(self._contours, 2), edge)
        )

    def _remembered(self, name: str, trace: Callable[[], Trace | None]) -> Trace | None:
        if (name, self._side) not in self.traces:
            self.traces[name, self._side] = trace()
        return self.traces[name, self._side]

    def _trace_freely(self) -> Trace | None:
        if self._inside is None:
            return None
        if not (outlines := outlines_of(self._contours, _ROUGH)):
            return None
        edge = traced(self._logs, outlines, _REACHES)
        return edge if edge.odds.mean() > _AN_EDGE and not edge.is_soft else None

    @cached_property
    def _side(self) -> int:
        return max(round(self.regions.half_width / _HALF_WIDTH), 1)

    @cached_property
    def _logs(self) -> np.ndarray:
        return log_cells(np.minimum(self.images, _HOT), self._side)

    def _cells(self, pixels: np.ndarray) -> np.ndarray:
        if self._side == 1:
            return pixels
        return cell_means(pixels, self._side, self._side) > 0.5

    def _off_paint(self, points: np.ndarray) -> float:
        """Return the greatest distance from some points to the paint, in pixels."""
        regions = self.regions
        pixels = np.rint(points).astype(int).clip(0, np.subtract(regions.shape, 1))
        if not len(off := pixels[~regions.band[*pixels.T]]):
            return 0
        rim = np.unravel_index(regions.pixels[regions.rim], regions.shape)
        return float(KDTree(np.transpose(rim)).query(off)[0].max())

    def _has_other_paint(self, edge: Trace) -> bool:
        """Whether some stroke lies off the edge, on a scratch or round a speck."""
        regions = self.regions
        if len(sizes := np.bincount(regions.parts)) == 1:
            return False
        pixels = np.transpose(np.unravel_index(regions.pixels, regions.shape))
        points = (edge.points[::8] + 0.5) * self._side
        sizes[regions.parts[KDTree(pixels).query(points)[1]]] = 0
        return bool(sizes.max() > _DAB)

    def _idle_paint(self) -> np.ndarray:
        """Return the strokes that part no regions, such as one over a scratch."""
        regions, paint = self.regions, np.zeros(self.regions.shape, bool)
        parting = regions.parts[regions.middle.which[~regions.middle.idle]]
        paint.put(regions.pixels, ~np.isin(regions.parts, parting))
        return paint
