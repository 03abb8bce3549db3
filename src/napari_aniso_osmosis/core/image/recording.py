"""One array of an experiment, with what is known of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array

from ..camera.offset import Offset
from ..settings import Settings

_NAMES = {
    "R": "acquisition well site",  # Along these, the planes show other views.
    "C": "c ch chan channel channels wavelength",
    "S": "colour color rgb rgba",
    "T": "t time",
    "Z": "z depth",
    "Y": "y",
    "X": "x",
}
_LETTERS = {name: axis for axis, names in _NAMES.items() for name in names.split()}


@dataclass(frozen=True, eq=False)
class Recording:
    """An image, a stack or a tile. Each way in fills in what it knows.

    Attributes
    ----------
    axes : str
        A letter for each axis, as in tifffile, if they have names.
    channels : list of str
        The channels' names, if they have any.
    corner : pair of float, optional
        Its row and column among the tiles of a scan, in its own pixels.
    offsets : list
        The camera's offset for each channel or for all, if its file or an earlier step
        gives one.
    among : int
        How many recordings its file, or its set of layers, holds.
    in_chain : bool
        Whether several steps will look at it, so that solutions are worth keeping.
    acquisition : str
        Its plate or session. Those of different ones share no light.
    sets_axes : bool
        Whether its `axes` fill in the settings that leave its layout open.
    no_data : float, optional
        The value of its frames that were not taken, if it `sets_axes` and has any.
    origin : object
        Whatever the way in knows it by.
    all_channels : list of str
        Those of its experiment in their order, if each is a file or a layer.
    name : str
        What a message calls it, among the tiles of a scan.
    """

    data: Array
    axes: str = ""
    channels: Sequence[str] = ()
    corner: Sequence[float] | None = None
    offsets: Sequence[Offset | None] = ()
    among: int = 1
    in_chain: bool = False
    origin: Any = None
    acquisition: str = ""
    all_channels: Sequence[str] = ()
    no_data: float | None = None
    sets_axes: bool = False
    name: str = ""

    @classmethod
    def of(cls, image: Any) -> "Recording":
        """Return that of an array. An xarray or an opened experiment names its axes."""
        if isinstance(image, Recording):
            return image
        if not (hasattr(image, "dims") and hasattr(image, "data")):
            return cls(image)
        axes = axes_named(image.dims)
        names = _labels_along(image, image.dims[axes.index("C")]) if "C" in axes else []
        names *= "S" not in axes and all(isinstance(name, str) for name in names)
        gap = None if hasattr(image, "coords") else getattr(image, "no_data", None)
        return cls(
            image.data, axes, names, all_channels=names, no_data=gap, sets_axes=True
        )

    def settled(self, settings: Settings[Any]) -> Settings[Any]:
        """Return some settings, with the channels and the frame where it names them."""
        axes, given = self.axes, settings.axes
        if not self.sets_axes:
            return settings
        if settings.camera.no_data is None:
            settings = settings.updated(no_data=self.no_data)
        if given.channel_axis is None and (named := set(axes) & set("CS")):
            is_colour = "S" in named
            settings = settings.updated(
                channel_axis=axes.index("S" if is_colour else "C"),
                alpha=given.alpha if is_colour else bool(given.alpha),
            )
        is_open = given.spatial_axes is None and given.spatial_ndim == 2
        if is_open and set("YX") <= set(axes):
            return settings.updated(spatial_axes=sorted(map(axes.index, "YX")))
        return settings


def axes_named(names: Iterable[Any]) -> str:
    """Return the letter of each axis, which is Q if its name says nothing."""
    return "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)


def axes_of_own_light(image: Any) -> list[int]:
    """Return the axes along which an array's parts must each have their own light.

    That is its acquisitions, and its channels if the colours take their place.
    """
    names, axes = getattr(image, "dims", ()), Recording.of(image).axes
    found = [at for at, name in enumerate(names) if name == "acquisition"]
    found += [axes.index("C")] if names and set("CS") <= set(axes) else []
    return [axis for axis in found if image.shape[axis] > 1]


def _labels_along(image: Any, axis: str) -> list[Any]:
    """Return the labels that an xarray or an opened experiment has along an axis."""
    labelled = (
        image.coords if hasattr(image, "coords") else getattr(image, "labels", {})
    )
    return np.ravel(labelled[axis]).tolist() if axis in labelled else []
