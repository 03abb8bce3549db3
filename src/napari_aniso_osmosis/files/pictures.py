"""PNG and JPEG."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, JpegImagePlugin, PngImagePlugin

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.numerics import memory

from .stored import Fact, Refused, Stored

_HEADER_BYTES = 33  # PNG's signature and its first chunk
_LONGEST_SIDE = 1_000_000  # that libpng takes
_ORIENTATION = 274  # EXIF's tag
# `Image.open` refuses by a fixed number of pixels. Here the free memory decides.
_SIGNATURES: dict[bytes, Any] = {
    b"\x89PN": PngImagePlugin.PngImageFile,
    b"\xff\xd8\xff": JpegImagePlugin.JpegImageFile,
}
_BYTES_PER_PIXEL = {0: 1, 2: 3, 3: 4, 4: 2, 6: 4}  # by PNG's colour type, at 8 bits


def read(path: Path) -> list[Stored]:
    """Read a picture, or all frames of an animated PNG. A palette is looked up."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    with _SIGNATURES.get(header[:3], Image.open)(path) as picture:
        is_png, frames = picture.format == "PNG", getattr(picture, "n_frames", 1)
        depth = _BYTES_PER_PIXEL[header[25]] * (1 + header[24] // 16) if is_png else 4
        memory.require(
            2 * frames * depth * picture.width * picture.height,
            f"Reading {picture.height} x {picture.width} pixels at once",
            "Convert it to a tiled TIFF or a Zarr, which are read in parts.",
        )
        if is_png:  # Pillow would cut 16-bit colour down to 8 bits.
            decode = imagecodecs.apng_decode if frames > 1 else imagecodecs.png_decode
            data = decode(path.read_bytes())
            if picture.mode == "P" and data.shape[-1] == 3 and _is_grey(picture):
                data = data[..., 0]
        elif frames > 1 or picture.mode.startswith(("I", "F")):
            raise Refused(f"It is a {picture.format} file. Give it that ending.")
        else:
            data = np.asarray(
                picture if picture.mode == "L" else picture.convert("RGB")
            )
        stored = Stored(data, ("T" * (frames > 1) + "YXS")[: data.ndim])
        stored.flavour = "" if is_png else "lossy"
        stored.alpha = stored.length("S") in (2, 4)
        _adopt(stored, dict(picture.info), is_png=is_png)
        if picture.mode == "CMYK":  # The profile was that of the inks.
            stored.extras.pop(Fact.PROFILE, None)
    return [stored]


def _is_grey(picture: Image.Image) -> bool:
    """Whether a palette has only greys."""
    colours = np.reshape(picture.getpalette() or [], (-1, 3))
    return bool((colours == colours[:, :1]).all())


def _adopt(stored: Stored, info: dict[Any, Any], *, is_png: bool) -> None:
    stored.settings = info.pop(PACKAGE, None)
    exif = Image.Exif()
    exif.load(info.get("exif", b""))
    # With no resolution in a JPEG's header or EXIF, Pillow makes up 72 dpi.
    if is_png or info.get("jfif_unit") or {282, 296} <= set(exif):
        for axis, dots in zip("XY", info.get("dpi", ()), strict=False):
            stored.set_size(axis, float(dots) and 1 / float(dots), "inch")
    comment = info.pop("Description", None) or info.pop("comment", b"")
    is_text = isinstance(comment, str)
    stored.description = str(comment) if is_text else comment.decode(errors="replace")
    extras = {
        Fact.ORIENTATION: exif.get(_ORIENTATION) in range(2, 9) and exif[_ORIENTATION],
        Fact.EXIF: set(exif) - {_ORIENTATION} and info["exif"],
        Fact.PROFILE: info.get("icc_profile"),
        Fact.TEXT: is_png
        and {k: str(v) for k, v in info.items() if isinstance(v, str)},
    }
    stored.extras = {fact: value for fact, value in extras.items() if value}
    if "mp" in info:
        stored.extras["the JPEG's further pictures"] = None


def check(stored: Stored, dtype: np.dtype) -> None:
    """Refuse a result that a PNG cannot hold, or that is too large to encode."""
    height, width, samples = map(stored.length, "YXS")
    if stored.series or stored.data.size > height * width * min(samples, 4):
        what = "several images" if stored.series else f"the axes {stored.axes}"
        raise ValueError(f"A PNG holds one plane, not {what}. Write TIFF or Zarr.")
    if max(height, width) > _LONGEST_SIDE:
        raise ValueError(
            f"A PNG's side is at most {_LONGEST_SIDE} pixels. Write TIFF or Zarr."
        )
    memory.require(
        3 * stored.data.size * dtype.itemsize,
        f"Writing a PNG of {height} x {width} pixels",
        "Write TIFF or Zarr, which are written in parts.",
    )


def write(path: Path, images: Iterator[Stored]) -> set[str]:
    """Write one plane of 8 or 16 bits as PNG. Return the facts that it lacks."""
    stored = next(images)
    extras, chunks = stored.extras, []
    kept = [Fact.DESCRIPTION, Fact.TEXT, Fact.PROFILE, Fact.EXIF, Fact.ORIENTATION]
    if stored.settings:
        chunks.append((b"tEXt", f"{PACKAGE}\0{stored.settings}".encode()))
    texts = extras.get(Fact.TEXT, {}) | {"Description": stored.description}
    for key, text in texts.items():
        if text:
            content = text.encode(errors="replace")
            chunks.append((b"iTXt", key.encode("latin-1") + bytes(5) + content))
    per_metre = [round(1e6 / size) for a in "XY" if (size := stored.micrometres(a))]
    if len(per_metre) == 2 and 0 < min(per_metre) <= max(per_metre) < 2**31:
        chunks.append((b"pHYs", struct.pack(">IIB", *per_metre, 1)))
        kept.append(Fact.PIXEL_SIZE)
    if Fact.PROFILE in extras:
        chunks.append((b"iCCP", b"ICC\0\0" + zlib.compress(extras[Fact.PROFILE])))
    if Fact.EXIF in extras or Fact.ORIENTATION in extras:
        turned = Image.Exif()
        turned[_ORIENTATION] = extras.get(Fact.ORIENTATION, 1)
        exif = extras.get(Fact.EXIF) or turned.tobytes()
        chunks.append((b"eXIf", exif.removeprefix(b"Exif\0\0")))

    data = np.asarray(stored.data)
    data = data[tuple(slice(None) if axis in "YXS" else 0 for axis in stored.axes)]
    if "S" in stored.axes:
        data = np.moveaxis(data, [a for a in stored.axes if a in "YXS"].index("S"), -1)
    encoded = memoryview(imagecodecs.png_encode(np.ascontiguousarray(data)))
    with path.open("wb") as file:
        file.write(encoded[:_HEADER_BYTES])
        for kind, content in chunks:
            file.write(struct.pack(">I", len(content)) + kind + content)
            file.write(struct.pack(">I", zlib.crc32(kind + content)))
        file.write(encoded[_HEADER_BYTES:])
    return stored.lost(*kept)
