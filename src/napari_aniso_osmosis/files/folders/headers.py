"""What a file says of itself, without its pixels."""

import re
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.pipeline import history

from .. import formats, lazy
from ..fields import holds_fields
from ..stored import Fact, Stored


class ImageForm(NamedTuple):
    """One image of a file. `place` is where it lies among the others there."""

    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    place: tuple[tuple[str, str], ...]

    def length(self, letters: str) -> int:
        """Return the product of the lengths along some axes."""
        pairs = zip(self.axes, self.shape, strict=True)
        return int(np.prod([length for axis, length in pairs if axis in letters]))


class Header(NamedTuple):
    """A file's images, which are none if it is damaged.

    Attributes
    ----------
    told : dict
        The channel, well, site, time or depth of the whole file, where it names them.
    linked : set of Path
        The other files that hold parts of its images.
    is_result, is_field : bool
        Whether it has the record of a correction, or is a saved flat field.
    error : str
        Why it cannot be read.
    """

    images: tuple[ImageForm, ...] = ()
    told: Mapping[str, str] = MappingProxyType({})
    linked: frozenset[Path] = frozenset()
    is_result: bool = False
    is_field: bool = False
    error: str = ""

    @property
    def is_thumbnail(self) -> bool:
        """Whether it calls itself so, as MetaXpress's do."""
        return bool(re.fullmatch("HTS ?Thumb.*", self.told.get("channel", ""), re.I))

    @property
    def is_one_plane(self) -> bool:
        """Whether it holds no stack, though it may have channels."""
        return sum(image.length("TZQ") for image in self.images) <= 1

    @property
    def has_channels(self) -> bool:
        """Whether it holds several channels or colours."""
        return any(image.length("CS") > 1 for image in self.images)


def lazily(path: Path) -> list[Stored]:
    """Open a file's images, and leave their pixels in it."""
    with lazy.leaving_pixels():
        return formats.read_all(path)


def header_of(path: Path, images: list[Stored] | None = None) -> Header:
    """Read a header, or take it from the file's open `images`."""
    linked = frozenset(formats.members(path) - {path.resolve()})
    try:
        images = images or lazily(path)
    except (ValueError, OSError, MemoryError) as error:
        return Header(linked=linked, error=str(error))
    first = images[0]
    told = dict(first.place) if len(images) == 1 else {}
    names = {(*image.channel_names,) for image in images}
    if len(names) == 1 and len(first.channel_names) == 1 and first.channel_names[0]:
        told["channel"] = first.channel_names[0]
    forms = (
        ImageForm(it.axes, it.data.shape, it.data.dtype, (*place_in_file(it).items(),))
        for it in images
    )
    return Header(
        tuple(forms),
        told,
        linked,
        bool(history.steps_of(first.settings)),
        holds_fields(first),
    )


def place_in_file(image: Stored) -> dict[str, str]:
    """Return the well, site and acquisition of one among a file's images."""
    if not image.series:
        return {}
    plate = image.extras.get(Fact.PLATE)
    well, _, site = image.series.rpartition("/")
    if not isinstance(plate, dict) or well not in plate:
        return {"site": image.series}
    row, _, column = well.rpartition("/")
    place = {"well": row + column.rjust(2 * column.isdigit(), "0"), "site": site}
    for listed in plate[well]["well"]["images"]:
        if listed["path"] == site and "acquisition" in listed:
            place["acquisition"] = str(listed["acquisition"])
    return place
