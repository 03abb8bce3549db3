"""Flat and dark fields, as a TIFF that other tools can open too.

It holds (2, channel, row, column) floats: the flat field's factors, and then the dark
field. In format 2 they have a frame's size, the dark field includes the camera's
offset, and the record lists the channels' names. In format 1 they lie at nodes that
span a mosaic's tile, and the dark field is what lies beyond the offset.
"""

import json
from pathlib import Path

import numpy as np

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.corrections.shading.field import FlatField, TileField

from . import formats
from .stored import Stored

_FORMAT = f"{PACKAGE} fields"
_WAVES = 2.0, 5.0, 11.0  # in radians across a frame


def require_tiff(path: Path) -> None:
    """Refuse a name under which fields cannot be written."""
    if path.suffix.lower() not in formats.TIFF:
        raise ValueError(f"{path} must end in .tif.")


def holds_fields(stored: Stored) -> bool:
    """Whether an image is a file of fields."""
    return _FORMAT in (stored.settings or "")


def fingerprint(field: FlatField) -> list[float]:
    """Return a few numbers by which a record knows its field again, however saved.

    For each channel: the dark field's mean, and the flat field's under some waves.
    """
    numbers = []
    for flat, dark in zip(*field.by_channel(), strict=True):
        rows, columns = (
            np.cos(np.outer(_WAVES, np.linspace(0, 1, length))) for length in flat.shape
        )
        means = ((rows @ (flat - 1)) * columns).sum(axis=1) / flat.size
        numbers += [float(dark.mean(dtype=float)), *(1000 * means).tolist()]
    return [float(f"{number:.6g}") for number in numbers]


def has_fingerprint(field: FlatField, numbers: list[float]) -> bool:
    """Whether a field is the one that a record knows by these numbers."""
    own = fingerprint(field)
    return len(own) == len(numbers) and np.allclose(own, numbers, rtol=1e-4, atol=0.01)


def write_fields(path: Path, field: FlatField) -> None:
    """Write a field, in place of any file there."""
    require_tiff(path)
    record: dict[str, object] = {"format": _FORMAT, "format_version": 1}
    if not isinstance(field, TileField):
        record |= {"format_version": 2, "channel_axis": field.channel_axis}
    if field.channels:
        record["channels"] = field.channels
    fields = np.array(field.by_channel(), np.float32)
    formats.write(path, Stored(fields, "QCYX", settings=json.dumps(record)), None)


def read_fields(path: Path) -> FlatField:
    """Read what `write_fields` wrote."""
    stored = formats.read(path)
    try:
        record = json.loads(stored.settings or "")
        name, version = record["format"], record["format_version"]
    except (ValueError, KeyError, TypeError):
        name = version = None
    if name != _FORMAT:
        raise ValueError(
            f"{path} holds no fields. Use a file from --save-fields or from the "
            'widget\'s "Save field". A measured image is a flat reference.'
        )
    if version not in (1, 2):
        raise ValueError(f"{path} has format_version {version!r}. Upgrade {PACKAGE}.")
    fields = np.asarray(stored.data, np.float32).reshape(2, -1, *stored.data.shape[-2:])
    if not (np.isfinite(fields).all() and fields[0].min() > 0):
        raise ValueError(f"The flat field in {path} is not positive. Save it again.")
    names, axis = record.get("channels", []), record.get("channel_axis", 0)
    count = fields.shape[1]
    if not (
        isinstance(names, list)
        and len(names) in (0, count)
        and all(isinstance(name, str) for name in names)
        and (count == 1 if axis is None else type(axis) is int and 0 <= axis < 3)
    ):
        raise ValueError(f"The channels in {path} do not match it. Save it again.")
    flat, dark = fields[:, 0] if axis is None else np.moveaxis(fields, 1, axis + 1)
    kind = TileField if version == 1 else FlatField
    return kind(flat, dark, channel_axis=axis, channels=names)
