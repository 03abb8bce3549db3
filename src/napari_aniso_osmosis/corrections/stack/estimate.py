"""Find a gain for each plane of a stack, and apply it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import all_dark
from napari_aniso_osmosis.core.camera.findings import AllDark, UnknownOffset
from napari_aniso_osmosis.core.camera.no_data import with_clipped
from napari_aniso_osmosis.core.camera.noise import Noise, patches
from napari_aniso_osmosis.core.camera.offset import RAW_FRAMES, Offset, find_offset
from napari_aniso_osmosis.core.errors import InputError, Message, coordinates
from napari_aniso_osmosis.core.evidence.checking import Check, check
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.core.evidence.reducing import (
    cell_means,
    is_blank,
    pixel_noise,
)
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes, Window
from napari_aniso_osmosis.core.light import SCALING, Light
from napari_aniso_osmosis.core.relighting import Shading
from napari_aniso_osmosis.core.report import Gain, Report
from napari_aniso_osmosis.numerics.cells import cell_side
from napari_aniso_osmosis.numerics.chunks import evaluated
from napari_aniso_osmosis.numerics.filters import bounding_box
from napari_aniso_osmosis.numerics.threads import all_cores

from .findings import (
    AlreadyLevel,
    BlankPlanes,
    FoundGains,
    HarmfulGains,
    TwoParts,
    UncertainGains,
)
from .offset import fading_evidence
from .ratios import PlaneCells
from .series import PlaneLights, held_back_ratios, light_of

_CELLS = 64**2  # of a plane: more follow smaller parts, and take longer
_NOISE_PLANES, _PATCHES = 12, 3000  # for the offset, and of each: accuracy against time
_LEVEL, _DOUBTFUL = 0.005, 0.15  # in the log: a gain that is none, and a wide interval
_SURE = 0.1  # of the light: if the noise gives the offset this well, that is enough
# One view has fewer kinds of texture to bend the noise's line than many frames have.
_PRIOR = RAW_FRAMES._replace(doubts=RAW_FRAMES.doubts._replace(bend=0.04))
_LISTED = 6  # blank planes in a message


class _Look(NamedTuple):
    """One channel of one plane."""

    view: PlaneCells
    is_blank: bool
    pixels: int
    patches: np.ndarray | None


class _SeriesFit(NamedTuple):
    """The gains of one series of planes, and the evidence to check them on."""

    gains: list[Gain]
    held_back: np.ndarray
    lights: PlaneLights
    offset: Offset


def estimate_stack(planes: Planes) -> Light:
    """Return the planes to level. All of them are read for this."""
    layout, axis = planes.layout, _fading_axis(planes)
    along = layout.stack_axes.index(axis)
    planes.settings = planes.settings.updated(axis=axis)  # The record names it.
    SCALING.require(Window.whole(layout.space), layout.colours)
    with all_cores():
        looks = _read(planes)
        every = [_series(looks, along, at) for at in range(layout.colours)]
        planes.offsets = [
            known or _offset(looks, every[at], at)
            for at, known in enumerate(planes.known_offsets)
        ]
        fits = [
            _fit(planes, looks, series, at, offset)
            for at, offset in enumerate(planes.offsets)
            for series in every[at]
        ]
    gains = [gain for fit in fits for gain in fit.gains]
    lights = (
        channel.view.cells - offset.level
        for channels in looks.values()
        for channel, offset in zip(channels, planes.offsets, strict=True)
    )
    if all_dark(lights):
        return Light.even(AllDark())
    if all(abs(np.log(gain.gain)) < _LEVEL for gain in gains):
        return Light.even(AlreadyLevel())
    outcome = check(*np.vstack([fit.held_back for fit in fits]).T)
    if outcome.saved < 0:
        return Light.even(HarmfulGains())
    factors = np.ones((*layout.stack, layout.colours))
    for gain in gains:
        factors[*gain.plane, gain.channel] = gain.gain
    report = Report([*_findings(gains, list(looks), outcome), *_doubts(fits)], gains)
    return replace(_light(planes, factors), report=report)


def _fading_axis(planes: Planes) -> int:
    """Return the image's axis along which the light changes. Time comes first."""
    layout, names = planes.layout, planes.recording.axes
    axis = given = planes.settings.kind.axis
    long_axes = [axis for axis in layout.stack_axes if layout.shape[axis] > 1]
    if not long_axes:
        raise InputError(
            f"The image has shape {layout.shape}, which is a single plane. Give a "
            "stack. For uneven light within a plane, use {flatten_field}."
        )
    if axis is not None and -len(layout.shape) <= axis < 0:
        axis += len(layout.shape)
    if axis is not None and axis not in long_axes:
        raise InputError(
            "{setting} is {value}, which is no axis of the stack. Use {long_axes}.",
            setting="axis",
            value=given,
            long_axes=" or ".join(map(str, long_axes)),
        )
    if axis is not None:
        return axis
    if not (same_view := [own for own in long_axes if names[own : own + 1] != "R"]):
        raise InputError(
            "The planes are other wells or sites, and have no time or depth. To level "
            "them would erase their true differences. If that is meant, set {axis}."
        )
    named = [names.find(letter) for letter in "TZ"]
    return next((own for own in named if own in same_view), same_view[0])


def _read(planes: Planes) -> dict[Plane, list[_Look]]:
    """Reduce each plane, or the box around its steady part."""
    every, space = list(np.ndindex(planes.layout.stack)), planes.layout.space
    window, companions = Window.whole(space), {}
    if (mask := planes.mask) is not None:
        anywhere = np.asarray(mask.any(axis=tuple(range(mask.ndim - len(space)))))
        if not anywhere.any():
            raise ValueError("The mask is empty. Paint a steady part, or give no mask.")
        box = bounding_box(np.nonzero(anywhere), space)
        corner, shape = zip(
            *((cut.start, cut.stop - cut.start) for cut in box), strict=True
        )
        window = Window(corner, shape, space)
        companions = {"own": mask, "any": anywhere[(None,) * (mask.ndim - len(space))]}
    noisy = (
        set() if all(planes.known_offsets) else {*evenly_spread(every, _NOISE_PLANES)}
    )
    is_whole = window.shape == space
    calls = [
        planes.deferred(
            Piece(plane, window),
            companions,
            partial(_reduced, with_patches=is_whole and plane in noisy),
        )
        for plane in every
    ]
    found = dict(zip(every, evaluated(calls), strict=True))
    for plane in () if is_whole else noisy:  # A steady part may have no dim pixels.
        rows = _patches(planes.read(Piece(plane, Window.whole(space)), {}))
        pairs = zip(found[plane], rows, strict=True)
        found[plane] = [look._replace(patches=own) for look, own in pairs]
    return found


def _patches(block: Block) -> list[np.ndarray]:
    return [patches(channel, _PATCHES) for channel in block.values]


def _reduced(block: Block, with_patches: bool) -> list[_Look]:
    values = block.values
    rows = _patches(block) if with_patches else [None] * len(values)
    tops = np.full(len(values), np.inf)
    if values is not block.measured:  # Without its brightest pixels, a cell is too dim.
        whole, tops = map(
            np.array, zip(*map(with_clipped, block.measured, values), strict=True)
        )
        values = whole
    if block.companions:  # A plane with no paint takes that of all the others.
        own = block.companions["own"] != 0
        values = np.where(own if own.any() else block.companions["any"], values, np.nan)
    side, looks = cell_side(values.shape[-2:], _CELLS), []
    for channel, own_rows, top in zip(values, rows, tops, strict=True):
        slices = channel.reshape(-1, *channel.shape[-2:])  # A volume is projected.
        cells = np.ma.masked_invalid(cell_means(slices, side, side)).mean(axis=0)
        cells = cells.filled(np.nan).astype(np.float32)
        noise = pixel_noise(slices[len(slices) // 2]) / side / np.sqrt(len(slices))
        pixels = int(np.isfinite(channel).sum())
        clipped = (
            cell_means(slices >= top, side, side).mean(axis=0) if top < np.inf else None
        )
        looks.append(
            _Look(
                PlaneCells(cells, noise, clipped),
                is_blank(cells, noise),
                pixels,
                own_rows,
            )
        )
    return looks


def _series(looks: dict[Plane, list[_Look]], along: int, at: int) -> list[list[Plane]]:
    """Return a channel's planes along the axis, for each place on the other axes.

    Blank planes are left out, unless that is how most of them look.
    """
    found: dict[Plane, list[Plane]] = {}
    mostly_blank = (
        np.mean([channels[at].is_blank for channels in looks.values()]) > 0.75
    )
    for plane, channels in looks.items():
        if channels[at].pixels and (mostly_blank or not channels[at].is_blank):
            found.setdefault(plane[:along] + plane[along + 1 :], []).append(plane)
    return list(found.values())


def _offset(
    looks: dict[Plane, list[_Look]], every: list[list[Plane]], at: int
) -> Offset:
    rows = [
        channels[at].patches
        for channels in looks.values()
        if channels[at].patches is not None
    ]
    noise = Noise.of(np.hstack(rows))  # type: ignore[arg-type]
    found = find_offset(noise, prior=_PRIOR)
    if noise is None:
        return found
    light = noise.level.mean() - found.level
    if found.level and found.high - found.low < _SURE * light:
        return found
    longest = max(every, key=len, default=[])
    return find_offset(
        noise, fading_evidence([looks[plane][at].view for plane in longest]), _PRIOR
    )


def _fit(
    planes: Planes,
    looks: dict[Plane, list[_Look]],
    series: list[Plane],
    at: int,
    known: Offset,
) -> _SeriesFit:
    offset = known.level
    views = {plane: looks[plane][at].view for plane in series}
    lit = [
        plane
        for plane, view in views.items()
        if (view.cells > offset + 5 * view.noise).any()
    ]
    lit_views, gains = [views[plane] for plane in lit], []
    lights = light_of(lit_views, known)
    logs, errors = lights.logs, lights.errors
    middle = tuple(length // 2 for length in planes.layout.space)
    for plane, log, error in zip(lit, logs, errors, strict=True):
        gain, low, high = np.exp(np.array([0, -2, 2]) * error - log).tolist()
        pixels = looks[plane][at].pixels
        row = plane, at, middle, pixels, plane == lit[0], gain, low, high, offset
        gains.append(Gain(*row, whole_plane=True))
    return _SeriesFit(gains, held_back_ratios(lit_views, known, logs), lights, known)


def _findings(
    gains: list[Gain], every: list[Plane], outcome: Check
) -> Iterator[Message]:
    levelled, factors = {gain.plane for gain in gains}, [gain.gain for gain in gains]
    yield FoundGains(
        count=len(levelled),
        low=min(factors),
        high=max(factors),
        check=outcome.sentence(
            "In a check on other pairs of planes, their differences"
        ),
    )
    if blank := [plane for plane in every if plane not in levelled]:
        names = (
            coordinates(plane) if len(plane) > 1 else str(plane[0]) for plane in blank
        )
        more = f" and {len(blank) - _LISTED} more" * (len(blank) > _LISTED)
        yield BlankPlanes(planes=", ".join(islice(names, _LISTED)) + more)


def _doubts(fits: list[_SeriesFit]) -> Iterator[Message]:
    """Warn of the widest interval, with the remedy for its largest part."""
    fit = max(fits, key=lambda fit: fit.lights.errors.max(initial=0))
    errors = fit.lights.errors
    if (reach := np.expm1(2 * errors.max(initial=0))) > _DOUBTFUL:
        warnings = (
            UncertainGains(reach=reach),
            UnknownOffset.of(fit.offset, "the gains", reach),
            TwoParts(reach=reach),
        )
        yield warnings[np.argmax([part[errors.argmax()] for part in fit.lights[1:]])]


def _light(planes: Planes, factors: np.ndarray) -> Light:
    """Return the light of `planes`, which may be a coarser level of the image."""
    for axis, length in enumerate(planes.layout.stack):  # A pyramid may thin them out.
        step = factors.shape[axis] / length
        factors = factors.take((np.arange(length) * step).astype(int), axis)
    coarser = partial(_light, factors=factors)
    return Light.scaling(planes, partial(_shading, factors), coarser=coarser)


def _shading(factors: np.ndarray, block: Block) -> Shading:
    offsets = np.array([offset.level for offset in block.offsets])
    return Shading(1 / factors[block.piece.plane], offsets)
