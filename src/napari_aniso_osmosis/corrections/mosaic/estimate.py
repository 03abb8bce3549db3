"""Find a mosaic's tiles and its light, from a sample of its planes."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from math import prod
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import all_dark
from napari_aniso_osmosis.core.camera.findings import AllDark, BelowDark
from napari_aniso_osmosis.core.errors import InputError, Message
from napari_aniso_osmosis.core.evidence.choosing import sample_planes
from napari_aniso_osmosis.core.evidence.reducing import lacks_its_zero
from napari_aniso_osmosis.core.experiment import Experiment, Lights
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes, Window
from napari_aniso_osmosis.core.light import Footprint, Light
from napari_aniso_osmosis.core.relighting import Relighting
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.numerics.threads import all_cores, each, meanwhile

from ..shading.apply import estimate_known
from ..shading.field import FlatField, TileField
from ..shading.given import Given, References
from ..shading.matching import are_names, matched
from ..shading.placed.estimate import PlacedTiles, corners_of_scan
from .channels import MosaicChannel, better_pitch, judge_channels
from .findings import ChannelsUnchanged, WrongPitch, findings_of, no_tiles
from .grid import find_grids
from .levelling import Levelled, Levelling
from .light import MosaicLight
from .nodes import Fields
from .reduced import Reduced, are_blank, read_reduced, reduced
from .shared_fields import at_nodes
from .tiles import Tiles
from .wells import Wells, flattened_if_apart, frames_in

_POOLED, _POOLED_PIXELS = 8, 2**26  # planes, and their pixels: evidence against reading
_WHOLE_PLANE = 2**25  # pixels up to which a plane is levelled when it is read
_ONE_TILE = 1.4  # of the pitch: a raw tile is larger by its overlap
_SAME_PITCH = 0.02  # as a share: a known field fits no other
_STRIP = 512  # rows that one thread levels
_FOOTPRINT = Footprint(
    24, 20, 0, "Pass the image as a Dask or Zarr array, in smaller chunks."
)


Levellings = Sequence[Levelling | None]
"""One for each channel, which stays as it is if it has none."""


class MosaicLights(Lights):
    """Levels each stitched image on its own, and a scan's tiles against each other."""

    def __init__(
        self, experiment: Experiment, field: FlatField | References | None = None
    ) -> None:
        super().__init__(self._stitched)
        self._given = given = field and Given(field, experiment, self.tell)
        if given and not given.has_flat:
            raise InputError(
                "A mosaic takes a dark reference only with a flat one. Give both, or "
                "give the camera's offset as {dark_level}."
            )
        self.field = self._known = given.field if given else None
        self._wells = Wells(experiment, self.tell)

    def of(self, images: Iterable[Planes]) -> Iterator[tuple[Planes, Light]]:
        """Yield the images of one source in their order, each with its light."""
        images = iter(images)
        tiles = [*islice(images, 1)]
        if tiles and tiles[0].recording.corner is not None and tiles[0].mask is None:
            tiles += images
        if (corners := corners_of_scan(tiles)) is None:
            yield from super().of(chain(tiles, images))
            return
        known = self._given.for_frames(tiles[0]) if self._given else self._known
        placed = PlacedTiles(tiles, corners, known, tiles[0].recording.channels)
        self._offer(placed.field)
        for at, planes in enumerate(tiles):
            yield planes, replace(placed.estimate(at, planes), details=placed)

    def _stitched(self, planes: Planes) -> Light:
        known = self._given.for_channels(planes) if self._given else self._known
        tiles = None
        if known is None and (known := self._wells.field_for(planes)):
            self.field, tiles = known, frames_in(planes)
            if light := flattened_if_apart(planes, known):
                return light
        mosaic = Mosaic(planes, known, planes.recording.channels, tiles)
        must_give = self.shares_field and not mosaic.is_blank
        if self.field is None and (mosaic.has_fields or must_give):
            self._offer(mosaic.fields())
        return replace(mosaic.estimate(), details=mosaic)

    def _offer(self, field: FlatField) -> None:
        self.field = self.field or field
        if self.shares_field:
            self._known = self.field


class Mosaic:
    """A mosaic's tiles and fields.

    A known `field` takes the place of its own, and known `tiles` are not looked for.
    `channels` are the image's names.
    """

    def __init__(
        self,
        planes: Planes,
        field: FlatField | None = None,
        channels: Sequence[str] = (),
        tiles: Tiles | None = None,
    ) -> None:
        self._sure_tiles = tiles
        self.planes, layout = planes, planes.layout
        if len(layout.space) != 2:
            raise InputError(
                "A mosaic is levelled plane by plane. Set {spatial_ndim} to 2."
            )
        self._field, self._names = field, channels
        # A known field does harm out of place, and a vignette alone shows no seams.
        self._whole_frames = frames_in(planes) if field else None
        self._known = field and matched(field, layout, channels)
        self.levellings: Levellings = [None] * layout.colours
        self.findings: list[Message] = []
        count = int(np.clip(_POOLED_PIXELS // prod(layout.space), 1, _POOLED))
        with all_cores():
            read = partial(map, partial(read_reduced, planes))
            self._sample = sample_planes(list(planes), count, read, are_blank)
            pieces = [
                Piece(plane, w) for plane in self._sample for w in planes.windows()
            ]
            find_offsets = meanwhile(partial(planes.find_offsets, pieces, {}))
            grids = self._grids(
                [channel for plane in self._sample.values() for channel in plane]
            )
            find_offsets()
            images = [
                (channel.image, np.float32(offset.level))
                for plane in self._sample.values()
                for channel, offset in zip(plane, planes.offsets, strict=True)
            ]
            if all_dark(image - offset for image, offset in images):
                self.findings = [AllDark()]
            elif any(
                lacks_its_zero(image - min(offset, 0)) for image, offset in images
            ):
                self.findings = [BelowDark()]
            else:
                self._level(grids)

    @property
    def tiles(self) -> Tiles | None:
        """Those of the first channel that is levelled."""
        return next(
            (levelling.tiles for levelling in self.levellings if levelling), None
        )

    @property
    def has_fields(self) -> bool:
        """Whether any channel is flattened."""
        return any(levelling and levelling.flatten for levelling in self.levellings)

    @property
    def is_blank(self) -> bool:
        """Whether the planes that were sampled show nothing but noise."""
        return all(map(are_blank, self._sample.values()))

    def estimate(self) -> Light:
        """Return the windows to level. Only a large plane is read for this."""
        planes, known = self.planes, {}
        if self.tiles is None and self._field and self._is_one_tile():
            return estimate_known(planes, self._field, self._names)
        if self.tiles is None:
            return Light.even(*self.findings)
        large = prod(planes.layout.space) > _WHOLE_PLANE
        own_levels = len(list(planes)) > 1
        with all_cores():
            for plane in planes if large else self._sample:
                channels = self._sample.get(plane) or read_reduced(planes, plane)
                known[plane] = _levelled(self.levellings, plane, channels, own_levels)
        gains = [
            gain
            for plane in known.values()
            for channel in plane
            if channel
            for gain in channel.gains
        ]
        estimate = _estimate(planes, self.levellings, known)
        return replace(estimate, report=Report(self.findings, gains))

    def fields(self) -> TileField:
        """Return the flat and the dark field of each channel, to be saved."""
        if not self.has_fields:
            raise ValueError("There are no fields to save. That takes more tiles.")
        even = Fields(*np.zeros((2, 2, 2)))
        fields = [
            levelling.fit.fields if levelling and levelling.flatten else even
            for levelling in self.levellings
        ]
        nodes = max(len(field.flat) for field in fields)
        flat, dark = np.swapaxes([field.on(nodes) for field in fields], 0, 1)
        names = self._names[: len(flat)]
        return TileField(
            np.exp(flat),
            dark,
            channel_axis=0,
            channels=names if are_names(names) else (),
        )

    def _level(self, grids: list[Tiles]) -> None:
        """Level the channels whose correction holds up, if any shows a mosaic."""
        planes, pitch = self.planes, self._pitch()
        by_channel = zip(*self._sample.values(), strict=True)
        channels = [
            MosaicChannel(own, planes.offsets[at], partial(self._known_fields, at))
            for at, own in enumerate(by_channel)
        ]
        are_open = planes.mask is None and self._sure_tiles is None
        may_differ = are_open and self._whole_frames is None
        judged = judge_channels(channels, grids, pitch, may_differ=may_differ)
        verdicts = [result.verdict if result else None for result in judged]
        given = planes.mask is not None or pitch is not None
        if pitch and are_open and (other := better_pitch(channels, judged)):
            self.findings = [WrongPitch(height=other[0], width=other[1])]
            return
        holds_up = (
            verdict.is_mosaic or (given and verdict.is_worth_closing)
            for verdict in verdicts
            if verdict
        )
        if not (any(holds_up) or (given and self._field)):
            self.findings = [no_tiles(verdicts, given=given)]
            return

        def level(at: int) -> Levelling | None:
            result = judged[at]
            holds = result and (self._field or result.verdict.is_useful)
            holds = holds or (result and given and result.verdict.is_worth_closing)
            if result and planes.is_rgb and not are_blank(channels[at].planes):
                # Tiles that are left in one colour would tint the picture.
                holds = holds or not result.verdict.does_harm
            return channels[at].levelling(result) if result and holds else None

        self.levellings = each(level, range(len(channels)))
        self.findings = findings_of(self.levellings, verdicts, given=given)
        left = [at for at, levelling in enumerate(self.levellings) if levelling is None]
        if self.tiles and (
            left := [at for at in left if not are_blank(channels[at].planes)]
        ):
            self.findings.append(ChannelsUnchanged(channels=", ".join(map(str, left))))

    def _known_fields(self, channel: int, tiles: Tiles) -> Fields | None:
        if not self._known:
            return None
        offsets = None if isinstance(self._field, TileField) else self.planes.offsets
        return at_nodes(*self._known, tiles, offsets)[channel]

    def _pitch(self) -> list[float] | None:
        pitch = self.planes.settings.kind.pitch
        return np.resize(pitch, 2).tolist() if pitch else None

    def _is_one_tile(self) -> bool:
        """Whether the planes are single tiles, by the pitch or by a field's size."""
        space, pitch = (
            np.array(self.planes.layout.space),
            self.planes.settings.kind.pitch,
        )
        if self._field and not isinstance(self._field, TileField):
            return self._field.by_channel()[0].shape[1:] == (*space,)
        return bool(pitch) and bool((space < _ONE_TILE * np.resize(pitch, 2)).all())

    def _grids(self, channels: list[Reduced]) -> list[Tiles]:
        if self._sure_tiles is not None:
            return [self._sure_tiles]
        if (mask := self.planes.mask) is None:
            found, plain = find_grids(channels, self._pitch()), self._whole_frames
            if plain is None:
                return found
            alike = (
                it for it in found if np.allclose(it.pitch, plain.pitch, _SAME_PITCH)
            )
            return [plain, *alike]
        plane = self.planes.settings.axes.plane or (0,) * len(self.planes.layout.stack)
        tiles = Tiles.of_labels(mask[*np.mod(plane, mask.shape[:-3]).astype(int), 0])
        if len(tiles) < 2:
            raise ValueError(
                "The labels mark fewer than two tiles. Give each tile its own."
            )
        return [tiles]


def _levelled(
    levellings: Levellings, plane: Plane, channels: list[Reduced], own_levels: bool
) -> list[Levelled | None]:
    def level(at: int) -> Levelled | None:
        levelling = levellings[at]
        return (
            levelling.levelled(plane, at, channels[at], own_levels=own_levels)
            if levelling
            else None
        )

    return each(level, range(len(channels)))


def _estimate(
    planes: Planes,
    levellings: Levellings,
    known: dict[Plane, list[Levelled | None]],
    full: Any = None,
) -> Light:
    """Return the estimate for `planes`, which may be a coarser level of `full`."""
    space, windows = planes.layout.space, planes.windows()
    pieces = [
        Piece(plane, window)
        for plane in planes
        for window in (windows if full or plane in known else [Window.whole(space)])
    ]
    apply = partial(
        _LevelledMosaic, levellings=levellings, known=known, full=full or space
    )
    coarser = partial(_estimate, levellings=levellings, known=known, full=space)
    return Light(pieces, apply, _FOOTPRINT, stepless=True, coarser=coarser)


class _LevelledMosaic(Relighting):
    def __init__(
        self,
        block: Block,
        levellings: Levellings,
        known: dict[Plane, list[Levelled | None]],
        full: tuple[int, ...],
    ) -> None:
        (plane, window), self.report, self._block = block.piece, Report(), block
        self._levellings, self._positions = levellings, window.positions(full)
        self._lights: list[MosaicLight | None]
        if plane in known:
            self._lights = [
                channel.light if channel else None for channel in known[plane]
            ]
        elif window.shape == full:
            channels = _levelled(levellings, plane, reduced(block), own_levels=True)
            self._lights = [channel.light if channel else None for channel in channels]
            self.report.gains = [
                gain for channel in channels if channel for gain in channel.gains
            ]
        else:
            self._lights = [
                levelling.light() if levelling else None for levelling in levellings
            ]

    def frame(self, time: float) -> np.ndarray:
        values, (rows, columns) = self._block.values, self._positions
        result = np.empty_like(values)

        def level(strip: slice) -> None:
            for at, light in enumerate(self._lights):
                part, levelling = values[at, strip], self._levellings[at]
                if light and levelling:
                    part = light.removed(
                        part, levelling.offset.level, rows[strip], columns
                    )
                result[at, strip] = part

        each(level, [np.s_[at : at + _STRIP] for at in range(0, len(rows), _STRIP)])
        return result
