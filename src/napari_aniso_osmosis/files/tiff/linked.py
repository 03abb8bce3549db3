"""An OME-TIFF may be spread over files, and its XML may lie in yet another."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import tifffile


class Links(NamedTuple):
    """Where to start reading, the XML to go by, and all files that it names."""

    first: Path
    xml: str | None
    files: set[Path]
    absent: int = 0  # series that lie wholly in files that are not there


def follow(path: Path) -> Links:
    """Return a TIFF's links. With no XML to be had, it stands alone."""
    first, files = path, set()
    root = _parsed(xml := _xml_in(path))
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        master = path.parent / pointer.get("MetadataFile", "")
        if not master.is_file():
            return Links(path, None, set())
        files.add(master)
        if master.suffix.lower() in (".ome", ".xml"):
            xml = master.read_text(encoding="utf-8-sig")
        else:
            first, xml = master, _xml_in(master)
        root = _parsed(xml)
    if not (named := _named(root, path)):
        return Links(first, xml, files)
    (uuid, only), *others = named.items()
    if not (others or files) and not (root.get("UUID") and only.exists()):
        root.set("UUID", uuid)  # A lone file means itself, whatever it was called.

    own, absent = root.get("UUID"), 0
    for image in root.findall("{*}Image"):
        its = _named(image, path)
        linked = {file for uuid, file in its.items() if uuid != own}
        if linked and own not in its and not any(map(Path.exists, linked)):
            root.remove(image)
            absent += 1
        else:
            files |= linked
    return Links(first, ElementTree.tostring(root, "unicode"), files, absent)


def _named(element: ElementTree.Element, beside: Path) -> dict[str, Path]:
    """Return the files that hold planes, by their UUID."""
    return {
        link.text or "": beside.parent / link.get("FileName", beside.name)
        for link in element.iterfind(".//{*}TiffData/{*}UUID")
    }


def members(path: Path) -> set[Path]:
    """Return the other files of an OME-TIFF."""
    with suppress(Exception):  # Reading it will say what is wrong.
        return follow(path).files
    return set()


def _xml_in(path: Path) -> str | None:
    with tifffile.TiffFile(path) as file:
        return file.ome_metadata


def _parsed(xml: str | None) -> ElementTree.Element:
    return ElementTree.fromstring(xml or "<OME/>")
