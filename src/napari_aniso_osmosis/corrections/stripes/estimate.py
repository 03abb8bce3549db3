"""Find the stripes from a sample of the planes, and lift them from each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import all_dark
from napari_aniso_osmosis.core.camera.findings import AllDark
from napari_aniso_osmosis.core.camera.no_data import without_fill
from napari_aniso_osmosis.core.errors import InputError, Message
from napari_aniso_osmosis.core.evidence.choosing import sample_planes
from napari_aniso_osmosis.core.evidence.reducing import is_blank, lacks_its_zero
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes, Window
from napari_aniso_osmosis.core.light import Footprint, Light
from napari_aniso_osmosis.core.relighting import Relighting
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.numerics.kept import Kept
from napari_aniso_osmosis.numerics.threads import all_cores

from .bad_lines import find_bad_lines, mended
from .findings import Flaws, findings_of, stretched
from .lifting import Destriping
from .survey import Wishes, survey

_SAMPLED, _SAMPLED_PIXELS = 5, 2**23  # planes, and their pixels: evidence against time
_SHOWN_STEPS = 1, 2, 3, 5, 8, 13, 18, 26
_NARROWEST = 16  # pixels, along either axis
_KEPT_BYTES = 2**28  # of solved stripes, for the later steps of a chain
_FOOTPRINT = Footprint(16, 24, 44, "Cut the plane into strips along the stripes.")


def estimate_stripes(planes: Planes) -> Light:
    """Return the planes to correct, all with the same sets of stripes."""
    settings, space = planes.settings.kind, planes.layout.space
    if len(space) != 2:
        raise InputError("Stripes are removed plane by plane. Set {spatial_ndim} to 2.")
    if min(space) < _NARROWEST:
        raise InputError(
            f"A plane of {space[0]} x {space[1]} pixels is too narrow to tell stripes "
            "in. If it has colours, set {channel_axis}."
        )
    if planes.mask is not None and not planes.mask.any():
        raise ValueError("The mask is empty. Paint what may change, or give no mask.")
    if settings.strength == 0:
        note = Message("With a {strength} of 0, the image is unchanged.")
        return Light.even(note)
    whole = Window.whole(space)
    _FOOTPRINT.require(whole, planes.layout.colours)
    pieces = [Piece(plane, whole) for plane in planes]
    with all_cores():
        blocks = _sample(planes, pieces)
        channels = range(planes.layout.colours)
        if all_dark(
            _light(block.values, block, at) for block in blocks for at in channels
        ):
            return Light.even(AllDark())
        wishes = _wishes(planes)
        flaws = [_flaws(blocks, at, wishes) for at in channels]
        if planes.is_rgb:
            flaws = _alike_in_all_colours(flaws, blocks, wishes)
    kept = Kept(_KEPT_BYTES if planes.recording.in_chain else 0)
    return Light(
        pieces * any(flaw.found or flaw.bad_lines for flaw in flaws),
        partial(_Lifted, flaws=flaws, strength=settings.strength, kept=kept),
        _FOOTPRINT,
        {} if planes.mask is None else {"mask": planes.mask},
        Report([*findings_of(flaws, planes.settings.axes.steps)]),
        shown_iterations=_SHOWN_STEPS,
    )


def _sample(planes: Planes, pieces: list[Piece]) -> list[Block]:
    """Return a few of the planes, with their offsets."""
    count = int(np.clip(_SAMPLED_PIXELS // prod(planes.layout.space), 1, _SAMPLED))
    count = max(count, 3)  # One plane may be unlike the rest.

    def read(some: list[Piece]) -> Iterator[Block]:
        return (planes.read(piece, {}) for piece in some)

    sample = sample_planes(
        pieces, count, read, lambda block: all(map(is_blank, block.values))
    )
    planes.find_offsets(list(sample), {})
    return [replace(block, offsets=planes.offsets) for block in sample.values()]


def _alike_in_all_colours(
    flaws: list[Flaws], blocks: list[Block], wishes: Wishes
) -> list[Flaws]:
    """Give each colour the stripes of the clearest, unless they do it no good.

    Stripes that are left in one colour, or lifted in another way, would be coloured.
    """

    def manner(flaw: Flaws) -> list[tuple[bool, bool]]:
        return [(found.stripes.dark, found.stripes.added) for found in flaw.found]

    clearest = max(flaws, key=lambda flaw: sum(own.check.saved for own in flaw.found))
    if not clearest.found:
        return flaws
    angles = [found.stripes.course.angles()[0] for found in clearest.found]
    dark, added = manner(clearest)[0]
    wishes = replace(wishes, angles=angles, dark=dark, added=added, insist=True)
    alike = list(flaws)
    for at, flaw in enumerate(flaws):
        if len(flaw.found) <= len(angles) and manner(flaw) != manner(clearest):
            tried = _flaws(blocks, at, wishes).found
            useful = [
                own._replace(should_be_added=False)
                for own in tried
                if own.check.saved > 0
            ]
            alike[at] = flaw._replace(found=useful or flaw.found)
    return alike


def _flaws(blocks: list[Block], channel: int, wishes: Wishes) -> Flaws:
    """Find one channel's bad lines, and then its stripes."""
    # A dead line counts as no data, so it is looked for in what was measured.
    bad = find_bad_lines(
        [_light(without_fill(it.measured), it, channel) for it in blocks]
    )
    lights = [mended(_light(block.values, block, channel), bad) for block in blocks]
    lacks_zero = False
    if wishes.added is None and blocks[0].offsets[channel].level <= 0:
        lacks_zero = any(map(lacks_its_zero, lights))
    if lacks_zero:  # A gain has no level to start from, but an addition needs none.
        found = survey(lights, replace(wishes, added=True))
        found = [
            stripes_found._replace(
                is_certain=stripes_found.is_certain and not stripes_found.stripes.dark
            )
            for stripes_found in found
        ]
        return Flaws(found, bad)
    return Flaws(survey(lights, wishes), bad)


def _wishes(planes: Planes) -> Wishes:
    settings, steps = planes.settings.kind, planes.settings.axes.steps
    given = [] if settings.angle is None else np.ravel(settings.angle).tolist()
    angles, lines = [stretched(angle, *1 / steps) for angle in given], None
    if settings.strokes:
        lines = np.array(settings.strokes, float)[..., -2:]
        angles = angles or [_main_angle(lines[:, 1])]
    return Wishes(
        angles,
        lines,
        None if settings.polarity == "auto" else settings.polarity == "dark",
        None if settings.model == "auto" else settings.model == "additive",
        insist=bool(angles) and (settings.strength > 1 or planes.mask is not None),
    )


def _main_angle(steps: np.ndarray) -> float:
    """Return the mean angle of some lines, whichever way each was drawn."""
    doubled = np.sum((steps[:, 1] - 1j * steps[:, 0]) ** 2)
    if not doubled:
        raise ValueError("The lines give no direction. Draw them along the stripes.")
    return float(np.angle(doubled, deg=True) / 2 % 180)


def _light(values: np.ndarray, block: Block, channel: int) -> np.ndarray:
    with np.errstate(over="ignore"):
        light = values[channel]
        if level := block.offsets[channel].level:
            light = light - level
        return np.require(light, np.float32, ["C", "W"])


class _Lifted(Relighting):
    """The time counts the steps of the separation. A plane that is `kept` has none."""

    def __init__(
        self, block: Block, flaws: list[Flaws], strength: float, kept: Kept
    ) -> None:
        self._kept = kept
        self.report, self._block, self._share = Report(), block, min(strength, 1)
        self._values = block.values
        if any(flaw.bad_lines for flaw in flaws):
            pairs = zip(block.values, flaws, strict=True)
            self._values = np.array(
                [mended(own, flaw.bad_lines) for own, flaw in pairs]
            )
        self._channels = {}
        for at, flaw in enumerate(flaws):
            if sets := [found.stripes for found in flaw.found]:
                light = _light(self._values, block, at)
                solved = kept.get((block.piece.plane, at))
                lifting = Destriping(light, sets, max(strength, 1), solved)
                self._channels[at] = light, lifting

    @property
    def settled(self) -> bool:
        return all(lifting.is_finished for _, lifting in self._channels.values())

    def kept_pixels(self, block: Block) -> np.ndarray:
        kept = ~np.isfinite(self._values) | ~np.isfinite(block.measured)
        mask = block.companions.get("mask")
        return kept if mask is None else kept | (mask == 0)

    def frame(self, time: float) -> np.ndarray:
        result = self._values.copy()
        for at, (light, lifting) in self._channels.items():
            lifting.advance(time)
            if lifting.is_finished:
                size = sum(profile.nbytes for profile, _ in lifting.profiles.values())
                self._kept.keep((self._block.piece.plane, at), lifting.profiles, size)
            with np.errstate(
                invalid="ignore"
            ):  # Where nothing was lost, no bit changes.
                result[at] += lifting.change(light, self._share)
        return result
