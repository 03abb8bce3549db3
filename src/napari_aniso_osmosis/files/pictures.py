"""PNG and JPEG."""

import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from ..settings import PACKAGE
from .stored import Stored

_HEADER_BYTES = 33  # PNG's signature and its first chunk


def read(path: Path) -> Stored:
    """Read a picture. A palette is looked up."""
    with Image.open(path) as picture:
        if picture.format == "PNG":
            # Pillow would cut 16-bit colour down to 8 bits.
            data = imagecodecs.png_decode(path.read_bytes())
        else:
            data = np.asarray(
                picture if picture.mode == "L" else picture.convert("RGB")
            )
        stored = Stored(data, "YXS"[: data.ndim], settings=picture.info.get(PACKAGE))
        stored.flavour = "" if picture.format == "PNG" else "lossy"
        stored.alpha = data.shape[2:] in ((2,), (4,))
        for axis, dots in zip("XY", picture.info.get("dpi", ()), strict=False):
            if dots > 0 and picture.info.get("jfif_unit", picture.format == "PNG"):
                stored.sizes[axis] = 1 / float(dots), "inch"
    return stored


def write(path: Path, stored: Stored) -> None:
    """Write one plane of 8 or 16 bits as PNG."""
    chunks = b""
    if stored.settings:
        chunks += _chunk(b"tEXt", f"{PACKAGE}\0{stored.settings}".encode())
    per_metre = [round(1e6 / size) for a in "XY" if (size := stored.micrometres(a))]
    if len(per_metre) == 2 and 0 < min(per_metre) <= max(per_metre) < 2**31:
        chunks += _chunk(b"pHYs", struct.pack(">IIB", *per_metre, 1))
    data = np.asarray(stored.data)
    if "S" in stored.axes:
        data = np.moveaxis(data, stored.axes.index("S"), -1)
    data = data.reshape(data.shape[-2 - ("S" in stored.axes) :])
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(data)))
    path.write_bytes(encoded[:_HEADER_BYTES] + chunks + encoded[_HEADER_BYTES:])


def _chunk(kind: bytes, content: bytes) -> bytes:
    check = zlib.crc32(kind + content)
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", check)
