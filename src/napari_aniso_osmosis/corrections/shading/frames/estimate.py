"""Estimate each channel's fields from a sample of frames, and say how sure they are."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import all_dark
from napari_aniso_osmosis.core.camera.findings import AllDark, UnknownOffset
from napari_aniso_osmosis.core.camera.noise import Noise
from napari_aniso_osmosis.core.camera.offset import RAW_FRAMES, Offset, find_offset
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.judging import listed
from napari_aniso_osmosis.core.evidence.slopes import Frames
from napari_aniso_osmosis.core.image.layout import Layout
from napari_aniso_osmosis.core.report import FoundOffset, Report
from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import all_cores

from ..estimate import FittedFields, cell_side, coarse_side, fit_fields
from ..field import FlatField
from ..views import Views
from .colours import Fitted, shared_by_colours
from .findings import (
    EvenLight,
    FoundField,
    HarmfulField,
    OneFrame,
    OneView,
    SpotsMayBeCells,
    UncertainField,
)
from .glow import AddedGlow, is_glow
from .offset import vignette_evidence
from .sample import ChannelSample, Sample

_DOUBTFUL = 0.09  # half of a 95% interval that deserves a warning


class EstimatedField(NamedTuple):
    """An estimated field, and what to tell of it."""

    field: FlatField
    findings: list[Message]

    @property
    def is_even(self) -> bool:
        """Whether the field changes nothing."""
        flat, dark = self.field.by_channel()
        return bool((flat == 1).all() and not np.ptp(dark, axis=(1, 2)).any())


def find_field(
    sample: Sample, dust: str, layout: Layout | None = None
) -> EstimatedField:
    """Estimate the field. With a `layout`, it has the axes of one of its frames."""
    fits, offsets, findings = [], [], list[Message]()
    fitted = partial(_fitted, shape=sample.shape, dust=dust)
    own: list[Fitted] = []
    keys = list(sample.channels)
    with all_cores():
        for channel in sample.channels.values():
            tell_progress("Estimating the flat field", len(own) / len(sample.channels))
            own.append(fitted(channel))
        shared = shared_by_colours(sample, own, fitted)
    for (key, channel), (fit, offset, lit) in zip(
        sample.channels.items(), shared or own, strict=True
    ):
        name = f'"{key}"' if isinstance(key, str) else key
        where = f" in channel {name}" * (len(own) > 1 and not shared)
        told = [*_findings(fit, offset, len(channel.frames), where, dust)]
        # Colours that share a field share the verdict on it, which is that of green.
        judged = (sample.channels[keys[1]], shared[1][0]) if shared else (channel, fit)
        if is_glow(*judged):
            told = [AddedGlow(where=where)]
            even = FittedFields.even(sample.shape, offset.level)
            fit = replace(even, uncertainty=fit.uncertainty)
        fits.append(fit)
        level = float(fit.dark.mean(dtype=float))
        offsets.append(Offset(level, min(offset.low, level), max(offset.high, level)))
        findings += told if lit else [AllDark()]
    if any(channel.offset is None for channel in sample.channels.values()):
        findings.append(FoundOffset(levels=listed(offset.level for offset in offsets)))
    flat = np.array([fit.flat for fit in fits])
    dark = np.array([fit.dark for fit in fits], np.float32)
    names = [channel for channel in sample.channels if isinstance(channel, str)]
    if layout and layout.channel_axis is None:
        field = FlatField(flat[0], dark[0], channels=names)
    else:
        axis = 0
        if layout and layout.channel_axis is not None:
            axis = int(np.searchsorted(layout.spatial_axes, layout.channel_axis))
        pair = (np.moveaxis(fields, 0, axis) for fields in (flat, dark))
        field = FlatField(*pair, channel_axis=axis, channels=names)
    field.uncertainty = tuple(fit.uncertainty for fit in fits)
    field.offsets = tuple(offsets)
    return EstimatedField(field, Report.joined([Report(findings)]).findings)


def _fitted(
    channel: ChannelSample, shape: tuple[int, ...], dust: str
) -> tuple[FittedFields, Offset, bool]:
    """Return a channel's fields and offset, and whether any of it lies above that."""
    some = channel.frames or [frame for frame in [channel.blank] if frame]
    noise = Noise.of(np.hstack([frame.patches for frame in some]))
    pixel_noise = np.array([frame.noise for frame in some], np.float32)
    # A cell that holds clipped pixels lies a little below their value.
    tops = np.array([frame.clipped_at for frame in some], np.float32) - pixel_noise
    cells = np.array([frame.cells for frame in some])
    frames = Frames(cells, pixel_noise / cell_side(shape), 0, clipped_at=tops)
    if not (offset := channel.offset):
        coarse = frames.binned(coarse_side(cells.shape[1:]))
        evidence = vignette_evidence(coarse, is_white=bool(noise and noise.white[0]))
        offset = find_offset(noise, evidence, RAW_FRAMES)
    lit = not all_dark(frame.cells - offset.level for frame in some)
    if not (lit and channel.frames):
        return FittedFields.even(shape, offset.level), offset, lit
    dimmest_noise = float(np.sqrt(noise.variance[0])) if noise else 0
    free = channel.offset is None
    fit = fit_fields(frames, shape, offset, dimmest_noise, free_offset=free, dust=dust)
    return fit, offset, lit


def _findings(
    fit: FittedFields, offset: Offset, count: int, where: str, dust: str
) -> Iterator[Message]:
    reach = 2 * fit.uncertainty
    # Of the two remedies, name the one that takes away more of the uncertainty.
    for_offset = reach > _DOUBTFUL and 2 * fit.by_offset**2 > fit.uncertainty**2
    if for_offset:
        yield UnknownOffset.of(offset, f"the flat field{where}", reach)
    if fit.check.saved < 0:
        yield HarmfulField(where=where)
        return
    if fit.is_even:
        within = f", to within {reach:.0%}" * (reach > 0.005)
        within = within if reach < 0.5 else " that stands out from the specimen"
        what = "that channel is" if where else "the image is"
        yield EvenLight(where=where, within=within, what=what)
        return
    yield FoundField(
        where=where,
        low=fit.flat.min(),
        high=fit.flat.max(),
        reach=reach,
        frames=f"{count} frame{'s' * (count > 1)}",
        dust=f". Dust or shadows cover {fit.shaded:.1%} of it" * (fit.shaded > 5e-4),
        dark=". It has a dark field" * fit.has_dark_field,
        check=fit.check.sentence("The differences between far parts of a frame"),
    )
    facts: dict[str, Any] = {"where": where, "reach": max(reach, 0.01)}
    if count == 1:
        yield OneFrame(**facts)
    elif fit.views is Views.ONE and dust != "always":
        yield OneView(**facts)
    elif reach > _DOUBTFUL and not for_offset:
        what = "frames" if fit.view_count == count else "different views"
        yield UncertainField(count=fit.view_count, what=what, **facts)
    if fit.views is Views.RELATED and fit.shaded and dust == "auto":
        yield SpotsMayBeCells(where=where)
