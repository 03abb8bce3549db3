"""Find a mosaic's tiles and its light, from a sample of its planes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..camera.brightness import all_dark
from ..camera.findings import AllDark
from ..compute.threads import all_cores, each, meanwhile
from ..errors import InputError, Message
from ..evidence.choosing import sample_planes
from ..image.layout import Plane
from ..image.planes import Block, Piece, Planes, Window
from ..light import Estimate, Footprint, Relighting, Untouched
from ..report import Report
from ..shading.apply import estimate_known
from ..shading.field import FlatField, TileField
from ..shading.matching import are_names, matched
from .findings import DoubtfulTiles, FewTiles, FoundTiles, NoTiles
from .grid import find_grid
from .judge_tiles import doubt_about
from .levelling import Levelled, Levelling
from .reduced import Reduced
from .shared_fields import at_nodes, with_dust
from .tiles import Tiles

_POOLED, _POOLED_PIXELS = 8, 2**26  # planes, and their pixels: evidence against reading
_WHOLE_PLANE = 2**25  # pixels up to which a plane is levelled when it is read
_ONE_TILE = 1.4  # of the pitch: a raw tile is larger by its overlap
_STRIP = 512  # rows that one thread levels
_FOOTPRINT = Footprint(
    24, 20, 0, "Pass the image as a Dask or Zarr array, in smaller chunks."
)


class Mosaic:
    """A mosaic's tiles and fields. `levelling` is None if it has no tiles.

    A known `field` takes the place of its own. `channels` are the image's names.
    """

    def __init__(
        self,
        planes: Planes,
        field: FlatField | None = None,
        channels: Sequence[str] = (),
    ) -> None:
        self.planes, layout = planes, planes.layout
        if len(layout.space) != 2:
            raise InputError(
                "A mosaic is levelled plane by plane. Set {spatial_ndim} to 2."
            )
        self._field, self._channels = field, channels
        known = field and matched(field, layout, channels)
        every = list(planes)
        count = int(np.clip(_POOLED_PIXELS // prod(layout.space), 1, _POOLED))
        self.levelling: Levelling | None = None
        with all_cores():
            read = partial(map, partial(Reduced.read, planes))
            self._reduced = sample = sample_planes(every, count, read, Reduced.is_blank)
            reduced = list(self._reduced.values())
            self.findings: list[Message] = [NoTiles(why="")]
            pieces = [Piece(it, w) for it in sample for w in planes.windows()]
            find_offsets = meanwhile(partial(planes.find_offsets, pieces, {}))
            tiles = self._tiles(reduced)
            find_offsets()
            levels = np.array([it.level for it in planes.offsets])[:, None, None]
            if all_dark(it.image - levels for it in reduced):
                self.findings = [AllDark()]
            elif tiles and len(tiles) > 1:
                fields = None
                if known:
                    offsets = None if isinstance(field, TileField) else planes.offsets
                    fields = at_nodes(*known, tiles, offsets)
                found = Levelling.of(reduced, tiles, planes.offsets, fields)
                richest = max(reduced, key=Reduced.contrast)
                self._accept(replace(found, pooled=len(every) > 1), richest)
                if self.levelling and not known:
                    self.levelling = with_dust(self.levelling, reduced)

    def estimate(self) -> Estimate:
        """Return the windows to level. Only a large plane is read for this."""
        planes, levelling, known = self.planes, self.levelling, {}
        if levelling is None and self._field and self._is_one_tile():
            return estimate_known(planes, self._field, self._channels)
        if levelling is None:
            return Estimate([], Untouched, _FOOTPRINT, report=Report(self.findings))
        large = prod(planes.layout.space) > _WHOLE_PLANE
        with all_cores():
            for plane in planes if large else self._reduced:
                reduced = self._reduced.get(plane) or Reduced.read(planes, plane)
                known[plane] = levelling.levelled(plane, reduced)
        gains = [gain for it in known.values() for gain in it.gains]
        return replace(
            _estimate(planes, levelling, known), report=Report(self.findings, gains)
        )

    @property
    def is_blank(self) -> bool:
        """Whether the planes that were sampled show nothing but noise."""
        return all(it.is_blank() for it in self._reduced.values())

    def fields(self) -> TileField:
        """Return the flat and the dark field of each channel, to be saved."""
        levelling = self.levelling
        if not (levelling and levelling.flatten):
            raise ValueError("There are no fields to save. That takes more tiles.")
        nodes = max(len(fit.fields.flat) for fit in levelling.fits)
        flat, dark = np.swapaxes([fit.fields.on(nodes) for fit in levelling.fits], 0, 1)
        names = self._channels[: len(flat)]
        return TileField(
            np.exp(flat),
            dark,
            channel_axis=0,
            channels=names if are_names(names) else (),
        )

    def _is_one_tile(self) -> bool:
        """Whether the planes are single tiles, by the pitch or by a field's size."""
        space, pitch = (
            np.array(self.planes.layout.space),
            self.planes.settings.kind.pitch,
        )
        if self._field and not isinstance(self._field, TileField):
            return self._field.by_channel()[0].shape[1:] == (*space,)
        return bool(pitch) and bool((space < _ONE_TILE * np.resize(pitch, 2)).all())

    def _tiles(self, reduced: list[Reduced]) -> Tiles | None:
        mask, pitch = self.planes.mask, self.planes.settings.kind.pitch
        if mask is None:
            return find_grid(reduced, pitch and np.resize(pitch, 2).tolist())
        plane = self.planes.settings.axes.plane or (0,) * len(self.planes.layout.stack)
        if (
            len(
                tiles := Tiles.of_labels(
                    mask[*np.mod(plane, mask.shape[:-3]).astype(int), 0]
                )
            )
            < 2
        ):
            raise ValueError(
                "The labels mark fewer than two tiles. Give each tile its own."
            )
        return tiles

    def _accept(self, levelling: Levelling, reduced: Reduced) -> None:
        tiles = levelling.tiles
        given = self.planes.mask is not None or bool(self.planes.settings.kind.pitch)
        why = doubt_about(levelling, reduced, given=given)
        if not given and why is not None:
            self.findings = [NoTiles(why=why)]
            return
        height, width = tiles.pitch
        blended = f", blended over {levelling.blend:.0f}" * bool(levelling.blend)
        self.findings = [
            FoundTiles(count=len(tiles), height=height, width=width, blended=blended)
        ]
        self.findings += [FewTiles(count=len(tiles))] * (not levelling.flatten)
        self.findings += [DoubtfulTiles()] * (why is not None)
        self.levelling = levelling


def _estimate(
    planes: Planes, levelling: Levelling, known: dict[Plane, Levelled], full: Any = None
) -> Estimate:
    """Return the estimate for `planes`, which may be a coarser level of `full`."""
    space, windows = planes.layout.space, planes.windows()
    pieces = [
        Piece(plane, window)
        for plane in planes
        for window in (windows if full or plane in known else [Window.whole(space)])
    ]
    apply = partial(_Levelled, levelling=levelling, known=known, full=full or space)
    coarser = partial(_estimate, levelling=levelling, known=known, full=space)
    return Estimate(pieces, apply, _FOOTPRINT, stepless=True, coarser=coarser)


class _Levelled(Relighting):
    def __init__(
        self,
        block: Block,
        levelling: Levelling,
        known: dict[Plane, Levelled],
        full: tuple[int, ...],
    ) -> None:
        (plane, window), self.report, self._block = block.piece, Report(), block
        self._offsets, self._positions = levelling.offsets, window.positions(full)
        if plane in known:
            self._lights = known[plane].lights
        elif window.shape == full:
            levelled = levelling.levelled(plane, Reduced.of(block))
            self._lights, self.report.gains = levelled.lights, levelled.gains
        else:
            self._lights = [levelling.light(at) for at in range(len(block.values))]

    def frame(self, time: float) -> np.ndarray:
        values, (rows, columns) = self._block.values, self._positions
        result = np.empty_like(values)

        def level(strip: slice) -> None:
            for at, (light, offset) in enumerate(
                zip(self._lights, self._offsets, strict=True)
            ):
                result[at, strip] = light.removed(
                    values[at, strip], offset.level, rows[strip], columns
                )

        each(level, [np.s_[at : at + _STRIP] for at in range(0, len(rows), _STRIP)])
        return result
