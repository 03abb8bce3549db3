"""Check that known fields suit an image, and put their channels in its order."""

import re
from collections.abc import Sequence
from copy import copy

import numpy as np

from napari_aniso_osmosis.core.errors import InputError, Message, OsmosisWarning
from napari_aniso_osmosis.core.image.layout import Layout
from napari_aniso_osmosis.core.image.recording import Recording

from .field import FlatField


class Paired(Message):
    """Which part of a field went to which channel, where that is not plain."""

    text = "The flat field's channels were matched so: {pairs}."


class PairedByOrder(OsmosisWarning):
    """Both sides have names, and they differ."""

    text = (
        "The flat field's channels have other names than the images', and were matched "
        "by their order: {pairs}. If that is wrong, rename the layers or the files."
    )


def are_names(channels: Sequence[str]) -> bool:
    """Whether each channel has a name of its own."""
    return bool(channels) and all(channels) and len(set(channels)) == len(channels)


def named_as(field: FlatField, image: Recording) -> tuple[FlatField, list[Message]]:
    """Return a given field with its channels named as an image's, and what to tell.

    Names decide if any agree. Otherwise, channels that lie in files or layers of their
    own take the field's in order, if there are as many.
    """
    ours, theirs = image.all_channels or image.channels, field.channels
    count = len(field.by_channel()[0])
    if not are_names(ours) or set(ours) <= set(theirs):
        return field, []
    places = places_by_name(ours, theirs)
    by_order = set(places) == {None}
    if by_order and not image.all_channels:
        return field, []
    if by_order and count != len(ours):
        raise InputError(
            "The flat field has {theirs}, and the images have {ours}: {names}. Give a "
            "field for each channel, or name the layers or files after the field's "
            "channels, or flatten each channel on its own.",
            theirs=counted(count) + f" ({', '.join(theirs)})" * bool(theirs),
            ours=counted(len(ours)),
            names=", ".join(ours),
        )
    names, pairs = [*theirs] or [""] * count, []
    for name, at in zip(ours, range(count) if by_order else places, strict=True):
        if at is not None:
            pairs.append(f'"{name}" takes ' + (f'"{names[at]}"' if theirs else str(at)))
            names[at] = name
    (field := copy(field)).channels = tuple(names)
    finding = PairedByOrder if by_order and theirs else Paired
    return field, [finding(pairs=", ".join(pairs))] * (count > 1)


def places_by_name(ours: Sequence[str], theirs: Sequence[str]) -> list[int | None]:
    """Return where each of our names stands among theirs, if in exactly one place.

    One name may be a part of the other, as "DAPI" is of "Plate1_IllumDAPI".
    """
    places: list[int | None] = []
    for name in ours:
        alike = [at for at, other in enumerate(theirs) if other == name] or [
            at
            for at, other in enumerate(theirs)
            if other not in ours and (_holds(other, name) or _holds(name, other))
        ]
        places.append(alike[0] if len(alike) == 1 else None)
    return [at if places.count(at) == 1 else None for at in places]


def _holds(text: str, name: str) -> bool:
    """Whether a name stands in a text with its numbers whole: Cy5 is not in Cy5.5."""
    before = r"(?<!\d)" * name[:1].isdigit()
    after = r"(?!\.?\d)" * name[-1:].isdigit()
    return len(name) > 1 and bool(
        re.search(before + re.escape(name) + after, text, re.I)
    )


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
            theirs=counted(len(flat)),
            ours=counted(layout.colours),
        )
    return [*range(layout.colours)]


def counted(channels: int) -> str:
    """Word a number of channels."""
    return f"{channels} channel{'s' * (channels > 1)}"
