"""MRC, the format of electron microscopy, through mrcfile from the "vendors" extra."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.quiet import ignoring_warnings
from napari_aniso_osmosis.numerics.threads import checkpoint

from . import lazy, units
from .extra import needing_extra
from .stored import Fact, Refused, Stored

SUFFIXES = ".mrc", ".mrcs", ".st", ".ali", ".rec"
_HEADER_BYTES = 1024
_IMOD_STAMP = 1146047817
# What a result takes from its input's header. The rest follows from its pixels.
_COPIED = [
    "nxstart",
    "nystart",
    "nzstart",
    "cellb",
    "mapc",
    "mapr",
    "maps",
    "origin",
    "exttyp",
    "nlabl",
    "label",
]
_NO_RECORD = "the record of the correction"


def read(path: Path) -> list[Stored]:
    """Read an image, a stack or a volume, with its rows in their stored order."""
    with needing_extra("Reading MRC"):
        import mrcfile

    # Many programs leave out the format's marks. One with no pixels is refused below.
    with ignoring_warnings(), mrcfile.mmap(path, permissive=True) as file:
        if file.data is None:
            raise ValueError("its header does not fit its pixels")
        header, shape, dtype = file.header.copy(), file.data.shape, file.data.dtype
        extended = np.array(file.extended_header)
        is_stack = file.is_image_stack()
    if dtype.kind == "c":
        raise Refused("It holds a Fourier transform. Give the image itself.")
    if dtype == np.int8 and _has_unsigned_bytes(header):
        dtype = np.dtype(np.uint8)
    axes = "QZYX"[-len(shape) :]
    raw = lazy.Raw(path, _HEADER_BYTES + int(header.nsymbt), shape, dtype, axes)
    fits = lazy.fits(lazy.byte_count(raw))
    stored = Stored(raw[...] if fits else lazy.in_chunks(raw, axes), axes)
    stored.extras[Fact.MRC] = header, extended
    for axis, own in _crystal_axes(header).items():
        # In a stack of images, the cell's depth means nothing.
        if axis in axes and header[f"m{own}"] and not (axis == "Z" and is_stack):
            size = float(header.cella[own]) / int(header[f"m{own}"])
            stored.set_size(axis, float(f"{size:.7g}"), "Å")
    return [stored]


def _has_unsigned_bytes(header: Any) -> bool:
    """Whether IMOD wrote the file, and did not flag its bytes as signed."""
    stamp, flags = np.frombuffer(header.tobytes(), header.nx.dtype, 2, offset=152)
    return bool(stamp == _IMOD_STAMP and not flags & 1)


def _crystal_axes(header: Any) -> dict[str, str]:
    """Return the header's axis, x, y or z, for our columns, rows and planes."""
    order = [int(header[name]) for name in ("mapc", "mapr", "maps")]
    order = order if sorted(order) == [1, 2, 3] else [1, 2, 3]
    return {axis: "xyz"[own - 1] for axis, own in zip("XYZ", order, strict=True)}


def check(stored: Stored) -> None:
    """Raise an error if MRC cannot hold an image."""
    with needing_extra("Writing MRC"):
        import mrcfile  # noqa: F401

    if not stored.axes.endswith("YX") or len(stored.axes) > 4 or "C" in stored.axes:
        raise ValueError(
            "An MRC file holds no colours or channels, and at most four axes. Write a "
            "TIFF or Zarr."
        )


def write(path: Path, images: Iterator[Stored]) -> set[str]:
    """Write one image, a plane at a time. Return the facts that the file lacks."""
    check(stored := next(images))
    import mrcfile

    data, (old_header, extended) = (
        stored.data,
        stored.extras.get(Fact.MRC, (None, None)),
    )
    modes = {"int8": 0, "int16": 1, "uint8": 6, "uint16": 6}
    mode = modes.get(data.dtype.name, 2)
    with mrcfile.new_mmap(
        path, data.shape, mode, overwrite=True, extended_header=extended
    ) as file:
        if old_header is not None:
            for name in _COPIED:
                file.header[name] = old_header[name]
            # Older programs describe their extended header in these bytes.
            file.header.extra2 = old_header.extra2.tobytes()[:20].ljust(84, b"\0")
        is_stack = (
            old_header.ispg == 0 if old_header is not None else "Z" not in stored.axes
        )
        if data.ndim == 3 and is_stack:
            file.set_image_stack()
        _fill(file, data)
        kept = ""
        for axis, own in _crystal_axes(file.header).items():
            if size := units.converted(stored.sizes.get(axis), "Å"):
                file.header.cella[own] = size * file.header[f"m{own}"]
                kept += axis
            elif old_header is not None:
                file.header.cella[own] = old_header.cella[own]
    lost = stored.lost(Fact.MRC, *stored.size_facts(kept))
    lost |= {"double precision"} if data.dtype == np.float64 else set()
    return lost | ({_NO_RECORD} if stored.settings else set())


def _fill(file: Any, data: Any) -> None:
    """Copy the pixels, and give the header their range, mean and spread."""
    if not hasattr(data, "store"):
        file.data[...] = data
    else:
        data.store(file.data, lock=False, scheduler="synchronous")
    summaries = []
    for plane in file.data.reshape(-1, *data.shape[-2:]):
        checkpoint()
        mean = plane.mean(dtype=float)
        summaries.append((plane.min(), plane.max(), mean, plane.var(dtype=float)))
    lows, highs, means, variances = np.transpose(summaries)
    header = file.header
    header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), means.mean()
    header.rms = np.sqrt(variances.mean() + means.var())
