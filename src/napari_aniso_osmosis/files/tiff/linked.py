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
    names = {
        it.text: it.get("FileName") for it in root.iterfind(".//{*}TiffData/{*}UUID")
    }
    if len(names) == 1 and root.get("UUID") is None and not files:
        # A lone file that was renamed. Only its name said that it means itself.
        root.set("UUID", next(iter(names)) or "")
        xml = ElementTree.tostring(root, "unicode")
    names.pop(root.get("UUID"), None)
    files |= {path.parent / name for name in names.values() if name}
    return Links(first, xml, files)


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
