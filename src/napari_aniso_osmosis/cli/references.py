"""Read measured flat and dark references from files."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.corrections.shading.field import FlatField, measured
from napari_aniso_osmosis.corrections.shading.matching import are_names
from napari_aniso_osmosis.corrections.shading.references import NoDarkReference
from napari_aniso_osmosis.files import formats
from napari_aniso_osmosis.files.fields import holds_fields
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.numerics.arrays import Array

from .folders import images_in, is_folder


def measured_field(
    flat: Path, dark: Path | None, dark_level: Any, channel_axis: int | None
) -> tuple[FlatField, list[Message]]:
    """Return the field of two references, and what to tell of it."""
    bright, names = _mean_frame(flat, channel_axis)
    darkness = None if dark_level == "auto" else dark_level
    if dark:
        darkness, dark_names = _mean_frame(dark, channel_axis)
        if are_names(names) and are_names(dark_names) and set(names) <= set(dark_names):
            darkness = darkness[[dark_names.index(name) for name in names]]
    field, findings = measured(bright, darkness, 0)
    field.channels = tuple(names) if are_names(names) else ()
    return field, findings + [NoDarkReference()] * (darkness is None)


def _mean_frame(path: Path, channel_axis: int | None) -> tuple[np.ndarray, list[str]]:
    """Average all frames of a file or a folder to (channel, row, column)."""
    total, count, names = np.zeros(()), 0, list[str]()
    for file in images_in(path) if is_folder(path) else [path]:
        for image in formats.read_all(file):
            if holds_fields(image):
                raise ValueError(f"{file} holds a saved field. Pass it with --fields.")
            frames = _frames(image, channel_axis)
            if count and (frames.shape[1:], image.channel_names) != (
                total.shape,
                names,
            ):
                raise ValueError(
                    f"{file} differs in size or channels from the other references in "
                    f"{path}. Keep only those that belong together."
                )
            total = total + np.asarray(frames.sum(axis=0, dtype=float))
            count, names = count + len(frames), image.channel_names
    if not count:
        raise ValueError(f"{path} holds no image. Subfolders are not searched.")
    return total / count, names


def _frames(image: Stored, channel_axis: int | None) -> Array:
    """Return an image as (frame, channel, row, column)."""
    named = [image.axes.index(letter) for letter in "SC" if letter in image.axes]
    axis = named[0] if named else channel_axis if image.data.ndim > 2 else None
    data = (
        image.data[..., None, :, :]
        if axis is None
        else np.moveaxis(image.data, axis, -3)
    )
    return data.reshape(-1, *data.shape[-3:])
