"""An image together with what a file says about it.

A reader fills in what it knows. A writer keeps what it can, and says which `Fact`s
those are. All else is named to the user, so a new fact is never lost in silence.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from math import isfinite
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.image.layout import ends_in_alpha
from napari_aniso_osmosis.numerics.arrays import Array

from .units import Quantity, converted, quantity

Colour = tuple[int, ...]  # red, green and blue, up to 255


class Fact(StrEnum):
    """What a file may know, as the user is told of it."""

    PIXEL_SIZE = "the pixel size"
    PLANE_SPACING = "the planes' spacing"
    TIME_STEP = "the time step"
    POSITION = "the position"
    AXIS_NAMES = "the names of further axes"
    NAME = "the image's name"
    DESCRIPTION = "the description"
    CHANNEL_NAMES = "the channels' names"
    COLOURS = "the channels' colours"
    RANGES = "the display ranges"
    LUTS = "the lookup tables"
    PYRAMID = "the pyramid"
    # The rest are keys of `Stored.extras`.
    ORIENTATION = "the orientation"
    PROFILE = "the colour profile"
    PREMULTIPLIED = "that alpha is premultiplied"
    TAGS = "the TIFF tags"
    EXIF = "the EXIF data"
    TEXT = "the PNG's text"
    IMAGEJ = "ImageJ's labels, overlays and settings"
    OME = "the OME metadata"
    OMERO = "OMERO's display settings"
    MRC = "the MRC header"
    LABELS = "the labels"
    PLATE = "the plate's layout"
    ATTRIBUTES = "the custom attributes"


SIZE_FACTS = {
    "X": Fact.PIXEL_SIZE,
    "Y": Fact.PIXEL_SIZE,
    "Z": Fact.PLANE_SPACING,
    "T": Fact.TIME_STEP,
}


@dataclass(frozen=True)
class ChannelInfo:
    """What a channel is called, and how it is shown."""

    name: str = ""
    colour: Colour | None = None
    window: tuple[float, ...] | None = None  # the values shown as black and as full
    lut: np.ndarray | None = None  # (3, 256), if it is no ramp up to the colour

    @classmethod
    def shown_by(cls, lut: np.ndarray) -> "ChannelInfo":
        """Return a channel with a lookup table, or the colour that says as much."""
        ramp = cls(colour=tuple(lut[:, -1].tolist()))
        return ramp if abs(ramp.table().astype(int) - lut).max() <= 1 else cls(lut=lut)

    def table(self) -> np.ndarray:
        """Return the lookup table, which is grey by default."""
        ramp = np.outer(self.colour or [255] * 3, np.arange(256)) // 255
        return ramp.astype(np.uint8) if self.lut is None else self.lut


@dataclass
class Stored:
    """Pixels and their metadata.

    Attributes
    ----------
    axes : str
        A letter for each axis, as in tifffile: S holds colours, and Q is any other.
    sizes, origin : dict
        The step and the first pixel's place along some of the axes T, Z, Y and X.
    flavour : str
        "imagej", "ome", "lossy" or empty. A result keeps the first two.
    alpha : bool
        Whether the last of the colours is alpha. By default, the shape decides.
    extras : dict
        Facts that few formats can hold. One that none can has the value None.
    settings : str, optional
        The JSON of the correction that made the image.
    other_axes : tuple
        The name of each Q axis, if the file has any.
    channels : list
        One for each along C, or one with no such axis, if anything is known of them.
    levels : int
        The number of resolutions in the file.
    series : str
        Its place in a file of several images: a number from 0, or a path in a plate.
    place : dict
        Its well, site, time or depth among other files, where it names them.
    is_tile : bool
        Whether it is one of a scan's tiles. Its series is then "scene/tile".
    no_data : float, optional
        The value that the file declares to be no measurement.
    camera_offset : float, optional
        The value that the file declares for a pixel with no light, in all channels.
    not_light : str
        Why the values cannot be corrected, with the remedy. They may serve as a mask.
    eight_bits : bool
        Whether the values came as 8 bits, so that 255 is white also in floats.
    """

    data: Array
    axes: str
    sizes: dict[str, Quantity] = field(default_factory=dict)
    flavour: str = ""
    alpha: Any = None
    extras: dict[str, Any] = field(default_factory=dict)
    settings: str | None = None
    notes: list[str] = field(default_factory=list)
    origin: dict[str, Quantity] = field(default_factory=dict)
    other_axes: tuple[str, ...] = ()
    channels: list[ChannelInfo] = field(default_factory=list)
    name: str = ""
    description: str = ""
    levels: int = 1
    series: str = ""
    is_tile: bool = False
    no_data: float | None = None
    not_light: str = ""
    eight_bits: bool = False
    place: dict[str, str] = field(default_factory=dict)
    camera_offset: float | None = None

    def __post_init__(self) -> None:
        self.eight_bits |= self.data.dtype == np.uint8
        if self.alpha is None:
            self.alpha = self.axes[-1:] == "S" and ends_in_alpha(self.data.shape, -1)

    def length(self, axis: str) -> int:
        """Return the length of an axis, which is 1 if there is none."""
        return self.data.shape[self.axes.index(axis)] if axis in self.axes else 1

    @property
    def channel_names(self) -> list[str]:
        """The channels' names, which may be empty. Colours have none."""
        return [] if "S" in self.axes else [channel.name for channel in self.channels]

    def set_size(self, axis: str, size: Any, unit: object) -> None:
        """Take a step from a file, unless it is 0 or no number."""
        if isinstance(size, int | float | np.number) and isfinite(size) and size:
            self.sizes[axis] = quantity(abs(float(size)), unit)

    def micrometres(self, axis: str) -> float | None:
        """Return the pixel size along an axis, if it is known and a length."""
        return converted(self.sizes.get(axis), "µm")

    def seconds(self) -> float | None:
        """Return the time between planes, if it is known."""
        return converted(self.sizes.get("T"), "s")

    def described(self) -> str:
        """Return the description and the settings, for a reader to show."""
        return "\n".join(filter(None, [self.description, self.settings]))

    def lost(self, *kept: str) -> set[str]:
        """Return the facts that are known, and not among those `kept`."""
        known = {
            Fact.POSITION: any(at for at, _ in self.origin.values()),
            Fact.AXIS_NAMES: any(self.other_axes),
            Fact.NAME: self.name,
            Fact.DESCRIPTION: self.description,
            Fact.CHANNEL_NAMES: any(channel.name for channel in self.channels),
            Fact.COLOURS: any(channel.colour for channel in self.channels),
            Fact.RANGES: any(channel.window for channel in self.channels),
            Fact.LUTS: any(channel.lut is not None for channel in self.channels),
            Fact.PYRAMID: self.levels > 1,
        }
        facts = {fact for fact, value in known.items() if value} | set(self.extras)
        return (facts | self.size_facts()) - set(kept)

    def size_facts(self, axes: str = "TZYX") -> set[str]:
        """Return the facts about the steps along some axes."""
        return {SIZE_FACTS[a] for a in axes if self.sizes.get(a, (1, "")) != (1, "")}


def guess_axes(shape: tuple[int, ...]) -> str:
    """Name the axes of a bare array. As in napari, a last axis of 3 or 4 is colour."""
    last = "YXS" if len(shape) > 2 and shape[-1] in (3, 4) else "YX"
    return last.rjust(len(shape), "Q")[-len(shape) :]


class Refused(ValueError):
    """A file is whole, but of no use as it is. The text has the cause and a remedy."""
