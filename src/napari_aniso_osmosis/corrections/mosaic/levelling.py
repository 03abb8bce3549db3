"""One channel's light: what its planes share, and what each has alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.report import Gain

from .blend_width import blend_width
from .blends import evening
from .cells import TileCells, cell_means, cells_of
from .crossings import seams_of
from .equations import TileView
from .fields import Fit, Fitting
from .light import MosaicLight
from .nodes import Fields, sampled
from .overlaps import Overlaps, find_overlaps
from .reduced import Reduced, once
from .seams import closing
from .tiles import Tiles

FEWEST_TILES = 8  # over all planes: with fewer, the specimen shows in the flat field
_FEW_IN_A_ROW = 4  # tiles, whose shared step may be chance
_UNEVEN = 0.01  # of the pitch: tiles whose sizes vary less are worth no more fits
# Half of a 95% interval, in a tile's standard errors and of the spread of all levels.
# Both are calibrated: the seams' errors add up from tile to tile.
_ERRORS, _DRIFT = 5, 0.3


@dataclass(frozen=True)
class Levelled:
    """One channel's light in a plane, and its tiles' gains."""

    light: MosaicLight
    gains: list[Gain]


class TileTrial:
    """A fit of some tiles to one channel's planes, which has held evidence back.

    Attributes
    ----------
    planes : list of Reduced
        Without the bands along their seams.
    """

    def __init__(
        self,
        planes: Sequence[Reduced],
        tiles: Tiles,
        offset: Offset,
        known: Fields | None,
        dust: np.ndarray | None = None,
    ) -> None:
        self.tiles, self.offset, self._known, self._dust = tiles, offset, known, dust
        self._given, richest = planes, max(planes, key=Reduced.contrast)
        self.overlaps = _overlaps(richest, tiles, offset.level)
        self.planes = [_without(plane, self.overlaps, offset.level) for plane in planes]
        self.blend = blend_width(max(self.planes, key=Reduced.contrast), tiles)
        self.cells, lanes = cells_of(richest, tiles), tiles.lane_axis
        squares = len(tiles) * (
            1 if lanes is None else tiles.pitch.max() / tiles.pitch.min()
        )
        self.flatten = bool(known) or squares * len(planes) >= FEWEST_TILES
        self.views = [
            view(plane, tiles, self.blend, offset.level) for plane in self.planes
        ]
        in_a_row = max(np.ptp(tiles.boxes, axis=(0, 2)) / tiles.pitch)
        self._fitting = Fitting(
            [_without_dust(view, self.cells, dust) for view in self.views],
            self.cells,
            known,
            lanes=lanes,
            few=not self.flatten and in_a_row <= _FEW_IN_A_ROW,
        )
        self.fit = self._fitting.trial()

    def best_anchored(self) -> "TileTrial":
        """Try tiles off the grid as pasted over either end of their neighbours."""
        tiles = self.tiles
        uneven = np.diff(tiles.frames)[..., 0].std(axis=0) > _UNEVEN * tiles.pitch
        if self.blend or not uneven.any():
            return self
        anchored = (replace(tiles, anchor=end) for end in (0, 1))
        others = (
            TileTrial(self._given, candidate, self.offset, self._known)
            for candidate in anchored
        )
        return min(self, *others, key=lambda trial: trial.fit.misfit)

    def beside(self, dust: np.ndarray) -> "TileTrial":
        """Return the trial of the smooth fields, with known dust taken out first."""
        return TileTrial(self._given, self.tiles, self.offset, None, dust)

    def finished(self, *, flatten: bool = True) -> "Levelling":
        """Fit all evidence. Unless it is to `flatten`, only levels are applied."""
        fit, flatten = self._fitting.final(), flatten and self.flatten
        if (dust := self._dust) is not None:
            nodes = max(len(dust), len(fit.fields.flat))
            (flat, dark), (dust, _) = fit.fields.on(nodes), Fields(dust, dust).on(nodes)
            fit = replace(fit, fields=Fields(flat + dust, dark))
        flat, dark = (field * flatten for field in fit.fields.at(self.cells.points))
        before = np.array([view.cells for view in self.views])
        after = (before - dark) / np.exp(flat + fit.levels[:, None, None])
        totals = np.nansum(before), np.nansum(after)
        brightening = float(np.log(totals[1] / totals[0])) if min(totals) > 0 else 0
        return Levelling(
            self.tiles,
            self.blend,
            self.offset,
            fit,
            flatten,
            self.overlaps,
            brightening,
        )


@dataclass(frozen=True)
class Levelling:
    """What one channel's planes share. The fields apply only with `flatten`."""

    tiles: Tiles
    blend: float
    offset: Offset
    fit: Fit
    flatten: bool
    overlaps: Overlaps | None
    brightening: float  # the log by which the fit would raise the mean

    def light(self, levels: np.ndarray | None = None) -> MosaicLight:
        """Return the light, by default with the levels that the planes share."""
        flat, dark = (field * self.flatten for field in self.fit.fields)
        levels = (self.fit.levels if levels is None else levels) + self.brightening
        return MosaicLight(
            self.tiles, self.blend, flat, dark, levels, overlaps=self.overlaps
        )

    def levelled(
        self, plane: Plane, channel: int, reduced: Reduced, *, own_levels: bool
    ) -> Levelled:
        """Close a plane's seams, after adding its `own_levels` if it may have any."""
        offset, levels = self.offset.level, self.fit.levels
        reduced = _without(reduced, self.overlaps, offset)
        cells = cells_of(reduced, self.tiles)
        if own_levels:
            views = [view(reduced, self.tiles, self.blend, offset)]
            own = Fitting(views, cells, self.fit.fields, base=levels).final()
            levels = levels + own.levels
        light = replace(self.light(levels), overlaps=None)
        if self.flatten:
            light = replace(light, rest=closing(light, reduced, offset, cells))
        if self.flatten and self.blend:
            light = replace(light, smooth=evening(light, reduced, offset))
        share = np.isfinite(cell_means(reduced, cells)).mean(axis=(1, 2))
        gains = self._gains(plane, channel, light, share)
        return Levelled(replace(light, overlaps=self.overlaps), gains)

    def _gains(
        self, plane: Plane, channel: int, light: MosaicLight, share: np.ndarray
    ) -> list[Gain]:
        """Return a row for each tile, whose frame has this `share` of data."""
        tiles, drift = self.tiles, _DRIFT * light.levels[share > 0].std()
        reach = np.hypot(_ERRORS * np.sqrt(self.fit.variance), drift)
        gains = np.exp([0 * reach, -reach, reach] - light.levels - light.flat.mean())
        points = (tiles.boxes.sum(axis=2) // 2).tolist()
        frames, boxes = (
            np.diff(spans).prod(axis=(1, 2)) for spans in (tiles.frames, tiles.boxes)
        )
        pixels, rows = np.rint(np.minimum(share * frames, boxes)).astype(int), []
        for tile in np.flatnonzero(share).tolist():
            gain, low, high = gains[:, tile].tolist()
            region = plane, channel, tuple(points[tile]), int(pixels[tile]), False
            rows.append(
                Gain(*region, gain, low, high, self.offset.level, tile=tile + 1)
            )
        return rows


def view(plane: Reduced, tiles: Tiles, blend: float, offset: float) -> TileView:
    """Return a plane's cells, and its seams outside their `blend`."""
    seams, cells = (
        seams_of(plane, tiles, blend),
        cell_means(plane, cells_of(plane, tiles)),
    )
    return TileView(cells - offset, seams, seams.values - float(offset))


_overlaps = once(find_overlaps)


def _without(plane: Reduced, overlaps: Overlaps | None, offset: float) -> Reduced:
    return overlaps.removed(plane, offset) if overlaps else plane


def _without_dust(
    seen: TileView, cells: TileCells, dust: np.ndarray | None
) -> TileView:
    if dust is None:
        return seen
    return seen._replace(
        cells=seen.cells / np.exp(sampled(dust, cells.points)),
        ends=seen.ends / np.exp(sampled(dust, seen.seams.points)),
    )
