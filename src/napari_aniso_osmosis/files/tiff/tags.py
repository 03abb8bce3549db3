"""What a page's own tags say, and those of them that a result can carry."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, TiffPage, TiffTag

from .. import record
from ..stored import Fact, Stored

_SETTINGS = 65123  # from the range that is free for private use
_ORIENTATION, _PROFILE = 274, 34675
_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# These stay true of new pixels, and point to nothing else in the file.
_COPIED = {
    *(269, 271, 272, 285, 306, 315, 316, 700, 33432, 33723),  # names, dates, rights
    *(33550, 33922, 34264, 34735, 34736, 34737, 42113),  # GeoTIFF
    *(34118, 34680, 34682, 34683, 51023),  # electron microscopes' text
}
_FIRST_PRIVATE = 32768
_READ_ELSEWHERE = {_SETTINGS, _PROFILE, 32997, 32998, 50838, 50839, 50712}
_OWN_JSON = [
    "shape",
    "axes",
    "truncated",
    "name",
    "Info",
    "unit",
    "zunit",
    "tunit",
    "spacing",
    "finterval",
]
_OWN_DESCRIPTION = re.compile(r'ImageJ=|SCIFIO=|shape=|{.*"shape":|.*OME>\s*$', re.S)

KEPT = Fact.ORIENTATION, Fact.PROFILE, Fact.TAGS


def adopt(stored: Stored, page: TiffPage) -> None:
    """Take the settings, alpha, the resolution and the descriptive tags."""
    tags, extras = page.tags, stored.extras
    stored.settings = tags.valueof(_SETTINGS) or None
    stored.alpha = any(page.extrasamples[-1:])
    if EXTRASAMPLE.ASSOCALPHA in page.extrasamples[-1:]:
        extras[Fact.PREMULTIPLIED] = True
    unit = _UNITS.get(page.resolutionunit, "")
    adopt_resolution(stored, page, unit, unit)
    for axis in "XY":
        if (place := tags.valueof(f"{axis}Position")) and place[1]:
            stored.origin[axis] = place[0] / place[1], unit
    texts = page.description, page.description1
    stored.description = "\n".join(
        text for text in texts if text and not _OWN_DESCRIPTION.match(text)
    )
    if tags.valueof(_ORIENTATION) in range(2, 9):
        extras[Fact.ORIENTATION] = int(tags[_ORIENTATION].value)
    if _PROFILE in tags:
        extras[Fact.PROFILE] = _raw(tags[_PROFILE])
    if copied := [_portable(tag) for tag in tags.values() if tag.code in _COPIED]:
        extras[Fact.TAGS] = copied
    for tag in tags.values():
        if tag.code >= _FIRST_PRIVATE and tag.code not in _COPIED | _READ_ELSEWHERE:
            extras[f"the tag {tag.name}"] = None
    with suppress(TypeError, ValueError):
        if np.isfinite(no_data := float(tags.valueof("GDAL_NODATA"))):
            stored.no_data = no_data
    offsets = re.findall(r'role="offset">([^<]+)', str(tags.valueof("GDAL_METADATA")))
    if any(map(float, offsets)):
        stored.not_light = (
            "Its values are stored with an offset. Apply it first, with "
            "gdal_translate -unscale -ot Float32."
        )


def adopt_resolution(stored: Stored, page: TiffPage, *units: str) -> None:
    """Take the pixel size from the resolution, with a unit for X and one for Y."""
    for axis, per_unit, unit in zip("XY", page.resolution, units, strict=True):
        if per_unit > 0 and f"{axis}Resolution" in page.tags:
            stored.set_size(axis, 1 / per_unit, unit)


def keep_json(stored: Stored, known: dict[str, Any]) -> None:
    """Keep what a script added to tifffile's JSON description."""
    if added := {k: v for k, v in known.items() if k not in (*_OWN_JSON, record.KEY)}:
        stored.extras[Fact.ATTRIBUTES] = added


def _raw(tag: TiffTag) -> bytes:
    file = tag.parent.filehandle
    closed = file.closed  # Those of a multi-file series are.
    file.open()
    file.seek(tag.valueoffset)
    content = file.read(tag.valuebytecount)
    if closed:
        file.close()
    return content


def _portable(tag: TiffTag) -> tuple[Any, ...]:
    """Return a tag in a form that holds for either byte order."""
    is_bytes = tag.valuebytecount == tag.count or isinstance(tag.value, bytes)
    return tag.code, tag.dtype, tag.count, _raw(tag) if is_bytes else tag.value, True


def extra_tags(stored: Stored) -> list[tuple[Any, ...]]:
    """Return the tags for a result's first page, and its orientation for all."""
    extras = stored.extras
    tags = [
        (_SETTINGS, "s", 0, stored.settings or "", True),
        *extras.get(Fact.TAGS, ()),
    ]
    if Fact.ORIENTATION in extras:
        tags.append((_ORIENTATION, "H", 1, extras[Fact.ORIENTATION], False))
    if profile := extras.get(Fact.PROFILE):
        tags.append((_PROFILE, 7, len(profile), profile, True))
    return tags


def resolution(stored: Stored) -> dict[str, Any]:
    """Return the resolution in centimetres, or else as bare numbers."""
    for unit, factor, sizes in (
        ("CENTIMETER", 1e4, [stored.micrometres(axis) for axis in "XY"]),
        ("NONE", 1, [stored.sizes.get(axis, (1,))[0] for axis in "XY"]),
    ):
        # TIFF stores it as a ratio of 32-bit integers.
        per_unit = [
            factor / size
            for size in sizes
            if size and 2**-31 < factor / size < 2**32 - 1
        ]
        if len(per_unit) == 2:
            return {"resolution": tuple(per_unit), "resolutionunit": unit}
    return {}
