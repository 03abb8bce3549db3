"""ImageJ's metadata: calibration, sizes, lookup tables and display ranges."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from tifffile import PHOTOMETRIC, TiffPage

from .. import units
from ..lazy import pointwise
from ..stored import SIZE_FACTS, ChannelInfo, Fact, Stored
from . import tags

_STEPS = {"Z": ("spacing", "zunit"), "T": ("finterval", "tunit")}
# What is written anew, or would be wrong for a result.
_INTERPRETED = re.compile(
    r"ImageJ|SCIFIO|images|channels|slices|frames|hyperstack|order|[yzt]?unit|spacing"
    r"|finterval|[xyz]origin|min|max|Ranges|LUTs|Info|cf|c\d|zeroclip|loop"
)
_UNCALIBRATED, _DENSITY = 20, 21
_FUNCTIONS: dict[int, Callable[[np.ndarray, list[float]], np.ndarray]] = {
    **dict.fromkeys(range(4), polyval),
    4: lambda x, c: c[0] * np.exp(c[1] * x),
    5: lambda x, c: np.where(x > 0, c[0] * x ** c[1], 0),
}
_JUMP = 24  # a larger median step between a table's colours is no lookup table

KEPT = (
    *SIZE_FACTS.values(),
    *(Fact.IMAGEJ, Fact.DESCRIPTION, Fact.CHANNEL_NAMES),
    *(Fact.COLOURS, Fact.RANGES, Fact.LUTS),
)


def adopt(stored: Stored, known: dict[str, Any], page: TiffPage) -> None:
    """Take ImageJ's metadata. Values are intensities, whatever their colours."""
    stored.flavour, stored.description = "imagej", str(known.get("Info", ""))
    adopt_sizes(stored, known, page)
    if "Z" in stored.axes and "Z" not in stored.sizes and known.get("unit"):
        # ImageJ leaves out a spacing of 1.
        stored.set_size("Z", 1, _unescaped(known.get("zunit", known["unit"])))
    for axis in "XYZ":
        size, unit = stored.sizes.get(axis, (1, ""))
        if shift := known.get(f"{axis.lower()}origin"):
            stored.origin[axis] = -shift * size, unit
    rest = {k: v for k, v in known.items() if not _INTERPRETED.fullmatch(k)}
    calibrated = _calibrate(stored, known, rest)

    count = stored.length("C")
    luts = _listed(known.get("LUTs", []))
    if not luts and page.colormap is not None and page.colormap.shape == (3, 256):
        luts = [_eight_bits(page.colormap)] * count
    elif not luts and page.photometric == PHOTOMETRIC.MINISWHITE:
        luts = [ChannelInfo().table()[:, ::-1]] * count
    limits = known.get("Ranges") or [known.get("min"), known.get("max")] * count
    windows: Any = (
        [] if None in limits else np.sort(calibrated(np.reshape(limits, (-1, 2))))
    )
    names = _listed(rest.get("Labels", []))
    if len(names) == count > 1 and set(stored.axes) <= set("CYXS"):
        del rest["Labels"]
    elif count == 1 or names != names[:count] * (len(names) // count):
        names = []
    stored.channels = [
        replace(
            ChannelInfo.shown_by(luts[at]) if at < len(luts) else ChannelInfo(),
            name=names[at] if at < len(names) else "",
            window=tuple(map(float, windows[at])) if at < len(windows) else None,
        )
        for at in range(count)
    ]
    if rest.get("mode") == ("grayscale" if count == 1 or not luts else "composite"):
        del rest["mode"]  # It follows from the channels.
    if rest:
        stored.extras[Fact.IMAGEJ] = rest


def adopt_sizes(stored: Stored, known: dict[str, Any], page: TiffPage) -> None:
    """Take the sizes, which scripts also put in tifffile's JSON under these keys."""
    unit = _unescaped(known.get("unit", ""))
    if unit and ("ImageJ" in known or page.resolutionunit == 1):
        tags.adopt_resolution(stored, page, unit, _unescaped(known.get("yunit", unit)))
    for axis, (key, unit_key) in _STEPS.items():
        own = known.get(unit_key, "s" if axis == "T" else unit)
        stored.set_size(axis, known.get(key), _unescaped(own))


def adopt_palette(stored: Stored, colormap: np.ndarray) -> None:
    """Take a palette as a way to show intensities, unless it is in no order."""
    if colormap.shape != (3, 256):
        picks = np.linspace(0, colormap.shape[1] - 1, 256).astype(int)
        colormap = colormap[:, picks]
    lut = _eight_bits(colormap)
    if "C" not in stored.axes:
        stored.channels = [ChannelInfo.shown_by(lut)]
    used = np.trim_zeros(np.abs(np.diff(lut.astype(int))).max(axis=0), "b")
    if len(used) and np.median(used) > _JUMP:
        stored.not_light = (
            "Its values are indices into a table of unordered colours. Convert it to "
            "RGB, or give it a grey lookup table if they are intensities."
        )


def _calibrate(
    stored: Stored, known: dict[str, Any], rest: dict[str, Any]
) -> Callable[[np.ndarray], np.ndarray]:
    """Decode the values. Return the function, for the display ranges."""
    kind, dtype = known.get("cf", _UNCALIBRATED), stored.data.dtype
    # ImageJ holds signed values 32768 higher, and calibrates only 8 and 16-bit grey.
    shift = 32768 * (dtype == np.int16)
    if dtype.kind not in "iu" or dtype.itemsize > 2 or "S" in stored.axes:
        return np.asarray
    if kind == _UNCALIBRATED:
        return lambda held: held - shift
    terms = [float(known[key]) for at in range(9) if (key := f"c{at}") in known]
    if kind == _DENSITY or re.search(r"\bO\.?D\b|(?i:density)", str(rest.get("vunit"))):
        rest.pop("vunit", None)  # The stored values are the light that came through.
        stored.extras["the calibration to optical density"] = None
        return lambda held: held - shift
    if kind not in _FUNCTIONS or len(terms) < 2:
        stored.not_light = (
            f"Its values are calibrated by ImageJ's function number {kind}, so it is "
            "unknown what is light. In ImageJ, convert it to 32-bit if the calibrated "
            "values are, or else remove the calibration."
        )
        return np.asarray

    def calibrated(held: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = _FUNCTIONS[kind](held.astype(float), terms)
        return values.clip(0) if known.get("zeroclip") else values

    table = calibrated(np.arange(256**dtype.itemsize))
    with np.errstate(all="ignore"):
        exact = (
            candidate
            for candidate in (dtype, np.int16)
            if (table.astype(candidate) == table).all()
        )
        table = np.roll(table.astype(next(exact, np.float32)), shift)
    stored.data = pointwise(partial(np.ndarray.__getitem__, table), stored.data)
    if rest.get("vunit") == "Gray Value":
        del rest["vunit"]
    return calibrated


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _eight_bits(colormap: np.ndarray) -> np.ndarray:
    return (colormap >> 8 if colormap.max() > 255 else colormap).astype(np.uint8)


def _unescaped(text: Any) -> str:
    return re.sub(
        r"\\u([0-9a-fA-F]{4})", lambda match: chr(int(match[1], 16)), str(text)
    )


def _escaped(text: str) -> str:
    """Make text fit on one line of the description, which is ASCII."""
    text = {"µm": "um", "Å": "angstrom"}.get(units.symbol(text), text)
    return re.sub("[^ -~]", lambda match: f"\\u{ord(match[0]):04X}", text)


def can_hold(stored: Stored) -> bool:
    """Whether ImageJ's own format has an image's type and axes."""
    types = ["uint8"] if "S" in stored.axes else ["uint8", "uint16", "int16", "float32"]
    layout = re.fullmatch("T?Z?C?YXS?", stored.axes) is not None
    return layout and stored.data.dtype in types and stored.length("S") in (1, 3, 4)


def size_keys(stored: Stored) -> dict[str, Any]:
    """Return the description's keys for the units and for the steps between planes."""
    unit = stored.sizes.get("X", (1, ""))[1]
    keys: dict[str, Any] = {"unit": _escaped(unit)} if unit else {}
    for axis, (key, unit_key) in _STEPS.items():
        if axis in stored.sizes:
            keys[key], own = stored.sizes[axis]
            if own != (unit if axis == "Z" else "s"):
                keys[unit_key] = _escaped(own or "pixel")
    return keys


def options(stored: Stored) -> tuple[dict[str, Any], set[str]]:
    """Return tifffile's keywords for an ImageJ file, and the facts that they keep."""
    sizes = dict(stored.sizes)
    width, unit = sizes.get("X", (1.0, ""))
    if not 1e-4 < width < 1e4 and (length := stored.micrometres("X")):
        # The resolution is a ratio of integers, which holds few digits of such a size.
        width, unit = (length, "µm") if length > 1e-2 else (length * 1e3, "nm")
    height = units.converted(sizes.get("Y"), unit) or sizes.get("Y", (1.0,))[0]
    sizes |= {"X": (width, unit), "Y": (height, unit)}
    keys = {
        key: _escaped(value) if isinstance(value, str) and key.islower() else value
        for key, value in stored.extras.get(Fact.IMAGEJ, {}).items()
    }
    keys |= size_keys(replace(stored, sizes=sizes))
    keys |= {"axes": stored.axes, "Info": stored.described()}
    shifts = {
        f"{axis.lower()}origin": units.converted(place, sizes.get(axis, (1, ""))[1])
        for axis, place in stored.origin.items()
        if place[0]
    }
    placed = None not in shifts.values() and "torigin" not in shifts
    for key, shift in shifts.items() if placed else ():
        keys[key] = -(shift or 0) / sizes.get(key[0].upper(), (1,))[0]

    chosen: dict[str, Any] = {
        "resolution": (1 / width, 1 / height),
        "resolutionunit": "NONE",
    }
    chosen |= {"metadata": keys} | _display(stored, keys)
    return chosen, {*KEPT, *[Fact.POSITION] * placed}


def _display(stored: Stored, keys: dict[str, Any]) -> dict[str, Any]:
    """Add how channels are shown to `keys`. Return the colour map of a lone one."""
    channels = stored.channels
    if any(channel.name for channel in channels):
        planes = stored.length("T") * stored.length("Z")
        keys.setdefault("Labels", [channel.name for channel in channels] * planes)
    if channels and all(channel.window for channel in channels):
        held = np.array([channel.window for channel in channels], float)
        held += 32768 * (stored.data.dtype == np.int16)
        keys["min"], keys["max"] = held[0].tolist()
        if len(channels) > 1:
            keys["Ranges"] = tuple(held.ravel().tolist())
    if "S" in stored.axes or not any(
        channel.colour or channel.lut is not None for channel in channels
    ):
        return {}
    luts = [channel.table() for channel in channels]
    if len(luts) == 1:
        return {"colormap": luts[0].astype(np.uint16) * 257, "photometric": None}
    keys["LUTs"] = luts
    keys.setdefault("mode", "composite")
    return {}
