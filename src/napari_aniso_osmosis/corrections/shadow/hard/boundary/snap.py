"""Move a sloppy stroke onto the shadow's edge, and give it the penumbra's width."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.core.image.planes import Window
from napari_aniso_osmosis.corrections.shadow.edges.findings import MissedEdge, Snapped
from napari_aniso_osmosis.corrections.shadow.edges.steps import log_cells
from napari_aniso_osmosis.corrections.shadow.edges.tracing import (
    Trace,
    outlines_of,
    traced,
)
from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions
from napari_aniso_osmosis.numerics.cells import enlarged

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


@dataclass(frozen=True)
class Stroke:
    """A painted band in one plane, and the edge that it was meant to follow."""

    regions: Regions
    images: Sequence[np.ndarray]
    window: Window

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
        moved = ndimage.distance_transform_edt(~self._cells(painted))
        moved = ndimage.map_coordinates(
            moved, edge.points.T, order=0, mode="nearest"
        ).max()
        region = edge.region(
            rough, int(moved + self.regions.half_width / self._side) + 3
        )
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
        note = Snapped(pixels=max(moved * self._side, 1), window=self.window, band=band)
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
        return [MissedEdge(place=self.window.place(point))]

    def _under_paint(self, edge: Trace, margin: int = 2) -> Trace:
        """Return the best edge that lies some cells within the paint."""
        assert self._inside is not None
        reach = max(int(self.regions.half_width / self._side) - margin, 1)
        outlines = outlines_of(self._cells(self._inside), 2)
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
    def _edge(self) -> Trace | None:
        if self._inside is None:
            return None
        if not (outlines := outlines_of(self._cells(self._inside), _ROUGH)):
            return None
        edge = traced(self._logs, outlines, _REACHES)
        return edge if edge.odds.mean() > _AN_EDGE and not edge.is_soft else None

    @cached_property
    def _side(self) -> int:
        return max(round(self.regions.half_width / _HALF_WIDTH), 1)

    @cached_property
    def _logs(self) -> np.ndarray:
        return log_cells(np.array(self.images), self._side)

    def _cells(self, pixels: np.ndarray) -> np.ndarray:
        return cell_means(pixels, self._side, self._side) > 0.5

    def _idle_paint(self) -> np.ndarray:
        """Return the strokes that part no regions, such as one over a scratch."""
        regions, paint = self.regions, np.zeros(self.regions.shape, bool)
        parting = regions.parts[regions.middle.which[~regions.middle.idle]]
        paint.put(regions.pixels, ~np.isin(regions.parts, parting))
        return paint
