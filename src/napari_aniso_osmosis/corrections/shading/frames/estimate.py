"""Estimate each channel's fields from a sample of frames, and say how sure they are."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import all_dark
from napari_aniso_osmosis.core.camera.findings import AllDark
from napari_aniso_osmosis.core.camera.noise import Noise
from napari_aniso_osmosis.core.camera.offset import Offset, find_offset
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.judging import listed
from napari_aniso_osmosis.core.image.layout import Layout
from napari_aniso_osmosis.core.report import FoundOffset, Report
from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import all_cores

from ..estimate import FittedFields, fit_fields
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
from .sample import ChannelSample, Sample

_LIKELIER = 20  # that frames have an offset than that any picture has one
_FEW_FRAMES = 8  # with fewer, the uncertainty is itself uncertain
_DOUBTFUL = 0.06  # half of a 95% interval that deserves a warning
_LEAST_REACH = 0.005  # that is claimed: the scatter of frames misses what they share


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
        told = [*_findings(fit, len(channel.frames), where, dust)]
        # Colours that share a field share the verdict on it, which is that of green.
        judged = (sample.channels[keys[1]], shared[1][0]) if shared else (channel, fit)
        if is_glow(*judged):
            told = [AddedGlow(where=where)]
            fit = FittedFields.even(sample.shape, offset.level)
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
    frames = channel.frames or [frame for frame in [channel.blank] if frame]
    offset = channel.offset or find_offset(
        Noise.of(np.hstack([frame.patches for frame in frames])), [_raw_from_the_camera]
    )
    lit = not all_dark(frame.cells - offset.level for frame in frames)
    if not (lit and channel.frames):
        return FittedFields.even(shape, offset.level), offset, lit
    cells = np.array([frame.cells for frame in frames])
    noise = np.array([frame.noise for frame in frames])
    free = channel.offset is None
    return (
        fit_fields(cells, noise, shape, offset, free_offset=free, dust=dust),
        offset,
        lit,
    )


def _raw_from_the_camera(offsets: np.ndarray) -> np.ndarray:
    """Return the evidence of being frames: these mostly still have their offset."""
    return np.log(_LIKELIER) * (offsets != 0)


def _findings(
    fit: FittedFields, count: int, where: str, dust: str
) -> Iterator[Message]:
    reach = 2 * fit.uncertainty
    if fit.check.harms:
        yield HarmfulField(where=where)
        return
    if fit.is_even:
        within = f", to within {reach:.0%}" * (0.005 < reach < 1)
        what = "that channel is" if where else "the image is"
        yield EvenLight(where=where, within=within, what=what)
        return
    yield FoundField(
        where=where,
        low=fit.flat.min(),
        high=fit.flat.max(),
        reach=max(reach, _LEAST_REACH),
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
    elif fit.view_count < _FEW_FRAMES or reach > _DOUBTFUL:
        what = "frames" if fit.view_count == count else "different views"
        yield UncertainField(count=fit.view_count, what=what, **facts)
    if fit.views is Views.RELATED and fit.shaded and dust == "auto":
        yield SpotsMayBeCells(where=where)
