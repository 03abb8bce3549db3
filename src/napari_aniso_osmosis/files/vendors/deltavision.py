"""DeltaVision's DV. The library mrc reads the header, and the pixels follow it."""

from pathlib import Path
from typing import Any

import mrc
import numpy as np

from ..lazy import Raw
from ..stored import ChannelInfo, Colour, Stored

_HEADER_BYTES = 1024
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
    with mrc.DVFile(path) as file:
        header, sizes, dtype = file.hdr, file.sizes, file.dtype
    pixels = Raw(
        path,
        _HEADER_BYTES + header.ext_hdr_len,
        tuple(sizes.values()),
        dtype,
        "".join(sizes),
    )
    facts = _plane_facts(path, header, sizes, dtype)
    positions = _position_count(facts, header)
    strides = dict(zip(sizes, pixels.steps, strict=True))
    first_bytes = pixels.offset + strides["T"] * np.arange(positions)
    strides["T"] *= positions  # The stage visits all positions at each time.
    sizes |= {"T": sizes["T"] // positions}
    axes = "".join(axis for axis in "TCZYX" if sizes[axis] > 1 or axis in "YX")
    shape, steps = (tuple(known[axis] for axis in axes) for known in (sizes, strides))
    images = []
    for position, offset in enumerate(first_bytes.tolist()):
        images.append(Stored(Raw(path, offset, shape, dtype, axes, steps), axes))
        _describe(images[-1], header, facts[position::positions])
    return images


def _plane_facts(
    path: Path, header: Any, sizes: dict[str, int], dtype: np.dtype
) -> np.ndarray:
    """Return the extended header's (time, float) values, of each time's first plane."""
    width, stack = header.n_ints + header.n_floats, tuple(sizes.values())[:3]
    count = width * int(np.prod(stack))
    if header.n_floats <= max(_STAGE.values()) or header.ext_hdr_len < 4 * count:
        return np.zeros((0, 0))
    order = ">" if dtype.byteorder == ">" else "<"
    floats = np.fromfile(path, f"{order}f4", count, offset=_HEADER_BYTES)
    floats = np.moveaxis(floats.reshape(*stack, width), list(sizes).index("T"), 0)
    return floats[:, 0, 0, header.n_ints :].astype(float)


def _position_count(facts: np.ndarray, header: Any) -> int:
    """Return how many places the stage visits in turn. DV stores them as times."""
    if not (len(facts) and header.dx > 0):
        return 1
    places = facts[:, [_STAGE["X"], _STAGE["Y"]]]
    near = _OTHER_FIELD * header.dx * min(header.width, header.height)
    returns = np.flatnonzero(abs(places - places[0]).max(axis=1) < near)
    count = int(returns[1]) if len(returns) > 1 else len(places)
    return count if len(places) % count == 0 else 1


def _describe(stored: Stored, header: Any, facts: np.ndarray) -> None:
    for axis, size in zip("XYZ", (header.dx, header.dy, header.dz), strict=True):
        if axis in stored.axes:
            stored.set_size(axis, float(f"{size:.7g}"), "µm")
    waves = [getattr(header, f"wave{n + 1}", 0) for n in range(stored.length("C"))]
    if min(waves) > 0:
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
