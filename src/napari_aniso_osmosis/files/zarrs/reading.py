"""Read a Zarr. This is lenient, as much older OME-Zarr is not valid."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.numerics.quiet import ignoring_warnings

from .. import lazy, record
from ..stored import ChannelInfo, Fact, Refused, Stored, guess_axes

_TRANSFORMS = "coordinateTransformations"
XML = Path("OME", "METADATA.ome.xml")
XML_KEY = f"{PACKAGE}-ome-xml"  # the attribute that holds it for a lone image
_BY_NAME = {letter.lower(): letter for letter in "TZCYXS"}
_BY_NAME |= {"time": "T", "channel": "C", "channels": "C", "ch": "C"}
_INTERPRETED = {
    *(PACKAGE, record.KEY, XML_KEY),
    *("ome", "omero", "multiscales", "version", "axes", "scale"),
    *("_ARRAY_DIMENSIONS", "_creator", "scale_factor", "add_offset", "_FillValue"),
}


def is_zarr(path: Path) -> bool:
    """Whether a folder holds a Zarr array or group."""
    return any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_plate(path: Path) -> bool:
    """Whether a folder is an OME-Zarr plate, or one of its wells."""
    import zarr

    try:
        return not {"plate", "well"}.isdisjoint(_ome(zarr.open(path, mode="r")))
    except (OSError, ValueError, TypeError):  # Reading it says what is wrong.
        return False


def read(path: Path) -> list[Stored]:
    """Open an array, a group's only array, or each image of an OME-Zarr."""
    import zarr

    root: Any = zarr.open(path, mode="r")
    # Zarr warns of each file beside its own, and of codecs that it has yet to specify.
    with ignoring_warnings():
        images = list(_images(root, "", {}))
    if not images:
        raise Refused("It lists no image. Check that it was written to the end.")
    if (path / XML).is_file():
        order = _ome(root["OME"]).get("series", []) if "OME" in root else []
        if sorted(order) == sorted(image.series for image in images):
            images.sort(
                key=lambda image: order.index(image.series)
            )  # That is the XML's.
        _describe_by_xml(images, (path / XML).read_text(encoding="utf-8-sig"))
    elif XML_KEY in root.attrs:
        _describe_by_xml(images, root.attrs[XML_KEY])
    if Fact.PLATE not in images[0].extras:
        for stored in images:
            stored.series = ""
    return images


def _ome(node: Any) -> dict[str, Any]:
    """Return OME's attributes, which have had a key of their own since version 0.5."""
    attributes = dict(node.attrs)
    return attributes | attributes.pop("ome", {})


def _child(group: Any, name: str) -> Any:
    if (child := group.get(name)) is None:
        raise Refused(
            f"Its part {f'{group.path}/{name}'.lstrip('/')} is missing. Copy it again, "
            "or name the folder of an image in it."
        )
    return child


def _images(node: Any, place: str, above: dict[str, Any]) -> Iterator[Stored]:
    """Yield the images below a node. `above` has the plate and the well, by path."""
    known = _ome(node)
    if "multiscales" in known or hasattr(node, "shape"):
        stored = _multiscale(node) if "multiscales" in known else _array(node, node)
        stored.series = place
        if above:
            stored.extras[Fact.PLATE] = above
        yield stored
        return
    if "plate" in known or "well" in known:
        key, listed = ("plate", "wells") if "plate" in known else ("well", "images")
        names = [entry["path"] for entry in known[key][listed]]
        above = above | {place: {key: known[key]}}
    elif "bioformats2raw.layout" in known:
        names = _ome(node["OME"]).get("series", []) if "OME" in node else []
        numbered = takewhile(node.__contains__, map(str, count()))
        names = names or [*numbered]
        last = max(
            (int(name) for name in node.group_keys() if name.isdigit()), default=-1
        )
        if names == [*map(str, range(len(names)))] and last >= len(names):
            _child(node, str(len(names)))
    elif len(names := sorted(node.array_keys())) == 1:
        yield _array(node[names[0]], node)
        return
    else:
        raise Refused("It is a group with no single image. Name the folder of one.")
    for name in names:
        yield from _images(_child(node, name), f"{place}/{name}".lstrip("/"), above)


def _array(array: Any, holder: Any, axes: Any = None) -> Stored:
    """Open an array, with the attributes of the group that stands for it."""
    known = dict(array.attrs) | _ome(holder)
    axes = axes or known.get("axes") or known.get("_ARRAY_DIMENSIONS")
    axes = axes or getattr(array.metadata, "dimension_names", None) or ()
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    letters = _letters(axes)
    if len(letters) != array.ndim or not set("YX") <= set(letters):
        letters, axes = guess_axes(array.shape), axes if len(axes) == array.ndim else []
    stored = Stored(lazy.in_chunks(array, letters), letters)
    stored.other_axes = tuple(
        re.sub(r"^(axis\d+|dim_\d+|q|None)$", "", str(axis["name"]))
        for letter, axis in zip(letters, axes, strict=False)
        if letter == "Q"
    )
    scale = known.get("scale")
    if isinstance(scale, list):
        _adopt_sizes(stored, axes or [{}] * array.ndim, scale)
    record.adopt(stored, known)
    if known.get(PACKAGE):
        stored.settings = json.dumps(known[PACKAGE])
    if added := {k: v for k, v in known.items() if k not in _INTERPRETED}:
        stored.extras[Fact.ATTRIBUTES] = added
    if {"scale_factor", "add_offset"} & set(known):  # packed by the CF conventions
        factor, offset = known.get("scale_factor", 1), known.get("add_offset", 0)
        # In Zarr 2, xarray makes the value for no data the array's own fill value.
        missing = known.get("_FillValue")
        if "_ARRAY_DIMENSIONS" in known and missing is None:
            missing = array.metadata.fill_value
        stored.data = lazy.pointwise(
            partial(_unpacked, factor, offset, missing), stored.data
        )
    return stored


def _unpacked(factor: float, offset: float, missing: Any, block: Any) -> np.ndarray:
    values = block.astype(np.promote_types(block.dtype, "f4")) * factor + offset
    return np.where(block == missing, np.nan, values)


def _letters(axes: list[dict[str, Any]]) -> str:
    """Name axes by their type, and by their name if that says no more."""
    letters = []
    for axis in axes:
        named = _BY_NAME.get(str(axis["name"]).lower(), "Q")
        typed = {"time": "T", "channel": "C"}.get(axis.get("type", ""), named)
        letter = named if named == "S" else typed
        letters.append("Q" if letter in letters else letter)
    if not set("YX") <= set(letters):
        space = [at for at, axis in enumerate(axes) if axis.get("type") == "space"]
        for at, letter in zip(reversed(space), "XYZ", strict=False):
            letters[at] = letter
    return "".join(letters)


def _adopt_sizes(stored: Stored, axes: list[Any], scale: Any, shift: Any = ()) -> None:
    for at, (letter, axis, size) in enumerate(
        zip(stored.axes, axes, scale, strict=False)
    ):
        unit = axis.get("unit") or "" if isinstance(axis, dict) else ""
        if letter in "TZYX":
            stored.set_size(letter, size, unit)
            if any(shift):
                stored.origin[letter] = (
                    float(shift[at]),
                    stored.sizes.get(letter, (1, ""))[1],
                )


def _multiscale(group: Any) -> Stored:
    """Open the finest level of an image, with its labels."""
    first, *others = _ome(group)["multiscales"]
    if "coordinateSystems" in first:
        raise Refused("It is an OME-Zarr newer than version 0.5. Save it as 0.5.")
    level, axes = first["datasets"][0], list(first.get("axes", "tczyx"))
    stored = _array(_child(group, level["path"]), group, axes)
    stored.flavour, stored.levels = "ome", len(first["datasets"])
    stored.name = stored.name or str(first.get("name") or "").strip("/")
    scale, shift = np.ones(stored.data.ndim), np.zeros(stored.data.ndim)
    for step in [*level.get(_TRANSFORMS, ()), *(first.get(_TRANSFORMS) or ())]:
        values = group[step["path"]][:] if "path" in step else step.get(step["type"], 0)
        if step["type"] == "scale":
            scale, shift = scale * values, shift * values
        else:
            shift = shift + values
    _adopt_sizes(stored, axes, scale, shift)
    record.adopt(stored, dict(group.attrs))
    if omero := _ome(group).get("omero") or {}:
        stored.extras[Fact.OMERO] = omero
    shown = omero.get("channels") or []
    if len(shown) == stored.length("C"):
        stored.channels = [_channel(channel) for channel in shown]
    if "labels" in group:
        names = _ome(labels := group["labels"]).get("labels") or labels.group_keys()
        if found := {
            name: _multiscale(labels[name]) for name in names if name in labels
        }:
            stored.extras[Fact.LABELS] = found
    levels = {dataset["path"].split("/")[0] for dataset in first["datasets"]}
    for name in set(group.keys()) - levels - {"labels", "OME"}:
        stored.extras[f"the Zarr's part {name}"] = None
    if others:
        stored.extras["the further multiscales"] = None
    return stored


def _channel(shown: dict[str, Any]) -> ChannelInfo:
    colour, window = str(shown.get("color")).lstrip("#"), shown.get("window") or {}
    return ChannelInfo(
        str(shown.get("label") or ""),
        tuple(bytes.fromhex(colour))
        if re.fullmatch("[0-9a-fA-F]{6}", colour)
        else None,
        (window["start"], window["end"]) if {"start", "end"} <= set(window) else None,
    )


def _describe_by_xml(images: list[Stored], xml: str) -> None:
    from .. import ome

    document, whole = ome.parse(xml)
    if len(document.images) > len(images) and Fact.PLATE not in images[0].extras:
        raise Refused(
            f"It describes {len(document.images)} series, and holds {len(images)}. "
            "Copy it again, or name the folder of an image in it."
        )
    for stored, image in zip(images, document.images, strict=False):
        if len(document.images) == len(images):
            ome.adopt(stored, ome.Source(document, image), whole=whole)
        else:
            stored.extras["the OME metadata, which fit other images"] = None
