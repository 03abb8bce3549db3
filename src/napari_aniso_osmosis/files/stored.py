"""An image together with what a file says about it."""

from dataclasses import dataclass, field
from typing import Any

from ..compute.arrays import Array
from ..image.layout import ends_in_alpha

# Micrometres in one of each unit, under the names that files and napari use.
_MICROMETRES = {
    name: length
    for length, names in {
        1e-6: "pm picometer",
        1e-4: "Å \\u00C5 angstrom",
        1e-3: "nm nanometer",
        1.0: "µm μm um \\u00B5m micron microns micrometer",
        1e3: "mm millimeter",
        1e4: "cm centimeter",
        25400.0: "in inch",
        1e6: "m meter",
    }.items()
    for name in names.split()
}
_SECONDS = {
    name: duration
    for duration, names in {
        1e-6: "µs us microsecond",
        1e-3: "ms msec millisecond",
        1.0: "s sec second",
        60.0: "min minute",
        3600.0: "h hr hour",
    }.items()
    for name in names.split()
}


@dataclass
class Stored:
    """Pixels and their metadata.

    Attributes
    ----------
    axes : str
        A letter for each axis, as in tifffile: S holds colours, and Q is unknown.
    sizes : dict
        The pixel size along some of the axes, with its unit, which may be empty.
    flavour : str
        "imagej", "ome", "lossy" or empty. A result keeps the first two.
    alpha : bool
        Whether the last of the colours is alpha. By default, the shape decides.
    extras : dict
        More of the flavour's own metadata, such as the channels' names, to pass on.
    settings : str, optional
        The JSON of the correction that made the image.
    """

    data: Array
    axes: str
    sizes: dict[str, tuple[float, str]] = field(default_factory=dict)
    flavour: str = ""
    alpha: Any = None
    extras: dict[str, Any] = field(default_factory=dict)
    settings: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.alpha is None:
            self.alpha = self.axes[-1:] == "S" and ends_in_alpha(self.data.shape, -1)

    def micrometres(self, axis: str) -> float | None:
        """Return the pixel size along an axis, if it is known and a length."""
        size, unit = self.sizes.get(axis, (0, ""))
        return size * _MICROMETRES[unit] if unit in _MICROMETRES else None

    def seconds(self) -> float | None:
        """Return the time between planes, if it is known."""
        size, unit = self.sizes.get("T", (0, ""))
        return size * _SECONDS[unit] if unit in _SECONDS else None


def is_time(unit: str) -> bool:
    """Whether a unit is one of time."""
    return unit in _SECONDS


def guess_axes(shape: tuple[int, ...]) -> str:
    """Name the axes of a bare array. As in napari, a last axis of 3 or 4 is colour."""
    last = "YXS" if len(shape) > 2 and shape[-1] in (3, 4) else "YX"
    return last.rjust(len(shape), "Q")[-len(shape) :]
