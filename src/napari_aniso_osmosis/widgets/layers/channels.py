"""Which channel a layer shows: by what its file says, or else by the layer itself."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from napari_aniso_osmosis.corrections.shading.matching import are_names
from napari_aniso_osmosis.files.folders import Channels, channels_of
from napari_aniso_osmosis.numerics.arrays import Array

from .origins import origin_of
from .outputs import role_of
from .source_files import channel_axis_of, described_by_file
from .transforms import full_resolution

_PLANES = 8  # of each stack, by which layers are compared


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


def channel_facts(images: Sequence[Image], *, or_own_names: bool) -> dict[str, Any]:
    """Return the fields of a `Recording` that name the channels of its layers.

    Where no file names them, they have no names, `or_own_names` of their layers.
    """
    names = [name for image in images for name in names_in(image)]
    if len(images) == 1 and (names or images[0].rgb):
        return {"channels": names}
    if len(names) != len(images) or not are_names(names):
        names = [origin_of(image).name for image in images] * or_own_names
    return {"channels": names, "all_channels": names}


def channel_teller(images: Sequence[Image]) -> Callable[[], Channels]:
    """Return the call that tells which grey layers are of one channel, on any thread.

    Files say so best. Otherwise the layers' names and pixels do. If those find no
    channels, layers that add up to one picture are still kept apart.
    """
    origins = [origin_of(image) for image in images]
    told = [
        "".join(names_in(image))
        or (origin.channel and f"channel {origin.channel.number}")
        for image, origin in zip(images, origins, strict=True)
    ]
    names, runs = [origin.name for origin in origins], overlays(images)
    arrays = [full_resolution(image) for image in images]

    def tell() -> Channels:
        if all(told):
            return Channels([*map(str, told)])
        labels, doubt = _by_names_and_pixels(names, arrays)
        if len(set(labels)) == 1 and len({*map(len, runs)}) == 1:
            labels, doubt = names[: len(runs[0])] * len(runs), ""
        if len(set(labels)) == len(labels) and are_names(names):
            labels = names
        return Channels(labels, doubt)

    return tell


def _by_names_and_pixels(names: Sequence[str], arrays: Sequence[Array]) -> Channels:
    """Judge layers as files would be. A stack stands for a few files of its own."""
    stacks = [array.shape[:-2] for array in arrays]
    count = min(*map(prod, stacks), _PLANES)

    def plane_of(at: int) -> Array:
        layer, plane = divmod(at, count)
        index = plane * prod(stacks[layer]) // count
        return arrays[layer][np.unravel_index(index, stacks[layer])]

    sites = [f" site{at}" for at in range(count)] if count > 1 else [""]
    labels, doubt = channels_of([name + it for name in names for it in sites], plane_of)
    return Channels(labels[::count], doubt)
