"""The keywords that the public calls share, for editors and type checkers.

A call takes those of the class that it unpacks. Their defaults, checks and help are
declared with the settings.
"""

from collections.abc import Sequence
from typing import Literal, TypedDict

DarkLevel = float | Sequence[float] | Literal["auto"] | None


class OffsetOptions(TypedDict, total=False):
    """The camera's offset."""

    dark_level: DarkLevel


class PlaneOptions(TypedDict, total=False):
    """Which axes form a plane, and which of its pixels are data."""

    channel_axis: int | None
    alpha: bool | None
    spatial_axes: Sequence[int] | None
    no_data: float | None


class ImageOptions(PlaneOptions, OffsetOptions, total=False):
    """What every correction takes."""
