"""OME-XML, through ome-types. That is slow to import, so import this module late."""

import re
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, NamedTuple
from xml.etree import ElementTree

import ome_types
import tifffile
from ome_types import model
from xsdata.formats.dataclass.parsers.config import ParserConfig

from napari_aniso_osmosis.numerics.quiet import ignoring_warnings

from . import offsets, ome_ids, units
from .axes import lettered, other_names
from .stored import ChannelInfo, Fact, Stored

_SIZES = {axis: f"physical_size_{axis.lower()}" for axis in "ZYX"}
_SIZES["T"] = "time_increment"
_PLACES = {axis: f"position_{axis.lower()}" for axis in "ZYX"} | {"T": "delta_t"}
_GEOMETRY = "dimension_order", "size_z", "size_c", "size_t"
_POSITIVE = re.compile("PhysicalSize.|.*Wavelength|SignificantBits")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BROKEN = "the OME metadata that break its schema"
_MODULO = "openmicroscopy.org/omero/dimension/modulo"
_FURTHER_AXES = {
    "angle": "A",
    "phase": "P",
    "tile": "R",
    "lifetime": "H",
    "lambda": "E",
}


@dataclass(frozen=True)
class Source:
    """An image in its document. `axes` are those of a TIFF that it laid out."""

    document: model.OME
    image: model.Image
    axes: str = ""


def parse(xml: str) -> tuple[model.OME, bool]:
    """Return a document, and whether that is all of it."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():  # Instruments write 0 or nothing for the unknown.
        for key, text in list(element.items()):
            if not text or (
                _POSITIVE.fullmatch(key) and re.fullmatch("-.*|[0.]+", text)
            ):
                del element.attrib[key]
    lenient = ParserConfig(
        fail_on_unknown_properties=False, fail_on_unknown_attributes=False
    )
    with ignoring_warnings():  # They are about mended IDs.
        try:
            return ome_types.from_xml(
                ElementTree.tostring(root), parser_kwargs={"config": lenient}
            ), True
        except Exception:  # The XSLT, the parser and the model each have their own.
            images = root.iterfind("{*}Image/{*}Pixels")
            return model.OME(images=[_essentials(image) for image in images]), False


def _essentials(element: ElementTree.Element) -> model.Image:
    """Return the sizes and the channels' names, from XML that breaks the schema."""
    known: dict[str, Any] = {
        "dimension_order": element.get("DimensionOrder"),
        "type": "float",
        "channels": [
            {"name": channel.get("Name")} for channel in element.iterfind("{*}Channel")
        ],
        "tiff_data_blocks": [{} for _ in element.findall("{*}TiffData")[:1]],
    }
    known |= {f"size_{axis.lower()}": element.get(f"Size{axis}") for axis in "XYZCT"}
    pixels = model.Pixels(**known)
    for axis, name in _SIZES.items():
        key = name.title().replace("_", "")
        unit = element.get(f"{key}Unit", "s" if axis == "T" else "µm")
        if key in element.attrib:
            _set(pixels, name, axis, (float(element.attrib[key]), unit))
    return model.Image(pixels=pixels)


def adopt(stored: Stored, source: Source, *, whole: bool = True) -> None:
    """Fill in what a document says, where the image's own format has not."""
    image, pixels = source.image, source.image.pixels
    stored.flavour, stored.extras[Fact.OME] = "ome", source
    stored.camera_offset = stored.camera_offset or offsets.in_ome(
        source.document, image
    )
    if not whole:
        stored.extras[_BROKEN] = None
    if not re.fullmatch(r"Image:?\d+", image.name or ""):
        stored.name = stored.name or image.name or ""
    stored.description = stored.description or image.description or ""
    for axis, name in _SIZES.items():
        if not stored.sizes.get(axis, (1, ""))[1]:
            stored.set_size(axis, *_get(pixels, name))
    first = min(
        pixels.planes,
        key=lambda plane: (plane.the_t, plane.the_z, plane.the_c),
        default=None,
    )
    for axis in "ZYX" if first and not stored.origin else "":
        place, unit = _get(first, _PLACES[axis])
        if place is not None and units.fits(axis, unit):
            stored.origin[axis] = place, unit
    if len(pixels.channels) == stored.length("C"):
        stored.channels = [
            replace(
                own,
                name=own.name or channel.name or "",
                colour=own.colour or _colour(channel),
            )
            for own, channel in zip(
                stored.channels or [ChannelInfo()] * len(pixels.channels),
                pixels.channels,
                strict=True,
            )
        ]


def _colour(channel: model.Channel) -> tuple[int, ...] | None:
    given = "color" in channel.model_fields_set and channel.color.as_int32() != -1
    return tuple(channel.color.as_rgb_tuple()[:3]) if given else None


def _get(element: Any, name: str) -> tuple[Any, str]:
    return getattr(element, name), getattr(element, f"{name}_unit").value


def _set(element: Any, name: str, axis: str, given: units.Quantity) -> None:
    if units.fits(axis, given[1]):
        setattr(element, name, given[0])
        setattr(element, f"{name}_unit", units.symbol(given[1]))


def _text(text: str) -> str | None:
    return _NOT_IN_XML.sub(" ", text) or None


class _Added(NamedTuple):
    """An image of a result, with its source's document and its new annotations."""

    image: model.Image
    source: model.OME | None
    modulos: list[Any]


class Document:
    """The OME-XML of a result: its sources', around the images that are added."""

    def __init__(self) -> None:
        self._added: list[_Added] = []
        self._planes = 0

    def add(self, stored: Stored, *, in_tiff: bool) -> set[str]:
        """Describe an image whose axes end in YX, SYX or YXS. Return what is kept."""
        bare, kept = _bare(stored)
        (image,) = bare.images
        source: Source | None = stored.extras.get(Fact.OME)
        if source:
            image = source.image.model_copy(deep=True)
        else:
            image.name = stored.series or image.name
        added = _Added(image, source.document if source else None, [])
        pixels, fresh = image.pixels, bare.images[0].pixels
        if not (source and source.axes == stored.axes and in_tiff):
            _lay_out(added, bare)
        pixels.type, pixels.interleaved = fresh.type, fresh.interleaved
        pixels.size_x, pixels.size_y = fresh.size_x, fresh.size_y
        pixels.significant_bits = pixels.big_endian = None
        pixels.bin_data_blocks = []
        count = fresh.tiff_data_blocks[0].plane_count
        blocks = [model.TiffData(ifd=self._planes, plane_count=count)]
        pixels.tiff_data_blocks = blocks if in_tiff else []
        pixels.metadata_only = None if in_tiff else model.MetadataOnly()
        self._planes += count or 0

        image.name = _text(stored.name) or image.name
        image.description = _text(stored.described())
        for axis, size in stored.sizes.items():
            _set(pixels, _SIZES[axis], axis, size)
        _name_channels(pixels, stored)
        kept |= _place_planes(pixels, stored)
        self._added.append(added)
        known = "".join(a for a, size in stored.sizes.items() if units.fits(a, size[1]))
        named = {Fact.NAME, Fact.DESCRIPTION, Fact.CHANNEL_NAMES, Fact.COLOURS}
        return kept | stored.size_facts(known) | named | {Fact.OME}

    def xml(self) -> tuple[bytes, set[str]]:
        """Return a document that obeys OME's schema, and the facts that this cost."""
        with ignoring_warnings():
            try:
                xml = _serialised(self._added)
                ome_types.validate_xml(xml)
            except ValueError:  # A source breaks the schema beyond mending.
                alone = [added._replace(source=None) for added in self._added]
                return _serialised(alone), {_BROKEN}
        return xml, set()


def _lay_out(added: _Added, bare: model.OME) -> None:
    """Give an image the layout of the one in `bare`."""
    image, fresh = added.image, bare.images[0].pixels
    if any(getattr(image.pixels, n) != getattr(fresh, n) for n in _GEOMETRY[1:]):
        image.pixels.planes = []
    for name in _GEOMETRY:
        setattr(image.pixels, name, getattr(fresh, name))
    old = {
        annotation.id
        for annotation in (added.source or bare).structured_annotations or ()
        if annotation.namespace == _MODULO
    }
    image.annotation_refs = [ref for ref in image.annotation_refs if ref.id not in old]
    added.modulos.extend(bare.structured_annotations or ())


def _serialised(images: list[_Added]) -> bytes:
    document = ome_ids.joined([(added.image, added.source) for added in images])
    used = {ref.id for image in document.images for ref in image.annotation_refs}
    annotations = [
        annotation
        for annotation in document.structured_annotations or ()
        if annotation.namespace != _MODULO or annotation.id in used
    ]
    taken = {annotation.id for annotation in annotations}
    for number, (image, added) in enumerate(zip(document.images, images, strict=True)):
        for modulo in added.modulos:
            modulo.id = ome_ids.claim(f"Annotation:Modulo:{number}", taken)
            annotations.insert(0, modulo)
            image.annotation_refs.insert(0, model.AnnotationRef(id=modulo.id))
    document.structured_annotations = annotations or None  # type: ignore[assignment]
    xml = ome_types.to_xml(document, indent=0).strip()
    return f'<?xml version="1.0" encoding="UTF-8"?>{xml}'.encode()


def _bare(stored: Stored) -> tuple[model.OME, set[str]]:
    """Have tifffile fold the axes into OME's five. Also return what that keeps."""
    axes = lettered(stored, _FURTHER_AXES)
    samples, plane = stored.length("S"), [stored.length(axis) for axis in "YX"]
    separate, together = (1, samples) if axes[-1] == "S" else (samples, 1)
    count = stored.data.size // (samples * prod(plane))
    xml = tifffile.OmeXml()
    try:
        layout: Any = (count, separate, 1, *plane, together)
        xml.addimage(stored.data.dtype, stored.data.shape, layout, axes=axes)
    except (tifffile.OmeXmlError, ValueError) as error:
        raise ValueError(
            f"OME cannot describe {stored.data.dtype} with the axes {stored.axes} "
            f"({error}). Write another type, or an array for each position."
        ) from error
    kept = all(name in _FURTHER_AXES for name in other_names(stored) if name)
    return ome_types.from_xml(xml.tostring()), {Fact.AXIS_NAMES} if kept else set()


def _name_channels(pixels: model.Pixels, stored: Stored) -> None:
    samples = stored.length("S")
    count, old = pixels.size_c // samples, pixels.channels
    if not old or count % len(old):
        old = [model.Channel()]
    if count != len(pixels.channels) or Fact.OME not in stored.extras:
        # Each colour that became a channel had the light of the whole.
        pixels.channels = [
            old[at * len(old) // count].model_copy(deep=True) for at in range(count)
        ]
    for channel in pixels.channels:
        channel.samples_per_pixel = samples
    if len(stored.channels) == count:
        for channel, known in zip(pixels.channels, stored.channels, strict=True):
            channel.name = _text(known.name)
            if known.colour:
                channel.color = model.Color(f"#{bytes(known.colour).hex()}")


def _place_planes(pixels: model.Pixels, stored: Stored) -> set[str]:
    """Give the origin to planes that have no place yet. Return whether it is kept."""
    origin = {a: place for a, place in stored.origin.items() if units.fits(a, place[1])}
    if any(at for at, _ in origin.values()) and not pixels.planes:
        counts = pixels.size_t, pixels.size_z, len(pixels.channels)
        pixels.planes = [
            model.Plane(the_t=t, the_z=z, the_c=c)
            for t, z, c in product(*map(range, counts))
        ]
    for plane in pixels.planes:
        plane.hash_sha1 = None  # It was that of the old pixels.
        for axis, (start, unit) in origin.items():
            if getattr(plane, _PLACES[axis]) is None:
                index = {"T": plane.the_t, "Z": plane.the_z}.get(axis, 0)
                step = units.converted(stored.sizes.get(axis), unit) or 0
                _set(plane, _PLACES[axis], axis, (start + index * step, unit))
    kept = all(axis in origin for axis, (at, _) in stored.origin.items() if at)
    return {Fact.POSITION} if kept else set()
