"""Zarr arrays, and OME-Zarr images."""

import json
from pathlib import Path
from typing import Any

from ..pipeline.arrays import as_lazy
from ..settings import PACKAGE
from .stored import Stored, guess_axes

_AXIS_TYPES = {"T": "time", "C": "channel", "S": "channel"}


def is_zarr(path: Path) -> bool:
    """Whether a folder holds a Zarr array or group."""
    return any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def read(path: Path) -> Stored:
    """Open an array, a group's only array, or the finest level of an OME-Zarr."""
    import zarr

    node: Any = zarr.open(path, mode="r")
    attributes = dict(node.attrs)
    scales = attributes.get("ome", attributes).get("multiscales")
    axes, scale = attributes.get("axes"), attributes.get("scale")
    if scales:
        level = scales[0]["datasets"][0]
        node, axes = node[level["path"]], scales[0].get("axes")
        scale = level.get("coordinateTransformations", [{}])[0].get("scale")
    elif isinstance(node, zarr.Group):
        if len(names := sorted(node.array_keys())) != 1:
            raise ValueError(f"the group holds the arrays {names}; name one's folder")
        node = node[names[0]]
    axes = axes or node.attrs.get("_ARRAY_DIMENSIONS")
    axes = axes or getattr(node.metadata, "dimension_names", None) or ()
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    names = [str(axis["name"]).upper() for axis in axes]
    letters = "".join(name if name in list("TZCYXS") else "Q" for name in names)
    if len(letters) != node.ndim or "X" not in letters:
        letters = guess_axes(node.shape)
    stored = Stored(as_lazy(node), letters, flavour="ome" if scales else "")
    for letter, axis, size in zip(letters, axes, scale or (), strict=False):
        if letter in "TZYX":
            stored.sizes[letter] = float(size), axis.get("unit", "")
    if PACKAGE in attributes:
        stored.settings = json.dumps(attributes[PACKAGE])
    return stored


def write(path: Path, stored: Stored) -> None:
    """Write an OME-Zarr for an OME image, and else an array with the same metadata."""
    import zarr

    data, axes, scale = as_lazy(stored.data), [], []
    for number, letter in enumerate(stored.axes):
        name = letter.lower() if letter in "TZCYXS" else f"axis{number}"
        axis = {"name": name, "type": _AXIS_TYPES.get(letter, "space")}
        size, unit = stored.sizes.get(letter, (1.0, ""))
        if (microns := stored.micrometres(letter)) and not unit.endswith("meter"):
            size, unit = microns, "micrometer"
        axes.append(axis | ({"unit": {"s": "second"}.get(unit, unit)} if unit else {}))
        scale.append(size)
    attributes: dict[str, Any] = {PACKAGE: json.loads(stored.settings or "null")}
    if stored.flavour == "ome":
        transforms = [{"type": "scale", "scale": scale}]
        levels = [{"path": "0", "coordinateTransformations": transforms}]
        images = [{"axes": axes, "datasets": levels}]
        attributes["ome"] = {"version": "0.5", "multiscales": images}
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
