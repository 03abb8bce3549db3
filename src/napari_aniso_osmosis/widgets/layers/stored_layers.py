"""Describe layers as a file holds them: axes, sizes, channels and the record."""

from dataclasses import replace

import numpy as np
from napari.layers import Image

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.files.stored import ChannelInfo, Fact, Stored
from napari_aniso_osmosis.files.units import is_time, quantity
from napari_aniso_osmosis.numerics.arrays import as_lazy
from napari_aniso_osmosis.pipeline import history

from .channels import channel_facts, names_in
from .origins import origin_of
from .outputs import RESULT, role_of
from .results import TIMES
from .source_files import channel_axis_of, described_by_file, record_of
from .transforms import full_resolution, pixel_size, to_world


def as_one_image(layers: list[Image]) -> Stored:
    """Return a layer, or several that lie on each other as its channels."""
    first, *others = images = [*map(_stored, layers)]
    if not others:
        return first
    axis = first.data.ndim - 2
    names = channel_facts(layers, or_own_names=True)["channels"]
    pairs = zip(layers, names, strict=True)
    channels = [replace(_shown(layer), name=name) for layer, name in pairs]
    return replace(
        first,
        data=np.stack([as_lazy(image.data) for image in images], axis),
        axes=first.axes[:axis] + "C" + first.axes[axis:],
        channels=channels,
        settings=history.with_channels([image.settings for image in images], axis),
    )


def has_channels(layer: Image) -> bool:
    """Whether a layer holds channels or colours of its own."""
    return not set(_axes(layer)).isdisjoint("CS")


def _stored(layer: Image) -> Stored:
    """Return a layer with its place in the world, and the way that it is shown.

    What the layer does not know comes from the file that its first input came from.
    """
    axes, data = _axes(layer), full_resolution(layer)
    stored = Stored(data, axes)
    stored.alpha &= bool(layer.rgb)
    if file := described_by_file(layer):
        stored = replace(file, data=data, axes=axes, alpha=stored.alpha)
        stored.extras = dict(file.extras)
        if TIMES in layer.metadata or file.data.ndim != data.ndim:
            stored.other_axes = ()
        if len(file.channels) != stored.length("C"):
            stored.extras.pop(Fact.OME, None)
    stored.settings = record_of(layer)
    stored.eight_bits = origin_of(layer).dtype == np.uint8
    _place(stored, layer)
    if not (stored.flavour or layer.rgb) and _is_hyperstack(axes):
        stored.flavour = "imagej"
    if not layer.rgb and layer.colormap.name != "gray":
        own = stored.channels or [ChannelInfo()] * stored.length("C")
        stored.channels = [replace(_shown(layer), name=channel.name) for channel in own]
    if origin_of(layer).channel and names_in(layer):
        stored.channels = [replace(_shown(layer), name=names_in(layer)[0])]
    return stored


def _place(stored: Stored, layer: Image) -> None:
    """Take the layer's sizes and origin, in space or in time, where it has any."""
    matrix, sizes, origin = to_world(layer)[:-1], {}, {}
    for at, (axis, unit) in enumerate(zip(stored.axes, layer.units, strict=False)):
        if axis in "TZYX":
            sizes[axis] = quantity(pixel_size(layer, [at])[0][0], unit)
            if matrix[at, -1]:
                origin[axis] = quantity(matrix[at, -1], unit)
    stored.sizes, stored.origin = dict(stored.sizes), dict(stored.origin) | origin
    for group in ("T", "ZYX"):
        own = {axis: size for axis, size in sizes.items() if axis in group}
        # A scale that was typed in with no unit may just repeat the file's.
        known = [((1, ""), (stored.sizes.get(letter, (1,))[0], "")) for letter in own]
        if any(
            size not in usual for size, usual in zip(own.values(), known, strict=True)
        ):
            stored.sizes |= own
    steps = matrix[:, :-1]
    if not np.allclose(
        steps, np.diag(abs(steps.diagonal())), 1e-9, 1e-9 * abs(steps).max()
    ):
        stored.extras["the layer's rotation, shear or flip"] = None


def _shown(layer: Image) -> ChannelInfo:
    colours = layer.colormap.map(np.linspace(0, 1, 256))[:, :3].T
    shown = ChannelInfo.shown_by(np.rint(255 * colours).astype(np.uint8))
    return replace(shown, window=tuple(map(float, layer.contrast_limits)))


def _is_hyperstack(axes: str) -> bool:
    return "".join(letter for letter in "TZCYX" if letter in axes) == axes


def _axes(layer: Image) -> str:
    """Name the axes by the file, the settings, the units and the labels, or guess Z."""
    steps, letters = TIMES in layer.metadata, ["Q"] * layer.ndim
    if (axis := _channel_axis(layer)) is not None:
        letters[axis] = "S" if axis == layer.ndim - 1 else "C"
    rest = [axis for axis, letter in enumerate(letters) if letter == "Q"]
    letters[rest[-2]], letters[rest[-1]] = "YX"
    if file := described_by_file(layer):
        named = file.axes.rjust(layer.ndim + layer.rgb, "Q")[: layer.ndim]
        if all(
            own in ("Q", letter) for own, letter in zip(letters, named, strict=True)
        ):
            letters = list(named)
    for axis in (axis for axis in reversed(range(layer.ndim)) if letters[axis] == "Q"):
        label = layer.axis_labels[axis][:1].upper()
        if is_time(str(layer.units[axis])) or (steps and axis == 0):
            label = "T"
        wanted = label if label in list("TZC") else "Z"
        named_by_file = file and any(file.other_axes) and not (steps and axis == 0)
        letters[axis] = "Q" if wanted in letters or named_by_file else wanted
    return "".join(letters) + "S" * bool(layer.rgb)


def _channel_axis(layer: Image) -> int | None:
    """Return the axis that the last correction took for channels, or the file's."""
    if layer.rgb or layer.ndim == 2:
        return None
    axis = None
    if role_of(layer) == RESULT:
        axis = history.from_json(layer.metadata[PACKAGE]).axes.channel_axis
    return channel_axis_of(layer) if axis is None else axis + (TIMES in layer.metadata)
