"""Write the masks and fields that a result's steps used, beside that result.

Each step has a dict of them, by their names in the record. A value is an array on the
image's last axes, a field, or the path of a file that holds one already.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy
from napari_aniso_osmosis.pipeline import history

from . import formats
from .fields import fingerprint, write_fields
from .masks import write_mask
from .steps import path_from
from .stored import Stored, guess_axes

Used = Sequence[Mapping[str, Any]]


def listing(record: str | None, used: Used, result: Path) -> str | None:
    """Return a record that names the files which `write_used` writes."""
    steps = history.steps_of(record)
    for number, step in enumerate(steps):
        own = used[number] if number < len(used) else {}
        if isinstance(names := step.get(history.USES), dict):
            paths = {name: _path(own.get(name), number, name, result) for name in names}
            step[history.USES] = {
                name: path and path_from(result, path) for name, path in paths.items()
            }
        if isinstance(field := own.get("field"), FlatField):
            step[history.FINGERPRINT] = fingerprint(field)
    return history.record_of(steps) if steps else record


def paths_to_write(used: Used, result: Path) -> list[Path]:
    """Return the files that `write_used` writes."""
    return [
        path
        for number, own in enumerate(used)
        for name, value in own.items()
        if (path := _path(value, number, name, result)) and path is not value
    ]


def write_used(used: Used, result: Path, axes: str) -> list[Path]:
    """Write what is in no file yet. `axes` are those that a mask may have."""
    written = []
    for number, own in enumerate(used):
        for name, value in own.items():
            path = _path(value, number, name, result)
            if path is None or path is value:
                continue
            if isinstance(value, FlatField):
                write_fields(path, value)
            elif name == "mask":
                mask = _without_repeats(value)
                write_mask(path, mask, axes.rjust(mask.ndim, "Q")[-mask.ndim :])
            else:
                formats.write(path, Stored(value, guess_axes(value.shape)), value.dtype)
            written.append(path)
    return written


def _path(value: Any, step: int, name: str, result: Path) -> Path | None:
    if value is None or isinstance(value, Path):
        return value
    return result.with_name(f"{result.name}.step{step + 1}.{name}.tif")


def _without_repeats(mask: Array) -> Array:
    """Drop the first axes if nothing changes along them, so that it fits any stack."""
    while mask.ndim > 2 and (
        len(mask) == 1
        or (not is_lazy(mask) and all(np.array_equal(plane, mask[0]) for plane in mask))
    ):
        mask = mask[0]
    return mask
