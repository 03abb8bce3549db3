"""TIFF, with ImageJ's and OME's metadata."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..compute import memory
from ..compute.arrays import as_lazy, is_lazy
from .stored import Stored

_SETTINGS_TAG = 65123  # from the range that is free for private use
_TILE, _ROWS_AT_ONCE = 512, 2048
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_IMAGEJ_SIZES = {"Z": ("spacing", "zunit"), "T": ("finterval", "tunit")}
_IMAGEJ_EXTRAS = "Info", "Labels", "LUTs", "mode", "xorigin", "yorigin", "zorigin"
_OME_SIZES = {axis: f"PhysicalSize{axis}" for axis in "ZYX"} | {"T": "TimeIncrement"}


def read(path: Path) -> Stored:
    """Read the first series, lazily if it is large."""
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        if memory.is_plentiful(4 * series.nbytes):
            data = series.asarray()
        else:
            import zarr

            store: Any = tifffile.imread(path, aszarr=True, level=0)
            data = as_lazy(zarr.open_array(store, mode="r"))
        axes = re.sub("[^TZCYXS]", "Q", series.axes)
        stored = Stored(data, axes, settings=page.tags.valueof(_SETTINGS_TAG) or None)
        stored.alpha = any(page.extrasamples[-1:])
        stored.sizes = _ome_sizes(file.ome_metadata or "") or _tag_sizes(file)
        if file.is_ome:
            root = ElementTree.fromstring(file.ome_metadata or "")
            names = [it.get("Name") for it in root.iterfind("{*}Image[1]//{*}Channel")]
            stored.flavour = "ome"
            stored.extras = {"Channel": {"Name": names}} if names and all(names) else {}
        elif file.is_imagej:  # Its values are intensities, whatever their colours.
            known = file.imagej_metadata or {}
            stored.flavour = "imagej"
            stored.extras = {key: known[key] for key in _IMAGEJ_EXTRAS if key in known}
        else:
            _as_light(stored, page)
        if len(file.series) > 1:
            stored.notes.append(f"Read only the first of {len(file.series)} series.")
    return stored


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Raise where tifffile would only log, and return what is left of a cut file."""
    damage: list[str] = []

    def intercept(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if re.search("corrupted file|invalid page offset|frames are missing", text):
            damage.append(text)
        return not damage

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        yield
    finally:
        logger.removeFilter(intercept)
    if damage:
        raise ValueError("planes are missing from it")


def _as_light(stored: Stored, page: tifffile.TiffPage) -> None:
    """Make the values grow with the light."""
    kinds = tifffile.PHOTOMETRIC
    if page.compression == tifffile.COMPRESSION.JPEG:
        stored.flavour = "lossy"
    if page.photometric == kinds.PALETTE and page.colormap is not None:
        table = page.colormap.T
        table = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
        stored.data, stored.axes = (
            table[np.asarray(stored.data, int)],
            stored.axes + "S",
        )
    elif page.photometric == kinds.MINISWHITE and stored.data.dtype.kind == "u":
        stored.data = 2**page.bitspersample - 1 - stored.data
        stored.notes.append("The file has 0 as white, so its values were inverted.")
    elif page.photometric in (kinds.SEPARATED, kinds.CIELAB, kinds.ICCLAB):
        raise ValueError("its colours are CMYK or Lab, and must be RGB or grey")


def write(path: Path, stored: Stored) -> None:
    """Write in the flavour that the image came in, where that can hold it."""
    data, axes = stored.data, stored.axes
    samples = data.shape[axes.index("S")] if "S" in axes else 1
    options: dict[str, Any] = {
        "photometric": "rgb" if samples - stored.alpha == 3 else "minisblack",
        "bigtiff": data.nbytes > 2**32 - 2**26,
        "extratags": [(_SETTINGS_TAG, "s", 0, stored.settings or "", True)],
        **_flavoured(stored),
    }
    if "S" in axes:
        options["planarconfig"] = "contig" if axes[-1] == "S" else "separate"
    if stored.alpha and samples in (2, 4):
        options["extrasamples"] = ["unassalpha"]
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
        and re.fullmatch("T?Z?C?YXS?", axes) is not None
        and not is_lazy(data)
        and data.nbytes < 2**32 - 2**26
    )
    options["resolution"], options["resolutionunit"] = (1 / width, 1 / height), "NONE"
    if (microns := stored.micrometres("X")) and not imagej:
        per_cm = 1e4 / microns
        if per_cm < 2**32 - 1:  # TIFF stores it as a ratio of 32-bit integers.
            options["resolution"] = per_cm, per_cm * width / height
            options["resolutionunit"] = "CENTIMETER"

    if not imagej and stored.flavour in ("ome", "imagej"):
        return options | {"ome": True, "metadata": _ome_metadata(stored)}
    metadata["Info"], options["imagej"] = stored.settings, imagej
    if imagej:
        metadata |= stored.extras
        metadata["Info"] = f"{stored.extras.get('Info', '')}\n{stored.settings}".strip()
    if unit:
        metadata["unit"] = _ascii(unit)
    for axis, (key, unit_key) in _IMAGEJ_SIZES.items():
        if axis in sizes:
            metadata[key] = sizes[axis][0]
            if sizes[axis][1] not in ("", unit, "s"):
                metadata[unit_key] = _ascii(sizes[axis][1])
    return options


def _ascii(unit: str) -> str:
    return unit.replace("µ", "u").replace("μ", "u").replace("Å", "angstrom")


def _ome_metadata(stored: Stored) -> dict[str, Any]:
    axes = stored.axes
    for letter in "ZTC":  # OME knows no unnamed axis.
        if letter not in axes:
            axes = letter.join(axes.rsplit("Q", 1))
    metadata: dict[str, Any] = {"axes": axes, "Description": stored.settings}
    if "Channel" in stored.extras:
        metadata["Channel"] = stored.extras["Channel"]
    for axis, key in _OME_SIZES.items():
        size, unit = (
            (stored.seconds(), "s") if axis == "T" else (stored.micrometres(axis), "µm")
        )
        if size:
            own = stored.sizes[axis][1] in ("nm", "mm", "Å", "ms", "min")
            metadata[key], metadata[f"{key}Unit"] = (
                stored.sizes[axis] if own else (size, unit)
            )
    return metadata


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
    for axis, (key, unit_key) in _IMAGEJ_SIZES.items():
        if isinstance(extra.get(key), int | float) and extra[key]:
            usual = "s" if axis == "T" else stack_unit
            sizes[axis] = abs(float(extra[key])), str(extra.get(unit_key, usual))
    return sizes


def _tiles(data: Any, stack_ndim: int) -> Iterator[np.ndarray]:
    for plane in np.ndindex(data.shape[:stack_ndim]):
        for start in range(0, data.shape[stack_ndim], _ROWS_AT_ONCE):
            rows = np.asarray(data[plane][start : start + _ROWS_AT_ONCE])
            for top in range(0, len(rows), _TILE):
                for left in range(0, rows.shape[1], _TILE):
                    yield rows[top : top + _TILE, left : left + _TILE]
