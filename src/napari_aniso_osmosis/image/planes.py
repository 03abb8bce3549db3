"""A checked image, and the blocks that are cut from it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..compute.arrays import Array, as_array, result_dtype
from ..compute.chunks import Deferred
from ..compute.filters import Box
from ..errors import InputError
from ..settings import Settings
from .layout import Layout, Plane


@dataclass(frozen=True)
class Window:
    """A box in a plane of the shape `space`."""

    corner: tuple[int, ...]
    shape: tuple[int, ...]
    space: tuple[int, ...]

    @classmethod
    def whole(cls, space: tuple[int, ...]) -> "Window":
        """Return the window that is the whole plane."""
        return cls((0,) * len(space), space, space)

    @property
    def box(self) -> Box:
        """The slices that cut the window out."""
        return tuple(map(slice, self.corner, np.add(self.corner, self.shape).tolist()))

    @property
    def pixels(self) -> int:
        """The window's size."""
        return prod(self.shape)

    @property
    def inner_ends(self) -> np.ndarray:
        """Whether the low and the high end of each axis lie inside the plane."""
        corner = np.array(self.corner)
        return np.array([corner > 0, corner + self.shape < self.space])

    def place(self, point: Any) -> tuple[int, ...]:
        """Return a pixel of the window in the plane's coordinates."""
        return tuple(np.add(self.corner, point).tolist())


class Piece(NamedTuple):
    """One window of one plane."""

    plane: Plane
    window: Window

    def box(self, array: Array, channels: int | None = None) -> Box:
        """Return where the piece lies in an arranged array, which may be broadcast."""
        stack = np.mod(self.plane, array.shape[: len(self.plane)]).tolist()
        channels = channels or array.shape[len(stack)]
        planes = (slice(at, at + 1) for at in stack)
        return (*planes, slice(0, channels), *self.window.box)


@dataclass(frozen=True)
class Block:
    """A piece in memory. Its arrays are ``(channel, *space)``, and have no alpha."""

    piece: Piece
    values: np.ndarray  # floats, and not finite where there is no data
    dark: np.ndarray  # the camera's offset in each channel
    companions: dict[str, np.ndarray]


class Planes:
    """An image as ``(*stack, channel, *space)``, with its mask. No pixel is read."""

    def __init__(self, image: Any, settings: Settings[Any], mask: Any = None) -> None:
        image, self.settings = as_array(image, "image"), settings
        if mask is not None:
            mask = as_array(mask, "boundary")
            if mask.dtype.kind == "f":
                mask = np.where(np.isnan(mask), 0, mask)
        mask_shape = (image if mask is None else mask).shape
        self.layout = layout = Layout(image.shape, mask_shape, settings.axes)
        self.image = layout.arrange(image)
        self.mask = None if mask is None else self.companion(mask, "boundary")
        if settings.axes.plane is not None:
            require_inside("plane", tuple(settings.axes.plane), layout.stack)
        dark = np.ravel(settings.camera.dark_level)
        if len(dark) not in (1, layout.colours, layout.channels):
            raise InputError(
                "{setting} has {count} values for {colours} channels. Give one value, "
                "or one for each channel.",
                setting="dark_level",
                count=len(dark),
                colours=layout.colours,
            )
        self.dark = np.resize(dark, layout.colours).astype(float)

    def __iter__(self) -> Iterator[Plane]:
        chosen = self.settings.axes.plane
        return np.ndindex(self.layout.stack) if chosen is None else iter([(*chosen,)])

    def companion(self, array: Array, name: str) -> Array:
        """Arrange a mask or the like, with the non-zero value that any channel has."""
        array, axis = self.layout.arrange_companion(array, name), len(self.layout.stack)
        if array.shape[axis] == 1:
            return array
        highest = array.max(axis, keepdims=True)
        return np.where(highest != 0, highest, array.min(axis, keepdims=True))

    def deferred(
        self, piece: Piece, companions: Mapping[str, Array], use: Callable[[Block], Any]
    ) -> Deferred:
        """Return the call that reads a piece, and hands it to `use`."""
        cuts = [(self.image, piece.box(self.image, self.layout.colours))]
        cuts += [(array, piece.box(array)) for array in companions.values()]
        return Deferred(partial(_use_block, use, piece, self.dark, [*companions]), cuts)

    def read(self, piece: Piece, companions: Mapping[str, Array]) -> Block:
        """Read a piece into memory."""
        return self.deferred(piece, companions, lambda block: block).now()


def require_inside(
    setting: str, point: tuple[int, ...], shape: tuple[int, ...]
) -> None:
    """Refuse a setting that names a pixel or a plane which the image lacks."""
    if len(point) != len(shape) or not all(
        0 <= at < length for at, length in zip(point, shape, strict=True)
    ):
        text = "{setting} {place} lies outside the image's {shape}. Pick one inside."
        raise InputError(text, setting=setting, place=point, shape=shape)


def _use_block(
    use: Callable[[Block], Any],
    piece: Piece,
    dark: np.ndarray,
    names: list[str],
    *cuts: np.ndarray,
) -> Any:
    values, *companions = (cut[(0,) * len(piece.plane)] for cut in cuts)
    values = np.ascontiguousarray(values, result_dtype(values.dtype))
    return use(Block(piece, values, dark, dict(zip(names, companions, strict=True))))
