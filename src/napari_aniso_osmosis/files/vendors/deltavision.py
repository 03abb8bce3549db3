"""DeltaVision's DV: a header, a few numbers for each plane, and then the planes.

The header is read as Bio-Formats' DeltavisionReader reads it. The library mrc knows
neither the stage positions of newer files nor their orders of planes.
"""

from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..lazy import Raw
from ..stored import ChannelInfo, Colour, Refused, Stored

_HEADER_BYTES = 1024
# Each field's type and first byte. The last three are only in files of the newer kind.
_HEADER = {
    "width": ("i4", 0),
    "height": ("i4", 4),
    "planes": ("i4", 8),
    "pixel_type": ("i4", 12),
    "micrometres": ("3f4", 40),  # along X, Y and Z
    "extension_bytes": ("i4", 92),
    "mark": ("u2", 96),
    "integers": ("i2", 128),  # for each plane, in the extension
    "floats": ("i2", 130),
    "kind": ("i2", 160),
    "times": ("u2", 180),
    "order": ("i2", 182),
    "channels": ("i2", 196),
    "wavelengths": ("5i2", 198),
    "more_wavelengths": ("7i2", 676),
    "many_times": ("i4", 852),
    "positions": ("i4", 880),
}
_MARK, _NEWER_KIND = 0xC0A0, 100
_TYPES = {0: "u1", 1: "i2", 2: "f4", 5: "i2", 6: "u2", 7: "i4", 8: "f8"}
# By the header's number, with the slowest axis first. P counts the stage positions.
_ORDERS = (
    "PCTZ", "PTZC", "PTCZ", "TCPZ", "TPCZ", "TPZC", "ZTPC", "ZTCP",
    "ZCTP", "TCZP", "TZCP", "TZPC", "ZPTC", "ZPCT", "ZCPT",
)  # fmt: skip
_TIME, _STAGE = 1, {"X": 2, "Y": 3, "Z": 4}  # among a plane's floats
_OTHER_FIELD = 0.25  # of a frame's side: a stage that moves less only follows a cell
# The colour in which light is shown, up to each wavelength in nanometres.
_COLOURS = {
    490: (0, 0, 255),
    570: (0, 255, 0),
    650: (255, 0, 0),
    np.inf: (255, 0, 255),
}


def read(path: Path) -> list[Stored]:
    """Return the image, or one for each stage position."""
    header, byte_order = _header(path)
    if header["pixel_type"] not in _TYPES:
        raise Refused("Its values are no brightness. Give the image itself.")
    dtype, sizes = np.dtype(byte_order + _TYPES[header["pixel_type"]]), _sizes(header)
    start = _HEADER_BYTES + header["extension_bytes"]
    pixels = Raw(path, start, tuple(sizes.values()), dtype, "".join(sizes))
    if start + prod(pixels.shape) * dtype.itemsize > path.stat().st_size:
        raise ValueError("its end is missing")
    strides = dict(zip(sizes, pixels.steps, strict=True))
    facts = _plane_facts(path, header, sizes, byte_order)
    if not header["positions"] and facts.size:
        # Older files store positions as times: the stage visits all at each time.
        count = _position_count(facts[0], header)
        sizes |= {"P": count, "T": sizes["T"] // count}
        strides |= {"P": strides["T"], "T": count * strides["T"]}
        facts = facts.reshape(sizes["T"], count, -1).swapaxes(0, 1)
    axes = "".join(axis for axis in "TCZYX" if sizes[axis] > 1 or axis in "YX")
    shape, steps = (tuple(known[axis] for axis in axes) for known in (sizes, strides))
    images = []
    for position, own_facts in enumerate(facts):
        offset = start + position * strides["P"]
        images.append(Stored(Raw(path, offset, shape, dtype, axes, steps), axes))
        _describe(images[-1], header, own_facts)
    return images


def _header(path: Path) -> tuple[dict[str, Any], str]:
    """Return the header's fields, and the file's byte order."""
    with path.open("rb") as file:
        content = file.read(_HEADER_BYTES)
    for byte_order in "<>":
        header = {
            name: np.frombuffer(content, byte_order + kind, 1, start)[0].tolist()
            for name, (kind, start) in _HEADER.items()
        }
        if header["mark"] == _MARK:
            if header["kind"] != _NEWER_KIND:  # Those bytes hold titles.
                header |= {"more_wavelengths": [], "many_times": 0, "positions": 0}
            return header, byte_order
    raise ValueError("it lacks DeltaVision's mark")


def _sizes(header: dict[str, Any]) -> dict[str, int]:
    """Return each axis's length, in the file's order. A count of 0 stands for 1."""
    times = header["times"]
    if header["many_times"] > 0 and times in (0, 2**16 - 1):
        times = header["many_times"]
    counts = {"P": header["positions"], "T": times, "C": header["channels"]}
    counts = {axis: max(count, 1) for axis, count in counts.items()}
    counts["Z"] = header["planes"] // prod(counts.values())
    if counts["Z"] < 1:
        raise ValueError("it has fewer planes than its header counts")
    order = _ORDERS[header["order"] if header["order"] in range(len(_ORDERS)) else 0]
    plane = {"Y": header["height"], "X": header["width"]}
    return {axis: counts[axis] for axis in order} | plane


def _plane_facts(
    path: Path, header: dict[str, Any], sizes: dict[str, int], byte_order: str
) -> np.ndarray:
    """Return the (position, time, float) values of the first planes, or of no time."""
    width, stack = header["integers"] + header["floats"], tuple(sizes.values())[:4]
    count = width * prod(stack)
    has_stage = header["floats"] > max(_STAGE.values())
    if not has_stage or header["extension_bytes"] < 4 * count:
        return np.zeros((sizes["P"], 0, 0))
    floats = np.fromfile(path, f"{byte_order}f4", count, offset=_HEADER_BYTES)
    along = [list(sizes).index(axis) for axis in "PT"]
    floats = np.moveaxis(floats.reshape(*stack, width), along, (0, 1))
    return floats[:, :, 0, 0, header["integers"] :].astype(float)


def _position_count(facts: np.ndarray, header: dict[str, Any]) -> int:
    """Return how many places the stage visits in turn, by (time, float) values."""
    if not (pixel_size := header["micrometres"][0]) > 0:
        return 1
    places = facts[:, [_STAGE["X"], _STAGE["Y"]]]
    near = _OTHER_FIELD * pixel_size * min(header["width"], header["height"])
    returns = np.flatnonzero(abs(places - places[0]).max(axis=1) < near)
    count = int(returns[1]) if len(returns) > 1 else len(places)
    return count if len(places) % count == 0 else 1


def _describe(stored: Stored, header: dict[str, Any], facts: np.ndarray) -> None:
    for axis, size in zip("XYZ", header["micrometres"], strict=True):
        if axis in stored.axes:
            stored.set_size(axis, float(f"{size:.7g}"), "µm")
    waves = (header["wavelengths"] + header["more_wavelengths"])[: stored.length("C")]
    if len(waves) == stored.length("C") and min(waves) > 0:
        is_distinct = len(set(waves)) == len(waves)
        stored.channels = [
            ChannelInfo(f"{wave} nm" if is_distinct else "", _colour(wave))
            for wave in waves
        ]
    if len(facts):
        stored.origin = {a: (float(facts[0, at]), "µm") for a, at in _STAGE.items()}
    if len(facts) > 1:
        stored.set_size("T", np.median(np.diff(facts[:, _TIME])), "s")


def _colour(wavelength: int) -> Colour:
    return next(colour for limit, colour in _COLOURS.items() if wavelength <= limit)
