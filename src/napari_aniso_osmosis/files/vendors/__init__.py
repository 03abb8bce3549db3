"""Microscopes' own formats, most through a library from the "vendors" extra.

A reader returns a `Stored` for each scene, or for each tile of a scan, and leaves the
pixels in the file.
"""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

from .. import lazy
from ..extra import needing_extra
from ..stored import Stored

_MODULES = {
    ".czi": "zeiss",
    ".nd2": "nikon",
    ".lif": "leica",
    ".dv": "deltavision",
    ".r3d": "deltavision",
}
# The bioio plugin that each of the untested formats needs.
_PLUGINS = {".sldy": "bioio-sldy"} | dict.fromkeys(
    (".oib", ".oif", ".oir", ".vsi", ".zvi", ".ims", ".ics", ".dm3", ".dm4"),
    "bioio-bioformats",
)
SUFFIXES = *_MODULES, *_PLUGINS


def read(path: Path) -> list[Stored]:
    """Read each scene or tile, lazily if the file is large."""
    suffix = path.suffix.lower()
    with needing_extra(f"Reading {suffix}", suffix, _PLUGINS.get(suffix, "")):
        module = import_module(f".{_MODULES.get(suffix, 'through_bioio')}", __name__)
        images: list[Stored] = module.read(path)
    for image in images:
        image.flavour = "ome"
        image.extras["the instrument's own metadata"] = None
    if suffix in _PLUGINS:
        return images
    if lazy.fits(sum(lazy.byte_count(image.data) for image in images)):
        return [replace(image, data=image.data[...]) for image in images]
    return [
        replace(image, data=lazy.in_chunks(image.data, image.axes)) for image in images
    ]
