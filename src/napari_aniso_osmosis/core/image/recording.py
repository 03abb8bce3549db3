"""One array of an experiment, with what is known of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from napari_aniso_osmosis.numerics.arrays import Array

from ..camera.offset import Offset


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
