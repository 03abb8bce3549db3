"""Divide a fitted penumbra out, and let the structures carry over what it leaves.

The fit cannot follow a ragged edge or a sharp corner. So on the band, the result y
minimises

    Σ (y - u)² / doubt  +  Σ W (y - y')² / roughness,

where u is the image over the fitted light. The second sum runs over the pairs of the
paper's stencil, and alone it is the paper's inpainting. The roughness is the specimen's
beside the edge. The doubt is the square of what a small error in the edge's place would
do to u. So a pixel keeps what was recorded, unless its neighbours along the specimen's
structures predict it better than the fit knows its light.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from napari_aniso_osmosis.core.camera.channel import Channel
from napari_aniso_osmosis.corrections.shadow.edges.tracing import Zone
from napari_aniso_osmosis.corrections.shadow.osmosis.pairs import Pairs
from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions
from napari_aniso_osmosis.numerics.graphs import components

from .fit import Penumbra
from .shape import cover, extent

_TAIL = 0.003  # of the cover, which may lie off the band
_SPARE = 1.5  # pixels more, in which a ragged edge may lie
_JITTER, _WORST = 0.13, 0.7  # pixels by which the edge may lie off the fit, and at most
_HALF_PIXEL = 0.5  # widens a sharp edge's slope to the pixels that it may cross
_ALONG = 3  # points of the edge over which the roughness is averaged
_OFF_THE_EDGE = 10  # how quickly a pixel's say in the roughness falls towards the edge
_DARK, _CALMEST = (
    0.01,
    1e-7,
)  # added to the light, and to its relative squared roughness


@dataclass(frozen=True)
class BandLight:
    """A penumbra, its band, and the areas of even light that its outlines part.

    Attributes
    ----------
    zone : Zone
        The band's pixels, in the order of the regions'.
    area : (label,) array
        Each region's area. A narrow place may cut an area into several regions.
    sides : (2, outline) array
        The areas inside and outside each outline.
    """

    penumbra: Penumbra
    regions: Regions
    zone: Zone
    area: np.ndarray
    sides: np.ndarray

    @classmethod
    def of(cls, penumbra: Penumbra, shape: tuple[int, ...]) -> "BandLight | None":
        """Draw the band. None if it leaves no region on some side of an outline."""
        edge = penumbra.edge.to_borders(shape)
        penumbra = replace(penumbra, edge=edge)
        zone = edge.zone(shape, extent(penumbra.flatness, _TAIL) * edge.blurs + _SPARE)
        band = np.zeros(shape, bool)
        band[zone.rows, zone.columns] = True
        regions = Regions(band)
        labels, count = len(regions.sizes), 2 * len(edge.outlines)
        if labels < 3:
            return None
        # Each region goes with the side that it touches most, and the reverse.
        rim = zone.where(regions.rim)
        side = 2 * edge.owner[rim.point] + (rim.distance > 0)
        label = regions.labels.take(regions.nearest[regions.rim])
        touches = np.bincount(label * count + side, minlength=labels * count)
        touches = touches.reshape(labels, count)
        area = components(
            labels + count,
            np.r_[np.arange(1, labels), touches.argmax(axis=0)],
            labels + np.r_[touches[1:].argmax(axis=1), np.arange(count)],
        )
        sides = area[labels:].reshape(-1, 2).T
        if not touches.any(axis=0).all() or (sides[0] == sides[1]).any():
            return None
        return cls(penumbra, regions, zone, area[:labels], sides)

    def gains(self, reference: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each channel's log gain for each label, and their variances.

        The labels that are marked as the `reference` have 0.
        """
        areas = np.eye(self.area.max() + 1)
        areas[self.area[reference]] = 0
        from_steps = np.linalg.pinv(areas[self.sides[0]] - areas[self.sides[1]])
        from_steps = (areas @ from_steps)[self.area]
        return [
            (from_steps @ steps, from_steps**2 @ variances)
            for steps, variances in zip(
                self.penumbra.steps, self.penumbra.variances, strict=True
            )
        ]

    def gain(self, channel: Channel, logs: np.ndarray, pairs: Pairs) -> np.ndarray:
        """Return the gain on a channel's positive image, from the labels' log gains."""
        regions, zone, penumbra = self.regions, self.zone, self.penumbra
        order = np.argsort(regions.sizes, kind="stable")
        of_area = np.zeros(self.area.max() + 1, np.float32)
        of_area[self.area[order]] = logs[order]  # The largest region is written last.
        if penumbra.tilt.any():
            depth = penumbra.depth(*np.ogrid[: regions.shape[0], : regions.shape[1]])
            gain = np.exp(of_area[self.area][regions.labels] * depth)
        else:
            gain = np.exp(of_area[self.area])[regions.labels]

        depth = penumbra.depth(zone.rows, zone.columns)
        owner = penumbra.edge.owner[zone.point]
        inner, outer = np.exp(-of_area[self.sides][:, owner] * depth)
        hidden, steepness = self._cover
        light = outer + hidden * (inner - outer)
        gain.put(regions.pixels, 1 / light)
        values = channel.light(pairs.pixels) * gain.take(pairs.pixels)
        if channel.valid is not None:
            has_data = channel.valid.take(pairs.pixels)
            pairs = pairs.scaled(1e-6 + has_data[pairs.first] * has_data[pairs.second])
        change = self._leftover(values, steepness * abs(inner - outer) / light, pairs)
        # No light lies beyond those of the two sides.
        ends = values[: len(light)] * light / [inner, outer]
        on_band = (values[: len(light)] - change).clip(*np.sort(ends, axis=0))
        gain.put(regions.pixels, on_band / channel.positive.take(regions.pixels))
        return gain

    @cached_property
    def _cover(self) -> tuple[np.ndarray, np.ndarray]:
        """At each pixel, the cover and how much it changes within about a pixel."""
        zone, flatness = self.zone, self.penumbra.flatness
        blur = self.penumbra.edge.blurs.astype(np.float32)[zone.point]
        wider = np.hypot(blur, _HALF_PIXEL)
        steepness = -cover(zone.distance / wider, min(flatness, 0))[1] / wider
        return cover(zone.distance / blur, flatness)[0], steepness

    def _leftover(
        self, values: np.ndarray, steepness: np.ndarray, pairs: Pairs
    ) -> np.ndarray:
        """Return u - y, from u at the pairs' pixels and the log light's slope."""
        count, point = pairs.band_count, self.zone.point
        first, second, weight = pairs.first, pairs.second, pairs.weight
        links = sparse.coo_array((weight, (first, second)), (len(values),) * 2).tocsr()
        links = (links + links.T)[:count]
        total = links.sum(axis=1)
        near = links @ values / total
        misfit = values[:count] - near
        level = np.minimum(abs(near), abs(values[:count])) + _DARK

        def along(summands: np.ndarray) -> np.ndarray:
            sums = np.bincount(point, summands)
            return ndimage.gaussian_filter1d(sums, _ALONG)[point]

        beside = np.exp(-_OFF_THE_EDGE * (steepness / (steepness.max() + 1e-9)) ** 2)
        roughness = along(beside * (misfit / level) ** 2) / along(beside) + _CALMEST
        # What no such error explains is a detail of the specimen.
        roughness += np.maximum((misfit / level) ** 2 - (_WORST * steepness) ** 2, 0)
        trust = total / ((_JITTER * steepness) ** 2 / roughness + 1e-4)
        matrix = sparse.diags_array(total + trust) - links[:, :count]
        jacobi = sparse.diags_array(1 / (total + trust))
        # It starts from no change, so a solve that ends early errs towards the fit.
        change = cg(matrix, total * misfit, rtol=1e-2, maxiter=100, M=jacobi)[0]
        most = _WORST * steepness * (abs(values[:count]) + _DARK)
        return change.clip(-most, most)
