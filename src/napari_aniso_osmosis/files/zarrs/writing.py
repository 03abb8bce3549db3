"""Write a Zarr array, or OME-Zarr 0.5.

yaozarrs lays out each image, and checks the whole store before anyone sees it. Three
jobs stay with us, because its writers would lose something:

- The pixels. It computes each level from the source, which would repeat a correction
  for each level, and its threads write on after an error.
- The groups above the images. Its builders want all images of a well or a store at
  once, or else write the pixels themselves, while our images are corrected one at a
  time. They also drop the acquisition that each field of a well belongs to.
- The channels' display and the labels' properties. Its models drop the keys that they
  do not know, such as a label's class, and the display range needs the written pixels.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.numerics.quiet import ignoring_warnings

from .. import pyramid, record
from ..stored import Fact, Stored
from . import ngff
from .reading import XML, XML_KEY


def write(path: Path, images: Iterator[Stored]) -> set[str]:
    """Write OME-Zarr for OME input or several images. Return the facts it lacks."""
    first = next(images)
    if first.flavour == "ome" or first.series:
        return _write_ome(path, chain([first], images))
    return _write_array(path, first)


def _write_array(path: Path, stored: Stored) -> set[str]:
    axes = ngff.axes(stored)
    attributes = _attributes(stored) | record.of(stored)
    attributes |= {"axes": axes, "scale": ngff.scale(stored)}
    names = [axis["name"] for axis in axes]
    array = pyramid.empty_level(
        path, stored, stored.data.shape, attributes=attributes, dimension_names=names
    )
    pyramid.fill_levels(stored, [array])
    return stored.lost(*record.KEPT, Fact.ATTRIBUTES)


def _attributes(stored: Stored) -> dict[str, Any]:
    own = {PACKAGE: json.loads(stored.settings or "null")}
    return stored.extras.get(Fact.ATTRIBUTES, {}) | own


def _write_ome(path: Path, images: Iterable[Stored]) -> set[str]:
    import yaozarrs

    document = None
    lost: set[str] = set()
    places: list[str] = []
    plate: dict[str, Any] = {}
    for number, stored in enumerate(images):
        above = ngff.plate_groups(stored) if stored.series else {}
        places.append(stored.series if above else str(number) if stored.series else "")
        # Readers find the series of a store that is no plate only through its XML.
        if not number and (Fact.OME in stored.extras or (stored.series and not above)):
            from .. import ome

            document = ome.Document()
        plate |= above
        stored = ngff.arranged(stored)
        kept = _write_image(path / places[-1], stored, pyramid.level_count(stored))
        if document:
            document.add(stored, in_tiff=False)
        lost |= stored.lost(*kept, Fact.OME, *[Fact.PLATE] * bool(above))
        lost |= ngff.misnamed(stored)

    for place, known in ngff.pruned(plate, places).items():
        _describe(path, place, known)
    if document:
        xml, dropped = document.xml()
        lost |= dropped
        _write_xml(path, places, xml)
    with _checking():
        yaozarrs.validate_zarr_store(path)
    return lost


def _write_xml(path: Path, places: list[str], xml: bytes) -> None:
    if places == [""]:
        import zarr

        # NGFF gives a lone image no group "OME", and napari would seek pixels there.
        zarr.open_group(path, mode="a").attrs[XML_KEY] = xml.decode()
    else:
        _describe(path, "", {"bioformats2raw.layout": 3})
        _describe(path, "OME", {"series": places})
        (path / XML).write_bytes(xml)


def _write_image(path: Path, stored: Stored, count: int) -> set[str]:
    """Write an arranged image with its labels. Return the facts that are kept."""
    # NGFF has no place for the description, nor for the step along a missing axis.
    attributes = _attributes(stored) | record.of(_rest(stored))
    attributes.pop("image-label", None)
    *_, coarsest = _write_levels(path, stored, count, attributes, labels=False)
    if shown := ngff.omero(stored, stored.extras.get(Fact.OMERO), coarsest):
        _describe(path, "", {"omero": shown})

    found = stored.extras.get(Fact.LABELS, {})
    names = [name for name, image in found.items() if image.data.dtype.kind in "iub"]
    for name in names:
        _write_labels(path / "labels" / name, found[name], count)
    if names:
        _describe(path, "labels", {"labels": names})
    kept = {*record.KEPT, Fact.ATTRIBUTES, Fact.OMERO, Fact.PYRAMID}
    return kept | ({Fact.LABELS} if len(names) == len(found) else set())


def _write_labels(path: Path, stored: Stored, count: int) -> None:
    if stored.data.dtype == bool:
        stored = replace(stored, data=stored.data.astype("u1"))
    attributes = dict(stored.extras.get(Fact.ATTRIBUTES, {}))
    known = ngff.image_label(attributes.pop("image-label", None))
    _write_levels(path, ngff.arranged(stored), count, attributes, labels=True)
    _describe(path, "", {"image-label": known})


def _write_levels(
    path: Path, stored: Stored, count: int, attributes: dict[str, Any], *, labels: bool
) -> list[Any]:
    """Write an image's group and its pyramid. Return the arrays, from the finest."""
    from yaozarrs import v05
    from yaozarrs.write.v05 import prepare_image

    with _checking():
        image = v05.Image(multiscales=[ngff.multiscale(stored, count, labels=labels)])
    dtype = stored.data.dtype.newbyteorder("=")
    _, by_path = prepare_image(
        path,
        image,
        [(shape, dtype) for shape in pyramid.level_shapes(stored, count)],
        extra_attributes=attributes,
        chunks=pyramid.chunk_shape(stored.axes, stored.data.shape),
        writer="zarr",
        compression="zstd",
    )
    arrays = list(by_path.values())
    pyramid.fill_levels(stored, arrays, labels=labels)
    return arrays


def _describe(root: Path, place: str, known: dict[str, Any]) -> None:
    """Add to the OME attributes of a group, which is made with those above it."""
    import zarr

    group: Any = zarr.open_group(root, path=place, mode="a")
    group.attrs["ome"] = {"version": "0.5"} | group.attrs.get("ome", {}) | known


def _rest(stored: Stored) -> Stored:
    """Return an image with only those facts that NGFF's own keys cannot hold."""
    sizes = {a: size for a, size in stored.sizes.items() if not ngff.unit(stored, a)}
    origin = {
        a: place for a, place in stored.origin.items() if ngff.shift(stored, a) is None
    }
    return Stored(
        stored.data, stored.axes, sizes, origin=origin, description=stored.description
    )


@contextmanager
def _checking() -> Iterator[None]:
    """Turn an objection of yaozarrs into advice."""
    try:
        with ignoring_warnings():  # They are about what is optional.
            yield
    except ValueError as error:
        raise ValueError(
            f"The result would be no valid OME-Zarr. Write a TIFF instead. {error}"
        ) from error
