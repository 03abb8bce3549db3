"""What a result layer was made from, beyond what its record can hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer

from napari_aniso_osmosis.files.plates import Plate
from napari_aniso_osmosis.pipeline import history

from .source_files import CHANNEL, PLATE, Channel, path_of, record_of


@dataclass(frozen=True)
class Origin:
    """The first input of a chain of corrections, and what each of its steps used.

    Attributes
    ----------
    used : list of dicts
        For each step, its masks and fields by their names in the record. Each is an
        array, a field, or the path of a file.
    place : int
        Among the images of that job.
    job : object
        The same for all results of one press of Run.
    inputs : set of Path
        The files of its images and references, whose layers may be gone.
    """

    name: str
    dtype: np.dtype
    used: list[dict[str, Any]]
    job: object | None = None
    place: int = 0
    channel: Channel | None = None
    plate: Plate | None = None
    inputs: frozenset[Path] = frozenset()


_ORIGINS: WeakKeyDictionary[Layer, Origin] = WeakKeyDictionary()


def origin_of(layer: Image) -> Origin:
    """Return a result's origin. Any other image is its own."""
    if layer in _ORIGINS:
        return _ORIGINS[layer]
    path, used = path_of(layer), []
    for step in history.steps_of(record_of(layer)):
        names = step.get(history.USES)
        saved = names.items() if path and isinstance(names, dict) else ()
        used.append(
            {k: path.parent / v for k, v in saved if path and isinstance(v, str)}
        )
    channel, plate = layer.metadata.get(CHANNEL), layer.metadata.get(PLATE)
    return Origin(layer.name, np.dtype(layer.dtype), used, channel=channel, plate=plate)


def plate_of(layer: Layer) -> Plate | None:
    """Return the plate whose axes a layer has, or those of its input."""
    return _ORIGINS[layer].plate if layer in _ORIGINS else layer.metadata.get(PLATE)


def note_origin(
    result: Image, earlier: Origin, used: dict[str, Any], job: object, place: int
) -> None:
    """Remember that a job has made a result in one more step."""
    _ORIGINS[result] = replace(
        earlier, used=[*earlier.used, used], job=job, place=place
    )


def made_with(result: Layer, layers: Sequence[Layer]) -> list[Image]:
    """Return those of `layers` that came from the same press of Run, itself too."""
    if result not in _ORIGINS:
        return [result]
    job = _ORIGINS[result].job
    found = [
        layer for layer in layers if layer in _ORIGINS and _ORIGINS[layer].job is job
    ]
    return sorted(found, key=lambda layer: _ORIGINS[layer].place)
