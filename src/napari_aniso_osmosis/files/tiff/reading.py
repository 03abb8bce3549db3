"""Find every image in a TIFF. Where tifffile would fill in or leave out, refuse."""

import json
import logging
import re
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPageSeries

from napari_aniso_osmosis.numerics.arrays import Array
from napari_aniso_osmosis.numerics.threads import thread_limit

from .. import lazy, record
from ..stored import Refused, Stored
from . import imagej, instruments, linked, photometric, tags

_DAMAGE = re.compile(
    "corrupted file|invalid page offset|frames are missing|is missing|are zeroed"
    "|failed to read .*files"
)
_PREVIEW = re.compile("(thumbnail|label|macro|overview|preview)( image)?", re.I)
_PREVIEW_SHARE = 1 / 16  # of the largest plane's pixels, if nothing else marks it
_PLAIN = "shaped", "generic", "uniform"

_damage: ContextVar[list[str] | None] = ContextVar("damage", default=None)


def read(path: Path) -> list[Stored]:
    """Read all series but previews, lazily if they are large."""
    with _refusing_damage(), ExitStack() as files:
        links = linked.follow(path)
        if missing := sorted(file.name for file in links.files if not file.exists()):
            raise Refused(
                f"It is one of several files, and {len(missing)} of them cannot be "
                f"found, such as {missing[0]}. Put them all in one folder."
            )
        described = files.enter_context(TiffFile(links.first, omexml=links.xml))
        file, notes = described, []
        if links.absent:
            notes.append(
                f"It names {links.absent} more series, whose files are missing."
            )
        if _has_more_pages(described):
            file = files.enter_context(
                TiffFile(path, is_ome=False, is_imagej=False, is_shaped=False)
            )
            notes.append(
                "Its metadata leave out some pages, so all were read in a row."
            )
        series = _without_previews(file.series)
        at_once = lazy.fits(sum(map(photometric.decoded_bytes, series)))
        groups = [series] if _were_appended(series) else [[single] for single in series]
        images = [_image(group, at_once) for group in groups]
        for stored, (first, *_) in zip(images, groups, strict=True):
            stored.notes += notes
            _describe(stored, first, described)
            if len(series) < len(file.series):
                stored.extras["the previews"] = None
        if links.xml:
            _describe_by_ome(images, series, file, links.xml)
        elif described.is_ome:
            images[0].flavour = "ome"
            images[0].notes.append("The file with its OME metadata is missing.")
    return images


def _intercept_damage(entry: logging.LogRecord) -> bool:
    """Keep back what tifffile logs about a damaged file, if this thread is ours."""
    if (damage := _damage.get()) is None:
        return True
    if _DAMAGE.search(text := entry.getMessage()):
        damage.append(text)
    return not damage


logging.getLogger("tifffile").addFilter(_intercept_damage)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Raise where tifffile would only log, and return what is left of a cut file."""
    damage: list[str] = []
    token = _damage.set(damage)
    try:
        yield
    finally:
        _damage.reset(token)
    if damage:
        raise ValueError("planes are missing from it")


def _has_more_pages(file: TiffFile) -> bool:
    """Whether planes were appended that the first page's metadata do not know of."""
    if file.series[0].kind not in ("ome", "imagej"):
        return False
    known = sum(series.size // series.keyframe.size for series in file.series)
    first = file.pages.first
    if len(file.pages) <= known or any(series.is_multifile for series in file.series):
        return False
    last = file.pages[-1].aspage()
    return last.shape == first.shape and not (last.is_reduced or last.is_mask)


def _without_previews(series: list[TiffPageSeries]) -> list[TiffPageSeries]:
    def pixels(candidate: TiffPageSeries) -> int:
        return candidate.keyframe.imagelength * candidate.keyframe.imagewidth

    def is_preview(candidate: TiffPageSeries) -> bool:
        page = candidate.keyframe
        tiny = pixels(candidate) <= _PREVIEW_SHARE * max(map(pixels, series))
        return bool(
            page.is_reduced
            or page.is_mask
            or _PREVIEW.fullmatch(candidate.name)
            or (
                tiny
                and candidate.kind != "ome"
                and candidate.size == page.size
                and candidate is not series[0]
            )
        )

    if len(series) > 1 and all(other.shape == series[0].shape for other in series):
        return [
            candidate for candidate in series if not candidate.keyframe.is_mask
        ] or series
    return [candidate for candidate in series if not is_preview(candidate)] or series


def _were_appended(series: list[TiffPageSeries]) -> bool:
    """Whether each call that wrote a frame has left a series of its own."""
    layouts = {
        (frame.shape, frame.dtype, frame.axes, frame.name, frame.keyframe.photometric)
        for frame in series
    }
    return len(layouts) == 1 and series[0].kind in _PLAIN


def _image(group: list[TiffPageSeries], at_once: bool) -> Stored:
    series = group[0]
    letters = "Q" * (len(group) > 1) + series.axes
    parts = [_pixels(member, at_once) for member in group]
    data = np.stack(parts) if len(parts) > 1 else parts[0]
    stored = Stored(data, _known(letters), levels=len(series.levels))
    names = tifffile.TIFF.AXES_NAMES | {"Q": "", "I": ""}
    if series.kind == "lsm":
        names["P"] = "position"
    stored.other_axes = tuple(
        names.get(letter, letter) for letter in letters if _known(letter) == "Q"
    )
    return stored


def _known(letters: str) -> str:
    return re.sub("[^TZCYXS]", "Q", letters)


def _pixels(series: TiffPageSeries, at_once: bool) -> Array:
    if series.kind not in (*_PLAIN, "imagej") and any(
        page is None for page in series.pages
    ):
        raise ValueError("planes are missing from it")
    if at_once:
        return series.asarray(maxworkers=thread_limit())
    axes, file = _known(series.axes), series.keyframe.parent
    source: Any
    if series.dataoffset and not series.transform and not series.is_multifile:
        if series.dataoffset + series.nbytes > file.filehandle.size:
            raise ValueError("its end is missing")
        stored_as = series.dtype.newbyteorder(file.byteorder)
        path = Path(file.filehandle.path)
        source = lazy.Raw(path, series.dataoffset, series.shape, stored_as, axes)
    else:
        import zarr

        source = zarr.open_array(store := series.aszarr(level=0), mode="r")
        weakref.finalize(source, store.close)  # Reading opens the file again.
    return lazy.in_chunks(source, axes)


def _describe(stored: Stored, series: TiffPageSeries, file: TiffFile) -> None:
    """Fill in the metadata. What is more specific comes later, and prevails."""
    page = series.keyframe
    tags.adopt(stored, page)
    photometric.decode(stored, page, file)
    if file.is_imagej:
        imagej.adopt(stored, file.imagej_metadata or {}, page)
    elif series.kind == "shaped":
        text = page.shaped_description or ""
        known = json.loads(text) if text.startswith("{") else {}
        imagej.adopt_sizes(stored, known, page)
        record.adopt(stored, known)
        stored.name = stored.name or series.name
        tags.keep_json(stored, known)
        if stored.alpha and stored.axes.endswith("SYX") and "axes" not in known:
            stored.alpha = _is_mostly_opaque(stored)
    instruments.adopt(stored, file)


def _is_mostly_opaque(stored: Stored) -> bool:
    """Tell alpha from a fourth channel, which tifffile by default marks as alpha."""
    last = stored.data[(0,) * (stored.data.ndim - 3)][-1]
    middle = (slice(max(n // 2 - 128, 0), n // 2 + 128) for n in last.shape)
    values = np.asarray(last[*middle])
    opaque = np.iinfo(values.dtype).max if values.dtype.kind in "iu" else 1
    return bool(np.isin(values, (0, opaque)).mean() > 0.5 and (values == opaque).any())


def _describe_by_ome(
    images: list[Stored], series: list[TiffPageSeries], file: TiffFile, xml: str
) -> None:
    from .. import ome

    document, whole = ome.parse(xml)
    listed = [image for image in document.images if image.pixels.tiff_data_blocks]
    laid_out = series[0].kind == "ome"
    if laid_out and len(listed) != len(file.series):
        raise ValueError("some of its series are missing from it")
    numbers = {
        id(listed_series): number for number, listed_series in enumerate(file.series)
    }
    for stored, own_series in zip(images, series, strict=False):
        if (number := numbers[id(own_series)] if laid_out else 0) < len(
            document.images
        ):
            image = (listed or document.images)[number]
            # OME's sizes prevail over those of the tags, which are rounded or made up.
            from_tags, stored.sizes, stored.origin = stored.sizes, {}, {}
            source = ome.Source(document, image, stored.axes if laid_out else "")
            ome.adopt(stored, source, whole=whole)
            stored.sizes = from_tags | stored.sizes
        stored.flavour = "ome"
