"""Which channel a layer shows: by what its file says, or else by the layer itself."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image, Layer

from napari_aniso_osmosis.corrections.shading.matching import are_names

from .origins import origin_of
from .outputs import role_of
from .source_files import channel_axis_of, described_by_file


def names_in(layer: Image) -> list[str]:
    """Return the names that a layer's file gives to the layer's channels, if any."""
    if channel := origin_of(layer).channel:
        return [channel.name] * bool(channel.name)
    stored = described_by_file(layer)
    names = stored.channel_names if stored else []
    is_whole = len(names) == 1 or channel_axis_of(layer) is not None
    return names if is_whole and are_names(names) else []


def channels_in_file(layers: Sequence[Layer], image: Image) -> list[Image]:
    """Return the layers that one picture of a file was split into, or else `image`."""
    if role_of(image) or not (own := origin_of(image).channel):
        return [image]
    found = {own.number: image}
    for layer in reversed(layers):
        if isinstance(layer, Image) and not role_of(layer):
            other = origin_of(layer).channel
            if other and other.picture == own.picture:
                found.setdefault(other.number, layer)
    return [found[number] for number in sorted(found)]


def overlays(images: Sequence[Image]) -> list[list[Image]]:
    """Split layers into runs that add up to one picture, as channels do."""
    runs: list[list[Image]] = []
    for image in images:
        if not runs or image.blending not in ("additive", "minimum"):
            runs.append([])
        runs[-1].append(image)
    return runs


def channel_facts(images: Sequence[Image], *, for_a_field: bool) -> dict[str, Any]:
    """Return the fields of a `Recording` that name the channels of its layers.

    A layer's own name serves only to find its part of a known field.
    """
    names = [name for image in images for name in names_in(image)]
    if len(images) == 1 and (names or images[0].rgb):
        return {"channels": names}
    if len(names) != len(images) or not are_names(names):
        names = [origin_of(image).name for image in images] * for_a_field
    return {"channels": names, "all_channels": names}
