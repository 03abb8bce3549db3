"""Estimate the flat field and the gains of tiles that lie at known places."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_aniso_osmosis.core.errors import Message, OsmosisWarning
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.core.evidence.reducing import pixel_noise
from napari_aniso_osmosis.core.image.planes import Piece, Planes, Window
from napari_aniso_osmosis.core.light import Light
from napari_aniso_osmosis.core.report import Gain, Report
from napari_aniso_osmosis.numerics.progress import tell_progress

from .. import terms
from ..apply import estimate_flattened, fields_for
from ..field import FlatField
from ..frames.estimate import EstimatedField, find_field
from ..frames.findings import EvenLight, FoundField, OneView, UncertainField
from ..frames.sample import Sample
from .adjustment import Adjusted, OverlapSteps, adjust, typical
from .overlaps import Side, overlaps
from .stage import along_the_image

# Of what the flat field may lack: overlaps lie at its rim, and tell no more.
_DEGREE = 4
_LEAST_UNCERTAINTY, _MOST_UNCERTAINTY = (
    0.01,
    0.15,
)  # about the frames' flat field, in the log
_PLANES = 4  # of a stack, that are averaged
_FAINT = 2  # times a pixel's noise: a dimmer cell hangs on the camera's offset
_LEAST_ERROR = 0.005  # of a gain's log, which the flat field's own error leaves
_SAME_PLACE = 0.1  # of a tile: no stage moves less from one tile to the next
_DISAGREE = 0.15  # a typical step that is left, which deserves a warning


class LevelledTiles(Message):
    """What was done."""

    text = (
        "Levelled {count} tiles by their positions. Where they meet, they "
        "typically differed by {before:.1%}, and now by {after:.1%}."
    )


class MendedField(Message):
    """What was done for a flat field."""

    text = "Estimated the flat field from {count} tiles and their overlaps."


class TilesDisagree(OsmosisWarning):
    """The overlaps do not show the same specimen."""

    text = (
        "The tiles still differ much where they meet, so their gains are uncertain. "
        "Check that each tile lies in its true place."
    )


class PlacedTiles:
    """Tiles of one shape, whose `corners` are given in their pixels.

    A `known` FlatField is applied as it is, and an `EstimatedField` is improved.

    Attributes
    ----------
    field : FlatField
        The known one, or else that of the frames, as mended by the overlaps.
    """

    def __init__(
        self,
        tiles: Sequence[Planes],
        corners: np.ndarray,
        known: FlatField | EstimatedField | None,
        channels: Sequence[str] = (),
    ) -> None:
        self._shape = shape = tiles[0].layout.space
        self._findings: list[Message] = []
        if isinstance(known, FlatField):
            field, degree = known, 0
        else:
            field, findings = known or _field_of_frames(tiles)
            outdated = EvenLight, FoundField, OneView, UncertainField  # by the overlaps
            self._findings += [
                finding for finding in findings if not isinstance(finding, outdated)
            ]
            degree = _DEGREE
        self._flat, self._dark = fields_for(tiles[0], field, channels, self._findings)
        self._offsets = tiles[0].offsets
        corners = along_the_image(
            corners, shape, lambda tile: _mean_plane(tiles[tile]).mean(axis=0)
        )
        steps, raw_logs = self._steps(tiles, list(overlaps(corners, shape)), degree)
        uncertainties = np.resize(field.uncertainty or 0, len(steps))
        self._fits = [
            adjust(step, len(tiles), _term_spreads(uncertainty_of_field, degree))
            for step, uncertainty_of_field in zip(steps, uncertainties, strict=True)
        ]
        self.field = field
        if degree:
            self._mend_flat_field()
            names = channels if all(channels) else ()
            self.field = FlatField(
                self._flat, self._dark, channel_axis=0, channels=names
            )
            self.field.offsets = tuple(self._offsets)
        self._judge(steps, raw_logs, len(tiles))

    def estimate(self, tile: int, planes: Planes) -> Light:
        """Return the windows of one tile to relight. The first has the findings."""
        planes.offsets = self._offsets
        gains = np.exp([-fit.lights[tile] for fit in self._fits])
        estimate = estimate_flattened(planes, self._flat, self._dark, gains)
        rows = [self._row(tile, planes, *fit) for fit in enumerate(self._fits)]
        report = Report(self._findings * (tile == 0), rows)
        return replace(estimate, report=report, found_offset=False)

    def flat_field_alone(self) -> EstimatedField | None:
        """Return the field with no gains, unless the overlaps contradict it."""
        _, *others = self._findings
        if any(isinstance(finding, TilesDisagree) for finding in others):
            return None
        count = len(self._fits[0].lights)
        return EstimatedField(self.field, [MendedField(count=count), *others])

    def _steps(
        self, tiles: Sequence[Planes], pairs: list[tuple[Side, Side]], degree: int
    ) -> tuple[list[OverlapSteps], np.ndarray]:
        """Return each channel's steps after flattening, and their logs before it."""
        sides = [side for pair in pairs for side in pair]
        cells: list[np.ndarray] = [np.zeros(0)] * len(sides)
        noises = []
        for tile, planes in enumerate(tiles):
            tell_progress("Comparing the tiles", tile / len(tiles))
            light = _mean_plane(planes) - self._dark
            noises.append([*map(pixel_noise, light)])
            for at in (at for at, side in enumerate(sides) if side.tile == tile):
                cells[at] = sides[at].means(light)
        flats = [side.means(self._flat) for side in sides]
        # Each of these is (first or second, channel, cell).
        lights, flat = (
            np.array([np.hstack(of_sides[::2]), np.hstack(of_sides[1::2])])
            for of_sides in (cells, flats)
        )
        lit = (lights > 0).all(axis=0)
        lights = np.where(lit, lights, 1)
        faint = _FAINT * np.median(noises, axis=0)[:, None]
        weights = lit / (1 + (faint / lights.mean(axis=0)) ** 2)
        raw_logs = np.log(lights[0] / lights[1])
        logs = raw_logs - np.log(flat[0] / flat[1])
        counts = [cell.shape[1] for cell in cells[::2]]
        numbers = np.repeat([(a.tile, b.tile) for a, b in pairs], counts, axis=0)
        shapes = np.zeros((len(numbers), 0))
        if degree:
            each = [
                terms.polynomials(side.places(self._shape), degree) for side in sides
            ]
            shapes = np.vstack(each[::2]) - np.vstack(each[1::2])
        channels = zip(logs, weights, strict=True)
        return [
            OverlapSteps(numbers, *channel, shapes) for channel in channels
        ], raw_logs

    def _mend_flat_field(self) -> None:
        pixels = terms.cell_middles(self._shape)
        lacking = [
            terms.polynomial(pixels, _DEGREE, fit.coefficients) for fit in self._fits
        ]
        self._flat = (self._flat * np.exp(lacking)).astype(np.float32)
        self._flat /= self._flat.mean(axis=(1, 2), keepdims=True)

    def _judge(
        self, steps: list[OverlapSteps], raw_logs: np.ndarray, count: int
    ) -> None:
        weights = np.hstack([step.weights for step in steps])
        before = typical(raw_logs.ravel(), weights)
        after = typical(np.hstack([fit.misfits for fit in self._fits]), weights)
        summary = LevelledTiles(count=count, before=before, after=after)
        self._findings = [
            summary,
            *self._findings,
            *[TilesDisagree()] * (after > _DISAGREE),
        ]

    def _row(self, tile: int, planes: Planes, channel: int, fit: Adjusted) -> Gain:
        error = np.hypot(fit.errors[tile], _LEAST_ERROR)
        logs = np.array([0, -2, 2]) * error - fit.lights[tile]
        gain, low, high = np.exp(logs).tolist()
        middle, offset = tuple(n // 2 for n in self._shape), self._dark[channel].mean()
        place = next(iter(planes)), channel, middle, int(np.prod(self._shape))
        return Gain(*place, False, gain, low, high, float(offset), tile=tile + 1)


def corners_of_scan(tiles: Sequence[Planes]) -> np.ndarray | None:
    """Return the (tile, 2) corners, if images are alike tiles and any two meet."""
    places = [tile.recording.corner for tile in tiles]
    layouts = {(tile.layout.shape, tile.layout.space) for tile in tiles}
    if len(tiles) < 2 or len(layouts) > 1 or any(place is None for place in places):
        return None
    corners, shape = np.array(places, float), tiles[0].layout.space
    if len(shape) != 2 or KDTree(corners / shape).query_pairs(_SAME_PLACE, p=np.inf):
        return None  # Those are repeats of one field, or have made-up positions.
    return corners if any(overlaps(corners, shape)) else None


def _field_of_frames(tiles: Sequence[Planes]) -> EstimatedField:
    sample = Sample()
    for done, planes in enumerate(tiles):
        tell_progress("Reading the tiles", done / len(tiles))
        sample.add(planes, images=len(tiles))
    return find_field(sample, "auto")


def _mean_plane(planes: Planes) -> np.ndarray:
    whole = Window.whole(planes.layout.space)
    some = evenly_spread(list(planes), _PLANES)
    return np.mean(
        [planes.read(Piece(plane, whole), {}).values for plane in some], axis=0
    )


def _term_spreads(uncertainty: float, degree: int) -> np.ndarray:
    """Return how large each term may be. Finer ones are less likely to be lacking."""
    if not degree:
        return np.zeros(0)
    uncertainty_of_field = np.clip(uncertainty, _LEAST_UNCERTAINTY, _MOST_UNCERTAINTY)
    return (
        uncertainty_of_field
        * np.minimum(2 / terms.exponents(degree).sum(axis=1), 1) ** 2
    )
