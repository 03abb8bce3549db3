"""One array of an experiment, with what is known of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array

from ..camera.offset import Offset
from ..settings import Settings

_NAMES = {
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
        Each channel's camera offset, where an earlier step has seen one.
    among : int
        How many recordings its file, or its set of layers, holds.
    in_chain : bool
        Whether several steps will look at it, so that solutions are worth keeping.
    acquisition : str
        Its plate or session. Those of different ones share no light.
    sets_axes : bool
        Whether its `axes` fill in the settings that leave its layout open.
    origin : object
        Whatever the way in knows it by.
    all_channels : list of str
        Those of its experiment in their order, if each is a file or a layer.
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
    sets_axes: bool = False

    @classmethod
    def of(cls, image: Any) -> "Recording":
        """Return that of an array. An xarray or an opened experiment names its axes."""
        if isinstance(image, Recording):
            return image
        if not (hasattr(image, "dims") and hasattr(image, "data")):
            return cls(image)
        axes = "".join(_LETTERS.get(str(name).lower(), "Q") for name in image.dims)
        names = _labels_along(image, image.dims[axes.index("C")]) if "C" in axes else []
        names = names * all(isinstance(name, str) for name in names)
        return cls(image.data, axes, names, all_channels=names, sets_axes=True)

    def settled(self, settings: Settings[Any]) -> Settings[Any]:
        """Return some settings, with the channels and the frame where it names them."""
        axes, given = self.axes, settings.axes
        if not self.sets_axes:
            return settings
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


def acquisitions_of(image: Any) -> list[Recording]:
    """Return an array as one recording for each place along its "acquisition" axis."""
    whole, names = Recording.of(image), getattr(image, "dims", ())
    if "acquisition" not in names:
        return [whole]
    before = (slice(None),) * names.index("acquisition")
    return [
        replace(whole, data=whole.data[*before, at : at + 1], acquisition=str(at))
        for at in range(whole.data.shape[len(before)])
    ]


def _labels_along(image: Any, axis: str) -> list[Any]:
    """Return the labels that an xarray or an opened experiment has along an axis."""
    labelled = (
        image.coords if hasattr(image, "coords") else getattr(image, "labels", {})
    )
    return np.ravel(labelled[axis]).tolist() if axis in labelled else []
