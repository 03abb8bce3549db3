"""Set up the paper's equation on one block: the band, the region to keep, and W."""

from functools import cached_property
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.camera.channel import Channel
from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.image.planes import Block
from napari_aniso_osmosis.core.report import Point, Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.numerics.filters import grow
from napari_aniso_osmosis.numerics.threads import each

from ..edges.findings import Snapped
from ..orientation.strokes import steering_from
from ..orientation.tensors import Structure, diffusion_tensors, structure_tensor
from ..orientation.voting import tensor_voting
from ..osmosis.equation import Equation
from ..osmosis.pairs import Pairs, band_pairs
from ..osmosis.regions import Regions
from ..osmosis.trust import rim_weights
from ..settings import Shadow
from .boundary.band import prepare_band
from .boundary.snap import Stroke, Traces
from .edge_gains import EdgeGains
from .findings import FilledMask, LitFlecks
from .penumbra.light import BandLight
from .pooling import Measured, Shared, over_channels, unmeasured
from .stretches import Lines

_SAMPLE = 50_000  # pixels that set the bright level: steadiness against time
# rho in pixels, or this share of a wide band's half width, to reach its middle.
# More steadies the direction, and less follows curves.
_RHO, _RHO_OF_BAND, _LARGEST_RHO = 4.0, 0.6, 64
_ORIENTED = 0.3  # the incoherence up to which the sides are compared along structures
_SLIVER = 1000  # a smaller region may have no stretch of its own, though it has data


class Osmosis:
    """Everything that the channels of a block share.

    With `literal`, the mask is the band as it stands, with no repairs. `shared` has
    the gains of a shadow that is the same in all planes. `traces` keeps the edge from
    one look at a block to the next. A `rough` band does to tell the camera's offset.
    """

    def __init__(
        self,
        block: Block,
        settings: Settings[Shadow],
        *,
        literal: bool = False,
        shared: Shared | None = None,
        traces: Traces | None = None,
        rough: bool = False,
    ) -> None:
        self._shared, self._is_rough = shared, rough
        self._traces = {} if traces is None else traces
        self.block, self.window, self.report = block, block.piece.window, Report()
        self.settings, self.spacing = settings.kind, settings.axes.steps
        self.mask, self._literal = block.companions["mask"][0], literal
        self._sample = _near(self.mask)
        self._points: dict[int, tuple[int, ...]] = {}
        self.assumes_no_offset = settings.camera.assumes_no_offset
        self.incoherence: np.ndarray | float = 1.0  # set with the equations
        self._course: np.ndarray | None = None  # likewise
        self.channels = each(
            lambda at: Channel(block.values[at], block.offsets[at].level, self._sample),
            range(len(block.values)),
        )

    @cached_property
    def guides(self) -> list[Channel]:
        """The guide of each channel, if there is one."""
        if (guide := self.block.companions.get("guide")) is None:
            return []
        if not (np.isfinite(guide).all() and guide.min() > 0):
            raise ValueError(
                "The guide must be positive and finite, as its logarithm gives the "
                "drift. Add an offset, or clip it from below."
            )
        guides = np.broadcast_to(guide.astype(float), self.block.values.shape)
        return [Channel(guide, 0, self._sample, noise_free=True) for guide in guides]

    @property
    def regions(self) -> Regions:
        """The band and the regions."""
        return self._band[0]

    @property
    def band_light(self) -> BandLight | None:
        """The light across the edge, if it is to be divided out and could be fitted."""
        return self._band[1]

    @cached_property
    def _painted(self) -> tuple[Regions, bool]:
        """The band before any snapping, and whether it must stay where it is."""
        mask, settings = self.mask, self.settings
        if self.guides and settings.epsilon == 1 and settings.coupling == 1:
            # The band is then like the rest, so one pixel of it keeps the fast grid.
            return Regions(np.arange(mask.size).reshape(mask.shape) == 0), True
        if self.guides or self._literal:
            return Regions(mask != 0), True
        return prepare_band(
            mask, self.no_data, self.channels, settings, self.window, self.report
        )

    @cached_property
    def _band(self) -> tuple[Regions, BandLight | None]:
        (regions, stays), settings = self._painted, self.settings
        if stays or not settings.snap:
            return regions, None
        images = [channel.positive for channel in self.channels]
        stroke = Stroke(regions, images, self.window, self._traces)
        if self._is_rough:
            return stroke.around_trace(), None
        light = None
        if fitted := self._may_divide and stroke.penumbra(self._lights()):
            light, findings = fitted
            regions = light.regions
        else:
            regions, findings = stroke.snapped(settings.width)
        for finding in findings:
            if isinstance(finding, Snapped):
                finding.plane = self.block.piece.plane
        self.report.findings += findings
        return regions, light

    @property
    def _may_divide(self) -> bool:
        """Whether to keep what was recorded on the band. The paper fills it in."""
        settings = self.settings
        wanted = settings.keep_texture and settings.robust and not settings.width
        is_flecked = any(isinstance(it, LitFlecks) for it in self.report.findings)
        return bool(wanted and self._lit and not is_flecked)

    @cached_property
    def _lit(self) -> list[int]:
        return [at for at, channel in enumerate(self.channels) if not channel.blank]

    def _lights(self) -> np.ndarray:
        """Return the channels that have light, with no floor and NaN for no data."""
        lights = np.empty((len(self._lit), *self.mask.shape), np.float32)
        for light, at in zip(lights, self._lit, strict=True):
            channel = self.channels[at]
            with np.errstate(over="ignore"):
                np.divide(channel.measured - channel.dark, channel.unit, out=light)
        return lights

    @property
    def was_filled(self) -> bool:
        """Whether the band is the outline of filled regions."""
        recognised = any(
            isinstance(finding, FilledMask) for finding in self.report.findings
        )
        return recognised or self.settings.mask_kind == "regions"

    @cached_property
    def no_data(self) -> np.ndarray | None:
        """The pixels that no channel has data for, if there are any."""
        if any(channel.valid is None for channel in self.channels):
            return None
        missing = ~np.isfinite(self.block.values).any(axis=0)
        return missing if 0 < missing.sum() < missing.size else None

    @cached_property
    def sizes(self) -> np.ndarray:
        """For each region's label, its pixels with data. The band's is 0."""
        sizes, labels = self.regions.sizes.copy(), self.regions.labels
        if self.no_data is not None:
            sizes -= np.bincount(labels[self.no_data], minlength=len(sizes))
        sizes[0] = 0
        return sizes

    @cached_property
    def _outer(self) -> np.ndarray:
        outer = np.zeros(len(self.sizes), bool)
        for end, axis in np.argwhere(self.window.inner_ends):
            labels = self.regions.labels.take(-end, axis)
            has_data = np.isfinite(self.block.values.take(-end, axis + 1)).any(axis=0)
            outer[labels[has_data]] = True
        outer[0] = False
        return outer

    @property
    def ends_in_the_light(self) -> bool:
        """Whether the reference region goes on beyond the window."""
        return bool(self._outer.any())

    @cached_property
    def reference(self) -> np.ndarray:
        """Whether each label is part of the reference region."""
        reference, choice = self._outer.copy(), self.settings.reference
        if reference.any() or len(reference) == 1:
            return reference
        region = 1 + int(self.sizes[1:].argmax())
        if isinstance(choice, tuple):
            inside = tuple(np.subtract(choice, self.window.corner))
            within = all(
                0 <= at < n for at, n in zip(inside, self.mask.shape, strict=True)
            )
            region = int(self.regions.labels[inside]) if within else 0
            if not self.sizes[region]:
                raise InputError(
                    "The reference pixel {place} lies on the boundary, or where there "
                    "is no data. Pick one inside the region to keep.",
                    setting="reference",
                    place=choice,
                )
        reference[region] = True
        return reference

    @cached_property
    def edges(self) -> list[EdgeGains]:
        """What the band's sides say about each channel's gains."""
        lines = Lines.across(self.regions, self._course)
        fitted = {}
        if light := self.band_light:
            fitted = dict(zip(self._lit, light.gains(self.reference), strict=True))
        return [
            EdgeGains(self.regions, lines, channel, self.reference, fitted.get(at))
            for at, channel in enumerate(self.channels)
        ]

    def divided(self, at: int) -> np.ndarray | None:
        """Return a channel's gain at each pixel, if the band's light is divided out."""
        if not (light := self.band_light) or at not in self._lit:
            return None
        logs, pooled = self.edges[at].best[0], self.pooled
        if pooled:
            logs = np.where(pooled.is_measured[at], pooled.logs[at], logs)
        return light.gain(self.channels[at], logs * ~self.reference, self.pairs)

    def measured(self) -> Measured:
        """Return what the edges of this block say of each label's gain."""
        rows = [
            unmeasured(len(self.sizes)) if channel.blank else edge.measured(offset)
            for channel, edge, offset in zip(
                self.channels, self.edges, self.block.offsets, strict=True
            )
        ]
        return Measured(*np.stack(rows, axis=1))

    @cached_property
    def pooled(self) -> Measured | None:
        """Each label's gain from all that has the same shadow, if anything does."""
        gains = None
        if self._shared:
            regions = np.full(len(self.sizes), -1)
            regions[self.labels_at(self._shared.points)] = range(
                len(self._shared.points)
            )
            gains = self._shared.gains.of_regions(regions)
        if self.settings.pools_channels and len(self.channels) > 1:
            gains = over_channels(gains or self.measured())
        return gains

    def labels_at(self, points: list[Point]) -> np.ndarray:
        """Return the labels at some pixels, given in the plane's coordinates."""
        return self.regions.labels[*np.subtract(points, self.window.corner).T]

    def point(self, label: Any) -> tuple[int, ...]:
        """Return a pixel well inside a region, in the plane's coordinates."""
        if label not in self._points:
            self._points[label] = self.window.place(self.regions.inner_point(label))
        return self._points[label]

    def structure(
        self, pixels: np.ndarray, regions: Regions | None = None
    ) -> Structure:
        """Estimate the structure at flat indices, by the method of the settings."""
        settings, rho = self.settings, self.settings.rho or _RHO
        images = [channel.positive for channel in self.guides or self.channels]
        regions = regions or self.regions
        band = np.zeros(self.mask.shape, bool) if self.guides else regions.band
        if settings.method == "tensor_voting":
            return tensor_voting(
                images, band, pixels, settings.sigma, settings.scales, self.spacing
            )
        masked = settings.method == "structure_tensor"
        if masked and not (settings.rho or self.guides):
            rho = np.clip(_RHO_OF_BAND * regions.half_width, _RHO, _LARGEST_RHO)
        return structure_tensor(
            images, band if masked else None, pixels, settings.sigma, rho, self.spacing
        )

    def equations(self) -> list[Equation]:
        """Return each channel's equation. All share one orientation."""
        pairs, guides = self.pairs, self.guides
        edges = [] if guides or not self.reference.any() else self.edges
        pooled = self.pooled if edges else None

        def equation(at: int) -> Equation:
            channel, edge = self.channels[at], edges[at] if edges else None
            held, gains = self._held(channel, edge), None
            if (divided := self.divided(at)) is not None:
                held = self.reference
            elif pooled:
                gains = np.where(
                    pooled.is_measured[at], np.exp(pooled.logs[at]), np.nan
                )
                held = np.where(pooled.is_measured[at], self.reference, held)
                gains[held] = 1
            elif edge and self.settings.robust and edge.are_better(self.sizes):
                is_linked = np.isin(edge.group, edge.group[self.reference])
                gains = np.where(
                    is_linked, np.exp(edge.best[0]), np.where(held, 1, np.nan)
                )
            return Equation(
                channel,
                self.regions,
                pairs,
                self.spacing,
                reference=held,
                keep_mean=self.settings.reference == "mean",
                robust=bool(self.settings.robust),
                guide=guides[at] if guides else None,
                gains=gains,
                known=divided,
            )

        return each(equation, range(len(self.channels)), spare=1)

    def _held(self, channel: Channel, edge: EdgeGains | None) -> np.ndarray:
        """Add the largest region of each group that lacks data to link it."""
        held = self.reference.copy()
        if edge and channel.valid is not None:
            order = np.argsort(-(self.sizes + self.sizes.sum() * held), kind="stable")
            largest = order[np.unique(edge.group[order], return_index=True)[1]]
            labels = self.regions.labels.take(self.regions.nearest[self.regions.rim])
            gaps = ~channel.valid.take(self.regions.nearest[self.regions.rim])
            beside_gap = np.isin(largest, labels[gaps]) | (
                self.sizes[largest] > _SLIVER
            )
            held[largest[beside_gap & (largest > 0)]] = True
        return held

    @cached_property
    def pairs(self) -> Pairs:
        """The band's stencil. It also sets the course along which `edges` look."""
        settings, pixels = self.settings, self.regions.pixels
        if settings.epsilon == 1:
            tensors = np.tile(np.eye(len(self.spacing)), (len(pixels), 1, 1))
            across = np.ones(len(pixels))
        else:
            structure = self.structure(pixels)
            epsilon = None if isinstance(settings.epsilon, str) else settings.epsilon
            if epsilon is None:
                self.incoherence = structure.incoherence
            self._course = (
                structure.direction * (structure.incoherence < _ORIENTED)[:, None]
            )
            steering = self._steering(structure)
            tensors, across = diffusion_tensors(structure, epsilon, steering)
        rim = rim_weights(across) if settings.robust else 1.0
        pairs = band_pairs(self.regions, tensors, self.spacing, rim)
        return pairs.scaled(settings.coupling or 1)

    def _steering(self, structure: Structure) -> np.ndarray | None:
        regions, ndim = self.regions, len(self.spacing)
        index = np.unravel_index(regions.pixels, regions.shape)
        if (given := self.block.companions.get("orientation")) is not None:
            vectors = np.moveaxis(given, 0, -1)[index].astype(float)
            length = np.linalg.norm(vectors, axis=-1, keepdims=True)
            usable = np.isfinite(length) & (length > 0)
            return np.divide(vectors, length, out=np.zeros_like(vectors), where=usable)
        if not self.settings.strokes:
            return None
        strokes = np.array(self.settings.strokes, float)
        if strokes.shape[-1] > ndim:
            planes = np.rint(strokes[:, 0, :-ndim])
            strokes = strokes[(planes == self.block.piece.plane).all(axis=1), :, -ndim:]
        painted = self._painted[0]
        if painted is not regions:
            structure = self.structure(painted.pixels, painted)
        points, painted_points = (
            (np.argwhere(own.band) + self.window.corner) * self.spacing
            for own in (regions, painted)
        )
        strokes *= self.spacing
        return steering_from(
            strokes, points, regions.half_width, painted_points, structure.direction
        )


def _near(mask: np.ndarray) -> np.ndarray:
    """Sample the flat indices of the pixels on the mask and a few steps from it."""
    stride = 1 if mask.size < _SAMPLE else 2
    coarse = mask[(slice(None, None, stride),) * mask.ndim] != 0
    index = np.flatnonzero(grow(coarse, 4) if coarse.any() else ~coarse)
    position = np.unravel_index(index[:: len(index) // _SAMPLE + 1], coarse.shape)
    return np.ravel_multi_index([stride * along for along in position], mask.shape)
