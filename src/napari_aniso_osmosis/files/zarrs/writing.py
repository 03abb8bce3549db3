"""Write a Zarr array, or OME-Zarr 0.5, which yaozarrs checks before it is seen."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.numerics.quiet import ignoring_warnings

from .. import pyramid, record
from ..stored import Fact, Stored
from . import ngff
from .reading import XML


def write(path: Path, images: Iterator[Stored]) -> set[str]:
    """Write OME-Zarr for OME input or several images. Return the facts it lacks."""
    first = next(images)
    if first.flavour == "ome" or first.series:
        return _write_ome(path, chain([first], images))
    return _write_array(path, first)


def _write_array(path: Path, stored: Stored) -> set[str]:
    import zarr

    axes = ngff.axes(stored)
    attributes = _attributes(stored) | record.of(stored)
    attributes |= {"axes": axes, "scale": ngff.scale(stored)}

    def create(_: int, **layout: Any) -> Any:
        names = [axis["name"] for axis in axes]
        return zarr.create_array(
            path, attributes=attributes, dimension_names=names, **layout
        )

    (_,) = pyramid.stored_levels(stored, 1, create)
    return stored.lost(*record.KEPT, Fact.ATTRIBUTES)


def _attributes(stored: Stored) -> dict[str, Any]:
    own = {PACKAGE: json.loads(stored.settings or "null")}
    return stored.extras.get(Fact.ATTRIBUTES, {}) | own


def _write_ome(path: Path, images: Iterable[Stored]) -> set[str]:
    import zarr

    root, document = zarr.create_group(path), None
    lost: set[str] = set()
    places: list[str] = []
    plate: dict[str, Any] = {}
    for number, stored in enumerate(images):
        if not number and Fact.OME in stored.extras:
            from .. import ome

            document = ome.Document()
        above = ngff.plate_groups(stored) if stored.series else {}
        places.append(stored.series if above else str(number) if stored.series else "")
        plate |= above
        stored = ngff.arranged(stored)
        group = root.create_group(places[-1]) if places[-1] else root
        kept = _write_image(group, stored, pyramid.level_count(stored))
        if document:
            document.add(stored, in_tiff=False)
        lost |= stored.lost(*kept, Fact.OME, *[Fact.PLATE] * bool(above))
        lost |= ngff.misnamed(stored)

    for place, known in ngff.pruned(plate, places).items():
        ngff.describe(root[place] if place else root, known)
    if places != [""] and (document or not plate):
        ngff.describe(root, {"bioformats2raw.layout": 3})
        ngff.describe(root.create_group("OME"), {"series": places})
    if document:
        root.require_group("OME")
        (path / XML).write_bytes(document.xml())
    _validate(path)
    return lost


def _write_image(
    group: Any, stored: Stored, count: int, *, labels: bool = False
) -> set[str]:
    """Write an arranged image with its labels. Return the facts that are kept."""
    names = [axis["name"] for axis in ngff.axes(stored)]

    def create(level: int, **layout: Any) -> Any:
        return group.create_array(str(level), dimension_names=names, **layout)

    *_, coarsest = pyramid.stored_levels(stored, count, create, labels=labels)
    attributes = _attributes(stored)
    known: dict[str, Any] = {
        "multiscales": [ngff.multiscale(stored, count, labels=labels)]
    }
    omero, label = stored.extras.get(Fact.OMERO), attributes.pop("image-label", None)
    if labels:
        del attributes[PACKAGE]
        known["image-label"] = ngff.image_label(label)
    elif shown := ngff.omero(stored, omero, coarsest):
        known["omero"] = shown
    # NGFF has no place for the description, nor for the step along a missing axis.
    group.attrs.update(attributes | ({} if labels else record.of(_rest(stored))))
    ngff.describe(group, known)

    kept = {*record.KEPT, Fact.ATTRIBUTES, Fact.OMERO, Fact.PYRAMID}
    found = stored.extras.get(Fact.LABELS, {})
    if whole := {
        name: image for name, image in found.items() if image.data.dtype.kind in "iub"
    }:
        ngff.describe(folder := group.create_group("labels"), {"labels": list(whole)})
        for name, label_image in whole.items():
            data = (
                label_image.data.astype("u1")
                if label_image.data.dtype == bool
                else label_image.data
            )
            label_image = ngff.arranged(replace(label_image, data=data))
            _write_image(folder.create_group(name), label_image, count, labels=True)
    return kept | ({Fact.LABELS} if len(whole) == len(found) else set())


def _rest(stored: Stored) -> Stored:
    """Return an image with only those facts that NGFF's own keys cannot hold."""
    sizes = {a: size for a, size in stored.sizes.items() if not ngff.unit(stored, a)}
    origin = {
        a: place for a, place in stored.origin.items() if ngff.shift(stored, a) is None
    }
    return Stored(
        stored.data, stored.axes, sizes, origin=origin, description=stored.description
    )


def _validate(path: Path) -> None:
    import yaozarrs

    try:
        with ignoring_warnings():  # They are about what is optional.
            yaozarrs.validate_zarr_store(path)
    except ValueError as error:
        raise ValueError(
            f"The result would be no valid OME-Zarr. Write a TIFF instead. {error}"
        ) from error
