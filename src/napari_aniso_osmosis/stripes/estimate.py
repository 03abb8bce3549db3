"""Find the stripes from a sample of the planes, and lift them from each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from ..camera.brightness import all_dark
from ..camera.findings import AllDark
from ..compute.threads import all_cores, split
from ..errors import InputError, Message
from ..evidence.choosing import sample_planes
from ..evidence.reducing import is_blank
from ..image.planes import Block, Piece, Planes, Window
from ..light import Estimate, Footprint, Relighting, Untouched
from ..report import Report
from .findings import DoubtfulStripes, FoundStripes, NoStripes
from .separation import STEPS, Separation
from .survey import Stripes, survey

_SAMPLED, _SAMPLED_PIXELS = 5, 2**23  # planes, and their pixels: evidence against time
_SHOWN_STEPS = 1, 2, 3, 5, 8, 13, 18, 26
_NARROWEST = 16  # pixels, along either axis
_FOOTPRINT = Footprint(16, 24, 44, "Cut the plane into strips along the stripes.")


def estimate_stripes(planes: Planes) -> Estimate:
    """Return the planes to correct, all with one direction and one strength."""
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
        return Estimate([], Untouched, _FOOTPRINT, report=Report([note]))
    whole = Window.whole(space)
    _FOOTPRINT.require(whole, planes.layout.colours)
    pieces = [Piece(plane, whole) for plane in planes]
    with all_cores():
        lights = _sample(planes, pieces)
        if all_dark(it for channel in lights for it in channel):
            return Estimate([], Untouched, _FOOTPRINT, report=Report([AllDark()]))
        found = _survey(planes, lights)
    companions = {} if planes.mask is None else {"mask": planes.mask}
    return Estimate(
        pieces * any(found),
        partial(_Lifted, found=found, strength=settings.strength),
        _FOOTPRINT,
        companions,
        Report([*_findings(planes, found)]),
        shown_iterations=_SHOWN_STEPS,
    )


def _sample(planes: Planes, pieces: list[Piece]) -> list[list[np.ndarray]]:
    """Return each channel's light in a few of the planes."""
    count = int(np.clip(_SAMPLED_PIXELS // prod(planes.layout.space), 1, _SAMPLED))
    count = max(count, 3)  # One plane may be unlike the rest.

    def read(some: list[Piece]) -> Iterator[Block]:
        return (planes.read(piece, {}) for piece in some)

    sample = sample_planes(
        pieces, count, read, lambda it: all(map(is_blank, it.values))
    )
    planes.find_offsets(list(sample), {})
    blocks = [replace(block, offsets=planes.offsets) for block in sample.values()]
    return [[_light(it, at) for it in blocks] for at in range(planes.layout.colours)]


def _survey(planes: Planes, lights: list[list[np.ndarray]]) -> list[Stripes | None]:
    settings = planes.settings.kind
    angle = settings.angle
    sure = angle is not None and (settings.strength > 1 or planes.mask is not None)
    if angle is not None:
        angle = _stretched(angle, *1 / planes.settings.axes.steps)
    found = [survey(it, angle, sure=sure) for it in lights]
    if settings.polarity == "auto":
        return found
    return [it and it._replace(dark=settings.polarity == "dark") for it in found]


def _findings(planes: Planes, found: list[Stripes | None]) -> Iterator[Message]:
    steps = planes.settings.axes.steps
    for bands, dark, certain in filter(None, found):
        half = bands.fan * bands.upright[1] / 2
        spread = abs(
            np.degrees(np.arctan(bands.slope + half) - np.arctan(bands.slope - half))
        )
        yield FoundStripes(
            kind="dark" if dark else "dark and bright",
            degrees=round(_stretched(bands.angle, *steps), 1) % 180,
            fan=f", fanning out by {spread:.1f}°" * bool(half),
        )
        if not certain:
            yield DoubtfulStripes()
    clean = ", ".join(str(at) for at, it in enumerate(found) if it is None)
    if not any(found):
        yield NoStripes(where="", what="the image is")
    elif clean:
        yield NoStripes(where=f" in channel {clean}", what="that is")


def _stretched(angle: float, down: float, across: float) -> float:
    """Return the angle of a line once the axes are scaled so."""
    turn = np.radians(angle)
    return float(
        np.degrees(np.arctan2(down * np.sin(turn), across * np.cos(turn))) % 180
    )


def _light(block: Block, channel: int) -> np.ndarray:
    with np.errstate(over="ignore"):
        light = block.values[channel]
        if level := block.offsets[channel].level:
            light = light - level
        return np.require(light, np.float32, ["C", "W"])


class _Lifted(Relighting):
    """The time counts the steps of the separation."""

    def __init__(
        self, block: Block, found: list[Stripes | None], strength: float
    ) -> None:
        self.report, self._block, self._share = Report(), block, min(strength, 1)
        self._channels = {
            at: (
                it.bands,
                Separation(
                    it.bands.cells(_light(block, at)),
                    it.bands.joined(),
                    dark=it.dark,
                    strength=max(strength, 1),
                ),
                it.dark,
            )
            for at, it in enumerate(found)
            if it
        }

    @property
    def settled(self) -> bool:
        return all(it.done == STEPS for _, it, _ in self._channels.values())

    def frame(self, time: float) -> np.ndarray:
        result = self._block.values.copy()
        for at, (bands, separation, dark) in self._channels.items():
            separation.advance(int(min(time, STEPS)))
            log_gain = bands.spread(separation.light * np.float32(-self._share))
            cost = log_gain.shape[1]
            split(
                self._lift, 0, len(log_gain), result[at], at, log_gain, dark, cost=cost
            )
        return result

    def _lift(
        self,
        first: int,
        last: int,
        values: np.ndarray,
        channel: int,
        log_gain: np.ndarray,
        dark: bool,
    ) -> None:
        """Add the light that was lost, so that a gain of 1 changes no bit."""
        rows, more = values[first:last], np.expm1(log_gain[first:last])
        if dark:  # Interpolation overshoots.
            np.maximum(more, 0, out=more)
        if (mask := self._block.companions.get("mask")) is not None:
            more *= mask[0, first:last] != 0
        with np.errstate(invalid="ignore"):
            rows += more * (rows - self._block.offsets[channel].level)
