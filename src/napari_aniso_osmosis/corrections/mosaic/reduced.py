"""What levelling needs to see of a plane, however large: a small copy, and strips."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial, wraps
from math import ceil, prod
from typing import Any, TypeVar, cast

import numpy as np

from napari_aniso_osmosis.core.evidence.reducing import cell_means, is_blank
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes
from napari_aniso_osmosis.numerics.chunks import evaluated

Look = TypeVar("Look", bound=Callable[..., Any])

_SIDE = 1600  # of the small copy, at most: accuracy against time and memory
_BAND = 4  # its pixels in a strip: more average noise, fewer follow short seams


@dataclass(frozen=True)
class Reduced:
    """Means of one channel of a plane, NaN where it lacks data.

    Attributes
    ----------
    image : (row, column) array
        Over squares of `step` pixels.
    strips : two (band, position) arrays
        For each axis, every pixel along it, in bands of a few pixels across.
    """

    image: np.ndarray
    strips: tuple[np.ndarray, np.ndarray]
    step: int
    seen: dict[Any, Any] = field(default_factory=dict)  # see `once`

    @property
    def band(self) -> int:
        """The width of the bands, in pixels."""
        return _BAND * self.step

    def contrast(self) -> float:
        """Return the spread of the values, which an empty plane has least of."""
        return float(np.nan_to_num(self.image[::4, ::4]).std())

    def middles(self, axis: int, width: int) -> np.ndarray:
        """Return the pixels in the middle of runs of some `width` along an axis."""
        count = -(-self.strips[axis].shape[1] // width)
        return width * (np.arange(count) + 0.5) - 0.5


def read_reduced(planes: Planes, plane: Plane) -> list[Reduced]:
    """Go through a plane once, window by window, and return each of its channels."""
    step = _step(planes.layout.space)
    windows, reduce = planes.windows(multiple=_BAND * step), partial(reduced, step=step)
    parts = evaluated(
        [planes.deferred(Piece(plane, window), {}, reduce) for window in windows]
    )
    across = len({window.corner[1] for window in windows})
    return [_joined(channel, across) for channel in zip(*parts, strict=True)]


def reduced(block: Block, step: int | None = None) -> list[Reduced]:
    """Reduce each channel of a block, whose corner lies on the bands' grid."""
    step = step or _step(block.piece.window.space)
    band = _BAND * step
    return [
        Reduced(
            cell_means(values, step, step),
            (cell_means(values, 1, band).T, cell_means(values, band, 1)),
            step,
        )
        for values in block.values
    ]


def are_blank(channels: Sequence[Reduced]) -> bool:
    """Whether none of some channels or planes shows more than noise."""
    return all(is_blank(channel.image) for channel in channels)


def once(look: Look) -> Look:
    """Keep what a function sees of a plane, its first argument, with that plane."""

    @wraps(look)
    def kept(plane: Reduced, *how: Any) -> Any:
        if (key := (look, *how)) not in plane.seen:
            plane.seen[key] = look(plane, *how)
        return plane.seen[key]

    return cast(Look, kept)


def _joined(parts: tuple[Reduced, ...], across: int) -> Reduced:
    """Put windows together, which come row by row."""
    rows = [parts[at : at + across] for at in range(0, len(parts), across)]
    columns = zip(*rows, strict=True)
    down = np.block([[window.strips[0] for window in column] for column in columns])
    along = np.block([[window.strips[1] for window in row] for row in rows])
    image = np.block([[window.image for window in row] for row in rows])
    return Reduced(image, (down, along), parts[0].step)


def _step(space: tuple[int, ...]) -> int:
    return ceil(prod(space) ** 0.5 / _SIDE)
