"""Write a TIFF in the flavour that the image came in, where that can hold it."""

import json
from collections.abc import Iterable, Iterator
from itertools import chain
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import tifffile

from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import is_lazy
from napari_aniso_osmosis.numerics.threads import checkpoint

from .. import pyramid, record
from ..axes import lettered, ordered, unnamed_as_usual
from ..stored import Fact, Stored
from . import imagej, tags

_LETTERS = {
    name: code
    for code, name in tifffile.TIFF.AXES_NAMES.items()
    if code not in "TZCYXS"
}
_TILE = 512
_READ_AT_ONCE = 16  # tiles along a row
_CLASSIC_BYTES = 2**32 - 2**26  # above this, only BigTIFF will do


def write(path: Path, images: Iterator[Stored]) -> set[str]:
    """Write one series for each image. Return the facts that the file lacks."""
    first = next(images)
    # What comes after the first of several is not known yet.
    big = bool(first.series) or first.data.nbytes > _CLASSIC_BYTES
    # ImageJ reads no tiles, so each of its planes is written in one piece.
    plane = prod(map(first.length, "YXS")) * first.data.dtype.itemsize
    whole = not is_lazy(first.data) or 2 * plane < memory.available()
    if first.flavour == "imagej" and imagej.can_hold(first) and whole and not big:
        options, kept = imagej.options(first)
        with tifffile.TiffWriter(path, imagej=True) as file:
            _write_series(file, path.parent, first, options, tiled=False)
        return first.lost(*kept, *tags.KEPT)
    if first.flavour in ("ome", "imagej"):
        big = big or 1.5 * first.data.nbytes > _CLASSIC_BYTES  # with its pyramid
        return _write_ome(path, chain([first], images), big)
    lost = set()
    with tifffile.TiffWriter(path, bigtiff=big, ome=False) as file:
        for stored in chain([first], images):
            known = stored.extras.get(Fact.ATTRIBUTES, {}) | record.of(stored)
            known |= {"axes": lettered(stored, _LETTERS), "Info": stored.settings}
            known = json.loads(json.dumps(known | imagej.size_keys(stored)))
            known.pop("shape", None)
            options = tags.resolution(stored) | {"metadata": known}
            _write_series(file, path.parent, stored, options)
            lost |= stored.lost(
                *record.KEPT, *tags.KEPT, Fact.ATTRIBUTES, Fact.PREMULTIPLIED
            )
    return lost


def _write_ome(path: Path, images: Iterable[Stored], big: bool) -> set[str]:
    from .. import ome

    document, lost = ome.Document(), set()
    with tifffile.TiffWriter(path, bigtiff=big, ome=False) as file:
        for number, stored in enumerate(images):
            last = ("Y", "X", "S") if stored.axes[-1] == "S" else ("S", "Y", "X")
            stored = ordered(unnamed_as_usual(stored), "TZCQ", *last)
            kept = document.add(stored, in_tiff=True)
            options = tags.resolution(stored) | {"metadata": None}
            options["description"] = None if number else "OME-XML will be here"
            count = pyramid.level_count(stored)
            _write_series(file, path.parent, stored, options, count)
            lost |= stored.lost(*kept, *tags.KEPT, Fact.PYRAMID, Fact.PREMULTIPLIED)
    xml, dropped = document.xml()
    tifffile.tiffcomment(path, xml)
    return lost | dropped


def _write_series(
    file: tifffile.TiffWriter,
    scratch: Path,
    stored: Stored,
    options: dict[str, Any],
    levels: int = 1,
    *,
    tiled: bool = True,
) -> None:
    axes, samples = stored.axes, stored.length("S")
    shared: dict[str, Any] = {
        "photometric": "rgb" if samples - stored.alpha == 3 else "minisblack"
    }
    if samples > 1:
        shared["planarconfig"] = "contig" if axes[-1] == "S" else "separate"
    if stored.alpha and samples > 1:
        alpha = "assocalpha" if Fact.PREMULTIPLIED in stored.extras else "unassalpha"
        others = samples - (4 if shared["photometric"] == "rgb" else 2)
        shared["extrasamples"] = [*["unspecified"] * others, alpha]
    options = options | {"extratags": tags.extra_tags(stored), "subifds": levels - 1}
    with TemporaryDirectory(dir=scratch) as folder:
        for data in _levels(stored, levels, folder):
            stack_ndim = data.ndim - 2 - (axes[-1] == "S")
            if is_lazy(data) or levels > 1:
                options |= {"shape": data.shape, "dtype": data.dtype}
                if tiled:
                    options["tile"] = _TILE, _TILE
                data = (_tiles if tiled else _planes)(data, stack_ndim)
            file.write(data, **shared | options)
            options = {"subfiletype": 1, "metadata": None}


def _levels(stored: Stored, count: int, folder: str) -> Iterator[Any]:
    """Yield each level in memory, or else in a scratch Zarr.

    TIFF wants its tiles in order. Asking Dask for them so would solve a shadow again
    for each row of tiles that it meets.
    """
    data = stored.data
    if is_lazy(data) and not memory.is_plentiful(2 * data.nbytes):
        arrays = [
            pyramid.empty_level(Path(folder, str(level)), stored, shape)
            for level, shape in enumerate(pyramid.level_shapes(stored, count))
        ]
        pyramid.fill_levels(stored, arrays)
        yield from arrays
        return
    yield (data := np.asarray(data))
    for _ in range(1, count):
        yield (data := pyramid.halved(data, stored.axes))


def _planes(data: Any, stack_ndim: int) -> Iterator[np.ndarray]:
    for plane in np.ndindex(data.shape[:stack_ndim]):
        checkpoint()
        yield data[*plane, ...]


def _tiles(data: Any, stack_ndim: int) -> Iterator[np.ndarray]:
    (height, width), wide = data.shape[stack_ndim:][:2], _READ_AT_ONCE * _TILE
    for plane in np.ndindex(data.shape[:stack_ndim]):
        for top in range(0, height, _TILE):
            for start in range(0, width, wide):
                checkpoint()
                row = data[*plane, top : top + _TILE, start : start + wide]
                for left in range(0, row.shape[1], _TILE):
                    yield row[:, left : left + _TILE]
