"""Give the colours of an RGB picture one flat field, unless they are seen to differ."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.evidence.checking import BEYOND_CHANCE
from napari_aniso_osmosis.core.evidence.colours import colours_differ
from napari_aniso_osmosis.core.evidence.reducing import cell_means

from ..estimate import FittedFields, cell_side
from ..views import Views
from .sample import ChannelSample, Sample

_CELLS = 36  # along a side, in which the hue is compared
Fitted = tuple[FittedFields, Offset, bool]
"""A channel's fields and offset, and whether any of it lies above that."""


def shared_by_colours(
    sample: Sample, own: list[Fitted], fit: Callable[[ChannelSample], Fitted]
) -> list[Fitted] | None:
    """Return each colour's part of one field, if that is to replace their `own`."""
    channels = list(sample.channels.values())
    # A colour that is blank where the others are not is a channel of its own.
    are_alike = len({(channel.seen, channel.stride) for channel in channels}) == 1
    if not (sample.is_rgb and are_alike and channels[0].frames):
        return None
    if all(_is_sure(one) for one, _, _ in own):
        return None
    if not all(lit for _, _, lit in own) or _differ(sample, own):
        return None
    frames = [
        green._replace(
            cells=(red.cells + green.cells + blue.cells) / 3,
            noise=float(np.linalg.norm([red.noise, green.noise, blue.noise])) / 3,
        )
        for red, green, blue in zip(*(one.frames for one in channels), strict=True)
    ]
    offset = Offset(*np.mean([offset for _, offset, _ in own], axis=0).tolist())
    shared, _, _ = fit(replace(channels[1], offset=offset, frames=frames))
    uneven = [(one, its) for one, its, _ in own if not one.is_even]
    if shared.is_even and uneven:  # The specimen may hide the light in the others.
        shared, offset = min(uneven, key=lambda pair: pair[0].uncertainty)
    return [
        (replace(shared, dark=shared.dark + (its.level - offset.level)), its, True)
        for _, its, _ in own
    ]


def _is_sure(fit: FittedFields) -> bool:
    """Whether a colour's frames are enough to give its field with no help."""
    unevenness = np.log(fit.flat[::4, ::4]).std()
    return fit.views is Views.DIFFERENT and unevenness > BEYOND_CHANCE * fit.uncertainty


def _differ(sample: Sample, own: list[Fitted]) -> bool:
    logs, lights, side = [], [], cell_side(sample.shape)
    binning = max(min(sample.shape) // side // _CELLS, 1)
    for channel, (fit, _, _) in zip(sample.channels.values(), own, strict=True):
        flat, dark = cell_means(np.array([fit.flat, fit.dark]), *[side * binning] * 2)
        cells = [cell_means(frame.cells, binning, binning) for frame in channel.frames]
        light = np.array(cells) - dark
        logs.append(np.log(np.where(light > 0, light, np.nan)))
        lights.append(np.log(flat))
    return colours_differ(np.array(logs), np.array(lights))
