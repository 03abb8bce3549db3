"""Check that known fields suit an image, and put their channels in its order."""

from collections.abc import Sequence

import numpy as np

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.image.layout import Layout

from .field import FlatField


def are_names(channels: Sequence[str]) -> bool:
    """Whether each channel has a name of its own."""
    return bool(channels) and all(channels) and len(set(channels)) == len(channels)


def matched(
    field: FlatField, layout: Layout, channels: Sequence[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (channel, row, column) fields for an image's channels."""
    flat, dark = field.by_channel()
    order = channel_order(field, layout, channels)
    if order == [*range(len(flat))]:  # That needs no copy.
        return flat, dark
    return flat[order], dark[order]


def channel_order(
    field: FlatField, layout: Layout, channels: Sequence[str] = ()
) -> list[int]:
    """Return which of a field's channels goes with each of an image's.

    They are matched by name where both sides have names, and else by their order.
    """
    flat = field.by_channel()[0]
    channels = channels[: layout.colours]
    if are_names(field.channels) and are_names(channels):
        if missing := [
            channel for channel in channels if channel not in field.channels
        ]:
            raise InputError(
                'The flat field has no channel "{missing}", only {known}. Use a field '
                "from images with the same channels.",
                missing=missing[0],
                known=", ".join(f'"{channel}"' for channel in field.channels),
            )
        return [field.channels.index(channel) for channel in channels]
    if len(flat) not in (layout.colours, layout.channels):
        raise InputError(
            "The flat field has {theirs}, and the image has {ours}. Use a field with "
            "the same channels, or check {channel_axis}.",
            theirs=_counted(len(flat)),
            ours=_counted(layout.colours),
        )
    return [*range(layout.colours)]


def _counted(channels: int) -> str:
    return f"{channels} channel{'s' * (channels > 1)}"
