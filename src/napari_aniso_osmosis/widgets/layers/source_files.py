"""Recover what a layer's file says of it, which napari's own reader drops."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer

from napari_aniso_osmosis.core.image.recording import axes_named
from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.files import formats, lazy
from napari_aniso_osmosis.files.scans import with_scans_joined
from napari_aniso_osmosis.files.stored import Stored

FILE = f"{PACKAGE}:file"
"""The key in a layer's metadata for the path that our own opener read it from."""
SERIES = f"{PACKAGE}:series"
"""The key for the layer's series in that file."""
CHANNEL = f"{PACKAGE}:channel"
"""The key for the `Channel` of a layer that our own opener split off."""
PLATE = f"{PACKAGE}:plate"
"""The key for the `Plate` whose wells and sites lie along a layer's first axes."""
FIELD_FILE = f"{PACKAGE}:field file"
"""The key for the path of a flat field that was opened."""

_DESCRIPTIONS: WeakKeyDictionary[Layer, Stored | None] = WeakKeyDictionary()


class Channel(NamedTuple):
    """One channel of a picture, which is the same text for all of its channels."""

    picture: str
    number: int
    name: str


def path_of(layer: Layer) -> Path | None:
    """Return the file that a layer was opened from."""
    path = layer.metadata.get(FILE) or layer.source.path
    return Path(path) if path else None


def files_of(layer: Layer) -> list[Path]:
    """Return all files and folders that a layer was opened from."""
    if plate := layer.metadata.get(PLATE):
        return [*plate.files]
    if name := layer.metadata.get(FIELD_FILE):
        return [Path(name)]
    if not (path := path_of(layer)):
        return []
    # Of a stack of files napari names one. The others are arguments in its Dask graph.
    tasks = layer.data.dask.values() if hasattr(layer.data, "dask") else ()
    tasks = tasks if layer.source.reader_plugin == "napari" else ()
    calls = (
        task if isinstance(task, tuple) else getattr(task, "args", ()) for task in tasks
    )
    names = [it for call in calls for it in call if isinstance(it, str | Path)]
    return [Path(name) for name in names if Path(name).is_file()] or [path]


def described_by_file(layer: Image) -> Stored | None:
    """Return the file's axes, sizes and channels for a layer's data, with no pixels.

    A result has those of the image that it was made from.
    """
    shape = tuple(map(int, layer.level_shapes[0]))[: layer.ndim]
    shape += (layer.data.shape[-1],) if layer.rgb else ()
    if layer not in _DESCRIPTIONS:
        plate = layer.metadata.get(PLATE)
        images = [plate.image] if plate else _read(path_of(layer))
        images = [
            it for it in images if it.series == layer.metadata.get(SERIES)
        ] or images
        fitting = (
            _fitted(it, shape, dropped) for dropped in ("", "C") for it in images
        )
        _DESCRIPTIONS[layer] = next(filter(None, fitting), None)
    stored = _DESCRIPTIONS[layer]
    fits = stored and stored.data.shape == shape[-stored.data.ndim :]
    return stored if fits else None


def hand_down(source: Image, result: Image) -> None:
    """Let a result keep its input's description, also when that layer is deleted."""
    _DESCRIPTIONS[result] = described_by_file(source)


def record_of(layer: Image) -> str | None:
    """Return the JSON of the corrections that an image has been through."""
    if PACKAGE in layer.metadata:
        return layer.metadata[PACKAGE]
    stored = described_by_file(layer)
    return stored.settings if stored else None


def axes_of(layer: Image) -> str:
    """Return a letter for each axis, from the layer's labels or its file, or ""."""
    labelled = axes_named(layer.axis_labels)
    if set(labelled) != {"Q"}:
        return labelled + "S" * layer.rgb
    stored = described_by_file(layer)
    return stored.axes.rjust(layer.ndim + layer.rgb, "Q") if stored else ""


def camera_offset_of(layer: Image) -> float | None:
    """Return the offset that a layer's file states."""
    stored = described_by_file(layer)
    return stored.camera_offset if stored else None


def channel_axis_of(layer: Image) -> int | None:
    """Return the axis of a layer that its file calls the channels."""
    stored = described_by_file(layer)
    if not stored or layer.rgb or stored.data.ndim != layer.ndim:
        return None
    letters = [letter for letter in "CS" if stored.length(letter) > 1]
    return stored.axes.index(letters[0]) if letters else None


def _read(path: Path | None) -> list[Stored]:
    if path is None or path.suffix.lower() in (".jpg", ".jpeg"):  # They know nothing.
        return []
    try:
        with lazy.leaving_pixels():
            images = formats.read_all(path, keep_tiles=True)
        if any(image.is_tile for image in images):
            images += with_scans_joined(images, keep_tiles=False)
    except (OSError, ValueError, MemoryError):  # It is gone, or not of our formats.
        return []
    return images


def _fitted(stored: Stored, shape: tuple[int, ...], dropped: str) -> Stored | None:
    """Name the axes of `shape` by a file's. Either may lack axes of length 1."""
    pairs = zip(stored.axes, stored.data.shape, strict=True)
    long_axes = [pair for pair in pairs if pair[1] > 1 and pair[0] not in dropped]
    if [length for _, length in long_axes] != [
        length for length in shape if length > 1
    ]:
        return None
    letters = (letter for letter, _ in long_axes)
    axes = "".join(next(letters) if length > 1 else "Q" for length in shape)
    return replace(
        stored,
        data=np.broadcast_to(np.zeros((), stored.data.dtype), shape),
        axes=stored.axes if shape == stored.data.shape else axes,
        channels=[] if dropped else stored.channels,
        notes=[],
        series="",
    )
