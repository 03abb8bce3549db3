"""TIFF, with ImageJ's and OME's metadata."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..pipeline import memory
from ..pipeline.arrays import as_lazy, is_lazy
from .stored import Stored

_SETTINGS_TAG = 65123  # from the range that is free for private use
_TILE, _ROWS_AT_ONCE = 512, 2048
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_OME_SIZES = {axis: f"PhysicalSize{axis}" for axis in "ZYX"} | {"T": "TimeIncrement"}


def read(path: Path) -> Stored:
    """Read the first series, lazily if it is large."""
    with tifffile.TiffFile(path) as file:
        series, tags = file.series[0], file.pages.first.tags
        if memory.is_plentiful(4 * series.nbytes):
            data = series.asarray()
        else:
            import zarr

            store: Any = tifffile.imread(path, aszarr=True, level=0)
            data = as_lazy(zarr.open_array(store, mode="r"))
        stored = Stored(data, series.axes, settings=tags.valueof(_SETTINGS_TAG))
        stored.flavour = "ome" if file.is_ome else "imagej" if file.is_imagej else ""
        stored.sizes = _ome_sizes(file.ome_metadata or "") or _tag_sizes(file)
        if len(file.series) > 1:
            stored.notes.append(f"Read only the first of {len(file.series)} series.")
    return stored


def write(path: Path, stored: Stored) -> None:
    """Write in the flavour that the image came in, where that can hold it."""
    data, axes = stored.data, stored.axes
    coloured = "S" in axes and data.shape[axes.index("S")] in (3, 4)
    options: dict[str, Any] = {
        "photometric": "rgb" if coloured else "minisblack",
        "bigtiff": data.nbytes > 2**32 - 2**26,
        "extratags": [(_SETTINGS_TAG, "s", 0, stored.settings or "", True)],
        **_flavoured(stored),
    }
    if "S" in axes:
        options["planarconfig"] = "contig" if axes[-1] == "S" else "separate"
    if is_lazy(data):
        options |= {"shape": data.shape, "dtype": data.dtype, "tile": (_TILE, _TILE)}
        data = _tiles(data, data.ndim - 2 - (axes[-1] == "S"))
    tifffile.imwrite(path, data, **options)


def _flavoured(stored: Stored) -> dict[str, Any]:
    data, axes, sizes = stored.data, stored.axes, stored.sizes
    metadata: dict[str, Any] = {"axes": axes}
    options: dict[str, Any] = {"metadata": metadata, "ome": False}
    (width, unit), (height, _) = (sizes.get(axis, (1, "")) for axis in "XY")
    imagej = (
        stored.flavour == "imagej"
        and data.dtype in (["uint8"] if "S" in axes else ["uint8", "uint16", "float32"])
        and not is_lazy(data)
        and data.nbytes < 2**32 - 2**26
    )
    options["resolution"], options["resolutionunit"] = (1 / width, 1 / height), "NONE"
    if (microns := stored.micrometres("X")) and not imagej:
        per_cm = 1e4 / microns
        if per_cm < 2**32 - 1:  # TIFF stores it as a ratio of 32-bit integers.
            options["resolution"] = per_cm, per_cm * width / height
            options["resolutionunit"] = "CENTIMETER"

    if not imagej and stored.flavour in ("ome", "imagej") and "Q" not in axes:
        metadata["Description"], options["ome"] = stored.settings, True
        for axis, key in _OME_SIZES.items():
            if microns := stored.micrometres(axis):
                own = stored.flavour == "ome" and len(sizes[axis][1]) < 3
                metadata[key], metadata[f"{key}Unit"] = (
                    sizes[axis] if own else (microns, "µm")
                )
            elif axis == "T" and axis in sizes:
                metadata[key], metadata[f"{key}Unit"] = sizes[axis]
        return options
    metadata["Info"], options["imagej"] = stored.settings, imagej
    if unit:
        metadata["unit"] = unit.replace("µ", "u").replace("μ", "u")
    for axis, key in (("Z", "spacing"), ("T", "finterval")):
        if axis in sizes:
            metadata[key] = sizes[axis][0]
    return options


def _ome_sizes(xml: str) -> dict[str, tuple[float, str]]:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels") if xml else None
    known = {} if pixels is None else pixels.attrib
    return {
        axis: (float(known[key]), known.get(f"{key}Unit", "s" if axis == "T" else "µm"))
        for axis, key in _OME_SIZES.items()
        if float(known.get(key, 0)) > 0
    }


def _tag_sizes(file: tifffile.TiffFile) -> dict[str, tuple[float, str]]:
    page = file.pages.first
    extra = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    stack_unit = str(extra.get("unit", ""))
    unit = _RESOLUTION_UNITS.get(page.resolutionunit, stack_unit)
    sizes = {
        axis: (1 / per_unit, unit)
        for axis, per_unit in zip("XY", page.resolution, strict=True)
        if per_unit > 0 and "XResolution" in page.tags
    }
    for axis, key, its_unit in (("Z", "spacing", stack_unit), ("T", "finterval", "s")):
        if isinstance(extra.get(key), int | float) and extra[key]:
            sizes[axis] = abs(float(extra[key])), its_unit
    return sizes


def _tiles(data: Any, stack_ndim: int) -> Iterator[np.ndarray]:
    for plane in np.ndindex(data.shape[:stack_ndim]):
        for start in range(0, data.shape[stack_ndim], _ROWS_AT_ONCE):
            rows = np.asarray(data[plane][start : start + _ROWS_AT_ONCE])
            for top in range(0, len(rows), _TILE):
                for left in range(0, rows.shape[1], _TILE):
                    yield rows[top : top + _TILE, left : left + _TILE]
