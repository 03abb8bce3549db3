"""Where instruments put their pixel size, if not in TIFF's resolution."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from tifffile import TiffFile

from .. import offsets
from ..stored import ChannelInfo, Stored

Sizes = Iterator[tuple[str, Any, str]]  # axes, the step along them, and its unit


def _thermo_fisher(known: dict[str, Any]) -> Sizes:
    scan = known.get("Scan") or known["EScan"]
    yield "X", scan["PixelWidth"], "m"
    yield "Y", scan.get("PixelHeight", scan["PixelWidth"]), "m"


def _zeiss_sem(known: dict[str, Any]) -> Sizes:
    own = known.get("ap_image_pixel_size")
    _, size, unit = own or known["ap_pixel_size"]
    # Older files only have the size on a screen of 1024 pixels.
    yield "XY", size if own else size * 1024 / known["width"], unit


def _zeiss_lsm(known: dict[str, Any]) -> Sizes:
    for axis in "XYZ":
        yield axis, known[f"VoxelSize{axis}"], "m"
    yield "T", known["TimeIntervall"], "s"


def _metamorph_stack(known: dict[str, Any]) -> Sizes:
    if known["SpatialCalibration"]:
        for axis in "XY":
            yield axis, known[f"{axis}Calibration"], known["CalibrationUnits"]
        yield "Z", known["ZDistance"][0], known["CalibrationUnits"]


def _metaseries(known: dict[str, Any]) -> Sizes:
    plane = known["PlaneInfo"]
    if plane["spatial-calibration-state"]:
        for axis in "XY":
            size = plane[f"spatial-calibration-{axis.lower()}"]
            yield axis, size, plane["spatial-calibration-units"]


def _fluoview(known: dict[str, Any]) -> Sizes:
    for name, _, _, step, unit in known["Dimensions"]:
        if name.upper() in ("X", "Y", "Z", "T"):
            yield name.upper(), step, unit


def _olympus_sis(known: dict[str, Any]) -> Sizes:
    yield "X", known["pixelsizex"], "m"
    yield "Y", known["pixelsizey"], "m"


def _tvips(known: dict[str, Any]) -> Sizes:
    for axis in "XY":  # An older tifffile turns these nanometres into metres.
        size = known[f"PixelSize{axis}"]
        yield axis, size, "nm" if size > 1e-4 else "m"


def _micro_manager(known: dict[str, Any]) -> Sizes:
    summary = known["Summary"]
    yield "XY", summary.get("PixelSize_um"), "µm"
    yield "Z", summary.get("z-step_um"), "µm"
    yield "T", summary.get("Interval_ms"), "ms"


# By the name under which tifffile has parsed them.
_SOURCES: dict[str, Callable[[dict[str, Any]], Sizes]] = {
    "fei": _thermo_fisher,
    "sem": _zeiss_sem,
    "lsm": _zeiss_lsm,
    "stk": _metamorph_stack,
    "metaseries": _metaseries,
    "fluoview": _fluoview,
    "sis": _olympus_sis,
    "tvips": _tvips,
    "micromanager": _micro_manager,
}


def _adopt_place(stored: Stored, file: TiffFile) -> None:
    """Take what a file of one plane says of its channel, and its place among others."""
    if stored.data.size != stored.length("Y") * stored.length("X"):
        return
    told: dict[str, Any] = {}
    with suppress(LookupError, TypeError, ValueError, SyntaxError):
        plane = (file.metaseries_metadata or {})["PlaneInfo"]
        told["channel"] = plane.get("_IllumSetting_")
        if "thumb" in str(plane.get("image-name")).lower():
            told["channel"] = plane["image-name"]
        if label := re.fullmatch(r"([A-Z]+\d+) ?: ?Site (\d+)", plane["stage-label"]):
            told["well"], told["site"] = label.groups()
    with suppress(LookupError, TypeError, ValueError):
        plane = file.pages.first.tags["MicroManagerMetadata"].value
        keys = {"site": "PositionIndex", "time": "FrameIndex", "depth": "SliceIndex"}
        told |= {role: plane[key] for role, key in keys.items() if key in plane}
        told["channel"] = plane["Channel"]
    if (name := told.pop("channel", None)) and not any(stored.channel_names):
        stored.channels = [
            replace([*stored.channels, ChannelInfo()][0], name=str(name))
        ]
    stored.place = {role: str(label) for role, label in told.items()}


def adopt(stored: Stored, file: TiffFile) -> None:
    """Take an instrument's sizes. Its resolution tags are often those of a screen."""
    for name, sizes in _SOURCES.items():
        with suppress(LookupError, TypeError, ValueError):  # Each model writes its own.
            known = getattr(file, f"{name}_metadata") or {}
            for axes, size, unit in sizes(known | {"width": stored.length("X")}):
                for axis in axes:
                    stored.set_size(axis, size, unit)
    _adopt_place(stored, file)
    stored.camera_offset = offsets.in_tiff(file)
    if aperio := re.search(r"^Aperio.*\|MPP = ([\d.]+)", stored.description, re.S):
        for axis in "XY":
            stored.set_size(axis, float(aperio[1]), "µm")
    shown = (file.lsm_metadata or {}).get("ChannelColors", {})
    names, colours = shown.get("ColorNames", ()), shown.get("Colors", ())
    if len(names) == len(colours) == stored.length("C"):
        stored.channels = [
            ChannelInfo(name, tuple(map(int, colour[:3])))
            for name, colour in zip(names, colours, strict=True)
        ]
