"""What levelling needs to see of a plane, however large: a small copy, and strips."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, wraps
from math import ceil, prod
from typing import Any, TypeVar, cast

import numpy as np

from ..compute.chunks import evaluated
from ..evidence.reducing import cell_means, is_blank
from ..image.layout import Plane
from ..image.planes import Block, Piece, Planes

Look = TypeVar("Look", bound=Callable[..., Any])

_SIDE = 1600  # of the small copy, at most: accuracy against time and memory
_BAND = 4  # its pixels in a strip: more average noise, fewer follow short seams


@dataclass(frozen=True)
class Reduced:
    """Means of a plane's channels, NaN where it lacks data."""

    image: np.ndarray  # (channel, row, column), over squares of `step` pixels
    # For each axis, (channel, band, position): every pixel along it, and bands across.
    strips: tuple[np.ndarray, np.ndarray]
    step: int
    seen: dict[Any, Any] = field(default_factory=dict)  # see `once`

    @property
    def band(self) -> int:
        """The width of the bands, in pixels."""
        return _BAND * self.step

    def contrast(self) -> float:
        """Return the spread of the values, which an empty plane has least of."""
        return float(np.nan_to_num(self.image[:, ::4, ::4]).std(axis=(1, 2)).max())

    def is_blank(self) -> bool:
        """Whether no channel shows more than noise."""
        return all(map(is_blank, self.image))

    @classmethod
    def read(cls, planes: Planes, plane: Plane) -> "Reduced":
        """Go through a plane once, window by window."""
        step = _step(planes.layout.space)
        windows = planes.windows(multiple=_BAND * step)
        reduce = partial(cls.of, step=step)
        parts = evaluated(
            [planes.deferred(Piece(plane, it), {}, reduce) for it in windows]
        )
        across = len({window.corner[1] for window in windows})
        rows = [parts[at : at + across] for at in range(0, len(parts), across)]
        down = np.block(
            [[it.strips[0] for it in column] for column in zip(*rows, strict=True)]
        )
        along = np.block([[it.strips[1] for it in row] for row in rows])
        return cls(
            np.block([[it.image for it in row] for row in rows]), (down, along), step
        )

    @classmethod
    def of(cls, block: Block, step: int | None = None) -> "Reduced":
        """Reduce a block, whose corner lies on the bands' grid."""
        step = step or _step(block.piece.window.space)
        mean, band = partial(cell_means, block.values), _BAND * step
        return cls(
            mean(step, step), (mean(1, band).swapaxes(1, 2), mean(band, 1)), step
        )


def once(look: Look) -> Look:
    """Keep what a function sees of a plane, its first argument, with that plane."""

    @wraps(look)
    def kept(reduced: Reduced, *how: Any) -> Any:
        if (key := (look, *how)) not in reduced.seen:
            reduced.seen[key] = look(reduced, *how)
        return reduced.seen[key]

    return cast(Look, kept)


def _step(space: tuple[int, ...]) -> int:
    return ceil(prod(space) ** 0.5 / _SIDE)
