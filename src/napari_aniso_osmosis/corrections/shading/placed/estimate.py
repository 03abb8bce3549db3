"""Estimate the places, the flat field and the gains of a scan's tiles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.core.evidence.reducing import pixel_noise
from napari_aniso_osmosis.core.image.planes import Piece, Planes, Window
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.report import Gain, Report
from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import all_cores, checkpoint

from ..apply import estimate_flattened, fields_for
from ..field import FlatField
from ..frames.estimate import EstimatedField, find_field
from ..frames.findings import (
    EvenLight,
    FoundField,
    HarmfulField,
    OneView,
    SpotsMayBeCells,
    UncertainField,
)
from ..frames.sample import Sample
from .adjustment import NO_TERMS, Adjusted, OverlapSteps, adjust
from .findings import (
    LevelledTiles,
    MendedField,
    MovedTiles,
    NoneRegistered,
    NotRegistered,
    OtherMounting,
    TilesDisagree,
)
from .lacking import Lacking
from .overlaps import by_tile, overlaps
from .registration import register

_PLANES = 4  # of a stack, that are averaged
_FAINT = 2  # times a pixel's noise: a dimmer cell hangs on the camera's offset
_LEAST_ERROR = 0.005  # of a gain's log, which the flat field's own error leaves
SAME_PLACE = 0.1  # of a tile: no stage moves less from one tile to the next
_DISAGREE = 0.15  # a mean difference that is left, which deserves a warning
_NAMED = 20  # tiles that a warning names
# What the frames alone say, and the overlaps know better.
_OUTDATED = (
    EvenLight,
    FoundField,
    HarmfulField,
    OneView,
    SpotsMayBeCells,
    UncertainField,
)


class _Cells(NamedTuple):
    """One channel's cells that two tiles share."""

    lights: np.ndarray  # (first or second, cell): above the dark field
    flats: np.ndarray  # the same, of the flat field
    noise: float  # of a pixel


class PlacedTiles:
    """Tiles of one shape, whose `corners` are roughly known, in their pixels.

    A `known` FlatField is applied as it is, and an `EstimatedField` is improved.

    Attributes
    ----------
    field : FlatField
        The known one, or else that of the frames, as mended by the overlaps.
    corners : (tile, 2) array
        As registered, once for all channels and planes.
    flat, dark : (channel, row, column) arrays
    gains : (tile, channel) array
        The factors that level the flattened tiles.
    """

    def __init__(
        self,
        tiles: Sequence[Planes],
        corners: np.ndarray,
        known: FlatField | EstimatedField | None,
        channels: Sequence[str] = (),
    ) -> None:
        self.tiles, self._shape = tiles, tiles[0].layout.space
        self._findings: list[Message] = []
        if isinstance(known, FlatField):
            field = known
        else:
            field, findings = known or _field_of_frames(tiles)
            self._findings += [it for it in findings if not isinstance(it, _OUTDATED)]
        self.flat, self.dark = fields_for(tiles[0], field, channels, self._findings)
        self._offsets = tiles[0].offsets
        self._register(corners)
        self._pairs = list(overlaps(self.corners, self._shape))
        self.field = field
        if isinstance(known, FlatField):
            self._fit([None] * len(self.flat))
            return
        uncertainties = np.resize(field.uncertainty or 0, len(self.flat))
        self._fit([*map(Lacking, self.flat, uncertainties)])
        names = channels if all(channels) else ()
        self.field = FlatField(self.flat, self.dark, channel_axis=0, channels=names)
        self.field.offsets = tuple(self._offsets)

    def estimate(self, tile: int, planes: Planes) -> Light:
        """Return the windows of one tile to relight. The first has the findings."""
        planes.offsets = self._offsets
        estimate = estimate_flattened(planes, self.flat, self.dark, self.gains[tile])
        rows = [self._row(tile, planes, *fit) for fit in enumerate(self._fits)]
        report = Report([*self._summary, *self._findings] * (tile == 0), rows)
        return replace(estimate, report=report, found_offset=False)

    def flat_field_alone(self) -> EstimatedField | None:
        """Return the field with no gains, unless the overlaps contradict it."""
        if any(isinstance(finding, TilesDisagree) for finding in self._summary):
            return None
        mended = MendedField(count=len(self.tiles))
        return EstimatedField(self.field, [mended, *self._findings])

    def _light_of(self, tile: int) -> np.ndarray:
        checkpoint()
        return _mean_plane(self.tiles[tile]) - self.dark.astype(np.float32, copy=False)

    def _register(self, stage: np.ndarray) -> None:
        def specimen(tile: int) -> np.ndarray:
            """Add the channels up, each in units of its noise."""
            channels = self._light_of(tile) / self.flat
            if len(channels) == 1:
                return channels[0]
            scaled = (own / (pixel_noise(own) or 1) for own in channels)
            return np.sum(
                [own for own in scaled if np.isfinite(own).any()] or channels, 0
            )

        found = register(stage, self._shape, specimen)
        self.corners, self._summary = found.corners, list[Message]()
        if not found.is_linked.any():
            self._summary.append(NoneRegistered())
            return
        if found.is_remounted:
            self._summary.append(OtherMounting())
        elif (most := np.hypot(*(found.corners - stage).T).max()) >= 2:
            self._summary.append(MovedTiles(most=most))
        if left := np.flatnonzero(~found.is_linked).tolist():
            names = [self.tiles[at].recording.name or f"tile {at + 1}" for at in left]
            listed = ", ".join(names[:_NAMED]) + " and others" * (len(left) > _NAMED)
            self._summary.append(
                NotRegistered(count=len(left), total=len(stage), names=listed)
            )

    def _fit(self, lacking: Sequence[Lacking | None]) -> None:
        """Fit each channel, mend its flat field, and say how well the tiles agree."""
        self._fits: list[Adjusted] = []
        flats, sums = [], np.zeros(3)
        for flat, cells, own in zip(self.flat, self._cells(), lacking, strict=True):
            steps = self._steps(cells, own)
            with all_cores():
                fit = adjust(steps, len(self.tiles), own.priors if own else NO_TERMS)
            self._fits.append(fit)
            if own:
                flat = (flat * np.exp(own.logs(fit.coefficients))).astype(np.float32)
                flat /= np.float32(flat.mean(dtype=float))
            flats.append(flat)
            sums += _differences(cells.lights, fit.misfits, steps.weights > 0)
        self.flat = np.array(flats)
        self.gains = np.exp([-fit.lights for fit in self._fits]).T
        before, after = sums[1:] / (sums[0] or 1)
        summary = LevelledTiles(count=len(self.tiles), before=before, after=after)
        self._summary.insert(0, summary)
        self._summary += [TilesDisagree()] * bool(after > _DISAGREE)

    def _cells(self) -> list[_Cells]:
        """Read each tile again, now that its overlaps are known."""
        sides = [side for pair in self._pairs for side in pair]
        lights, noises, of_tile = dict[int, np.ndarray](), [], by_tile(sides)
        for done, (tile, own) in enumerate(of_tile.items()):
            tell_progress("Comparing the tiles", done / len(of_tile))
            light = self._light_of(tile)
            noises.append([*map(pixel_noise, light)])
            lights |= {at: sides[at].means(light) for at in own}
        self._counts = [lights[at].shape[1] for at in range(0, len(sides), 2)]
        both = (
            np.stack([np.hstack(means[::2]), np.hstack(means[1::2])], axis=1)
            for means in (
                [lights[at] for at in range(len(sides))],
                [side.means(self.flat) for side in sides],
            )
        )
        return [*map(_Cells, *both, np.median(noises, axis=0))]

    def _steps(self, cells: _Cells, lacking: Lacking | None) -> OverlapSteps:
        """Return one channel's steps after flattening."""
        lit = (cells.lights > 0).all(axis=0)
        lights = np.where(lit, cells.lights, 1).astype(float)
        weights = lit / (1 + (_FAINT * cells.noise / lights.mean(axis=0)) ** 2)
        logs = np.subtract(*np.log(lights / cells.flats))
        numbers = [(first.tile, second.tile) for first, second in self._pairs]
        shapes = np.zeros((len(logs), 0), np.float32)
        if lacking:
            shapes = np.vstack([lacking.at(a) - lacking.at(b) for a, b in self._pairs])
        return OverlapSteps(np.repeat(numbers, self._counts, 0), logs, weights, shapes)

    def _row(self, tile: int, planes: Planes, channel: int, fit: Adjusted) -> Gain:
        error = np.hypot(fit.errors[tile], _LEAST_ERROR)
        logs = np.array([0, -2, 2]) * error - fit.lights[tile]
        gain, low, high = np.exp(logs).tolist()
        middle, offset = tuple(n // 2 for n in self._shape), self.dark[channel].mean()
        place = next(iter(planes)), channel, middle, int(np.prod(self._shape))
        return Gain(*place, False, gain, low, high, float(offset), tile=tile + 1)


def corners_of_scan(tiles: Sequence[Planes]) -> np.ndarray | None:
    """Return the (tile, 2) corners, if images are alike tiles and any two meet."""
    places = [tile.recording.corner for tile in tiles]
    layouts = {(tile.layout.shape, tile.layout.space) for tile in tiles}
    if len(tiles) < 2 or len(layouts) > 1 or any(place is None for place in places):
        return None
    corners, shape = np.array(places, float), tiles[0].layout.space
    if len(shape) != 2 or KDTree(corners / shape).query_pairs(SAME_PLACE, p=np.inf):
        return None  # Those are repeats of one field, or have made-up positions.
    return corners if any(overlaps(corners, shape)) else None


def _differences(
    lights: np.ndarray, misfits: np.ndarray, lit: np.ndarray
) -> np.ndarray:
    """Return the cells' summed light, and their summed differences before and after."""
    first, second = lights[:, lit].astype(float)
    means = (first + second) / 2
    after = 2 * means * np.tanh(misfits[lit] / 2)
    return abs(np.array([means, first - second, after])).sum(axis=1)


def _field_of_frames(tiles: Sequence[Planes]) -> EstimatedField:
    sample = Sample()
    for done, planes in enumerate(tiles):
        tell_progress("Reading the tiles", done / len(tiles))
        sample.add(planes, images=len(tiles))
    return find_field(sample, "auto")


def _mean_plane(planes: Planes) -> np.ndarray:
    whole = Window.whole(planes.layout.space)
    some = evenly_spread(list(planes), _PLANES)
    values = [planes.read(Piece(plane, whole), {}).values for plane in some]
    return np.mean(values, axis=0) if len(values) > 1 else values[0]
