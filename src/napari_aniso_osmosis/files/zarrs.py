"""Zarr arrays, and OME-Zarr images."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..compute.arrays import as_lazy
from ..settings import PACKAGE
from .stored import Stored, guess_axes

_TRANSFORMS = "coordinateTransformations"
_AXIS_TYPES = {"T": "time", "C": "channel", "S": "channel"}


def is_zarr(path: Path) -> bool:
    """Whether a folder holds a Zarr array or group."""
    return any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def read(path: Path) -> Stored:
    """Open an array, a group's only array, or the finest level of an OME-Zarr."""
    import zarr

    node: Any = zarr.open(path, mode="r")
    attributes = dict(node.attrs)
    if "bioformats2raw.layout" in attributes.get("ome", attributes):
        return read(path / "0")
    ome, extras = attributes.get("ome", attributes), {}
    axes, scale = attributes.get("axes"), attributes.get("scale")
    if scales := ome.get("multiscales"):
        level = scales[0]["datasets"][0]
        node, axes = node[level["path"]], scales[0].get("axes", "tczyx")
        scale, shift = np.ones(node.ndim), np.zeros(node.ndim)
        for step in [*level.get(_TRANSFORMS, ()), *scales[0].get(_TRANSFORMS, ())]:
            factor = step.get("scale", 1)
            scale, shift = scale * factor, shift * factor + step.get("translation", 0)
        extras = {"translation": shift.tolist(), "omero": ome.get("omero")}
    elif isinstance(node, zarr.Group):
        if len(names := sorted(node.array_keys())) != 1:
            raise ValueError("it is a group with no single image; name one's folder")
        node = node[names[0]]
    axes = axes or node.attrs.get("_ARRAY_DIMENSIONS")
    axes = axes or getattr(node.metadata, "dimension_names", None) or ()
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    names = [str(axis["name"]).upper() for axis in axes]
    letters = "".join(name if name in list("TZCYXS") else "Q" for name in names)
    if len(letters) != node.ndim or "X" not in letters:
        letters = guess_axes(node.shape)
    stored = Stored(as_lazy(node), letters, flavour="ome" if scales else "")
    stored.extras = extras
    for letter, axis, size in zip(
        letters, axes, () if scale is None else scale, strict=False
    ):
        if letter in "TZYX":
            stored.sizes[letter] = float(size), axis.get("unit", "")
    if PACKAGE in attributes:
        stored.settings = json.dumps(attributes[PACKAGE])
    return stored


def write(path: Path, stored: Stored) -> None:
    """Write an OME-Zarr for an OME image, and else an array with the same metadata."""
    import zarr

    if (
        stored.flavour == "ome"
        and stored.axes.endswith("YXS")
        and "C" not in stored.axes
    ):
        # OME-Zarr wants the channels before the space.
        at = stored.axes.count("T")
        letters = f"{stored.axes[:at]}C{stored.axes[at:-1]}"
        stored = replace(stored, data=np.moveaxis(stored.data, -1, at), axes=letters)
    data, axes, scale = as_lazy(stored.data), [], []
    for number, letter in enumerate(stored.axes):
        name = letter.lower() if letter in "TZCYXS" else f"axis{number}"
        axis = {"name": name, "type": _AXIS_TYPES.get(letter, "space")}
        size, unit = stored.sizes.get(letter, (1.0, ""))
        if (microns := stored.micrometres(letter)) and not unit.endswith("meter"):
            size, unit = microns, "micrometer"
        elif letter == "T" and (seconds := stored.seconds()) and len(unit) < 4:
            size, unit = seconds, "second"
        axes.append(axis | ({"unit": unit} if unit else {}))
        scale.append(size)
    attributes: dict[str, Any] = {PACKAGE: json.loads(stored.settings or "null")}
    if stored.flavour == "ome":
        transforms = [{"type": "scale", "scale": scale}]
        if any(shift := stored.extras.get("translation", ())):
            transforms.append({"type": "translation", "translation": shift})
        levels = [{"path": "0", _TRANSFORMS: transforms}]
        images = [{"axes": axes, "datasets": levels}]
        attributes["ome"] = {"version": "0.5", "multiscales": images}
        if omero := stored.extras.get("omero"):
            attributes["ome"]["omero"] = omero
        zarr.create_group(path, attributes=attributes)
        path, attributes = path / "0", {}
    else:
        attributes |= {"axes": axes, "scale": scale}
    chunks = tuple(
        min(length, 1024) if letter in "YXS" else 1
        for letter, length in zip(stored.axes, data.shape, strict=True)
    )
    target = zarr.create_array(
        path,
        shape=data.shape,
        dtype=data.dtype,
        chunks=chunks,
        attributes=attributes,
        dimension_names=[axis["name"] for axis in axes],
    )
    data.rechunk(chunks).store(target, lock=False)
