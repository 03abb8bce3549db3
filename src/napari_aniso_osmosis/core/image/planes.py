"""A checked image, and the blocks that are cut from it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from napari_aniso_osmosis.numerics.arrays import (
    Array,
    as_array,
    as_lazy,
    is_lazy,
    result_dtype,
)
from napari_aniso_osmosis.numerics.chunks import Deferred
from napari_aniso_osmosis.numerics.filters import Box

from ..camera.no_data import without_fill, without_no_data
from ..camera.noise import Noise, patches
from ..camera.offset import Evidence, Offset, find_offset
from ..errors import InputError
from ..settings import Settings
from .layout import Layout, Plane
from .recording import Recording

_SAMPLED_PLANES, _SAMPLED_PIECES = 3, 8  # for the offset: accuracy against reading
_WINDOW = 2048  # pixels along a side: memory against overhead
_PATCHES = 48_000  # of each: accuracy against time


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
        pairs = zip(self.corner, self.shape, strict=True)
        return tuple(slice(int(at), int(at + length)) for at, length in pairs)

    @property
    def pixels(self) -> int:
        """The window's size."""
        return prod(self.shape)

    @property
    def inner_ends(self) -> np.ndarray:
        """Whether the low and the high end of each axis lie inside the plane."""
        corner = np.array(self.corner)
        return np.array([corner > 0, corner + self.shape < self.space])

    def holds(self, point: Any) -> bool:
        """Whether a pixel of the plane lies in the window."""
        inside = np.subtract(point, self.corner)
        return bool(((inside >= 0) & (inside < self.shape)).all())

    def positions(self, full: tuple[int, ...]) -> list[np.ndarray]:
        """Return its pixels' coordinates in the finest level, of the shape `full`."""
        step = max(round(full[0] / self.space[0]), 1)
        return [step * (np.arange(cut.start, cut.stop) + 0.5) - 0.5 for cut in self.box]

    def place(self, point: Any) -> tuple[int, ...]:
        """Return a pixel of the window in the plane's coordinates."""
        return tuple(np.add(self.corner, point).tolist())


class Piece(NamedTuple):
    """One window of one plane."""

    plane: Plane
    window: Window

    def box(self, array: Array, channels: int | None = None) -> Box:
        """Return where the piece lies in an arranged array, which may be broadcast."""
        shape = array.shape
        stack = [at % length for at, length in zip(self.plane, shape, strict=False)]
        channels = channels or shape[len(stack)]
        planes = (slice(at, at + 1) for at in stack)
        return (*planes, slice(0, channels), *self.window.box)


@dataclass(frozen=True)
class Block:
    """A piece in memory. Its arrays are ``(channel, *space)``, and have no alpha."""

    piece: Piece
    measured: np.ndarray  # floats
    values: np.ndarray  # the same, but not finite where there is no data
    offsets: list[Offset]  # of each channel
    companions: dict[str, np.ndarray]


class Planes:
    """An image as ``(*stack, channel, *space)``, with its mask. No pixel is read.

    Attributes
    ----------
    recording : Recording
        What is known of the image. A bare array is one of which nothing is known.
    known_offsets : list
        Each channel's offset if the user or an earlier step gives it, or else None.
    offsets : list of Offset
        Those in use. One that is open is 0 until it has been found.
    """

    def __init__(
        self,
        image: Any,
        settings: Settings[Any],
        mask: Any = None,
        name: str = "boundary",
    ) -> None:
        self.recording = Recording.of(image)
        settings = self.recording.settled(settings)
        image, self.settings = as_array(self.recording.data, "image"), settings
        image = unmasked(image) if is_lazy(image) else image
        if mask is not None:
            if is_lazy(mask := as_array(mask, name)):
                mask = _filled(mask, 0, mask.dtype)
            if mask.dtype.kind == "f":
                mask = np.where(np.isnan(mask), 0, mask)
        mask_shape = (image if mask is None else mask).shape
        self.layout = layout = Layout(image.shape, mask_shape, settings.axes)
        self.image = layout.arrange(image)
        self.mask = None if mask is None else self.companion(mask, name)
        if settings.axes.plane is not None:
            require_inside("plane", tuple(settings.axes.plane), layout.stack)
        self.known_offsets: list[Offset | None] = [None] * layout.colours
        if settings.camera.dark_level != "auto":
            self.known_offsets[:] = _given_offsets(settings.camera.dark_level, layout)
        elif len(self.recording.offsets) == layout.colours:
            self.known_offsets[:] = self.recording.offsets
        elif len(self.recording.offsets) == 1:
            self.known_offsets[:] = [*self.recording.offsets] * layout.colours
        self.offsets = [known or Offset(0, 0, 0) for known in self.known_offsets]

    @property
    def offsets_seen(self) -> list[Offset | None]:
        """The offsets for later steps. One of 0 stays open, for better evidence."""
        return [offset if offset.level else None for offset in self.offsets]

    @property
    def is_rgb(self) -> bool:
        """Whether its channels are the red, green and blue of one picture.

        Where the axes have no names, three colours along the last are taken for that.
        """
        axis, names = self.layout.channel_axis, self.recording.axes
        if axis is None or self.layout.colours != 3:
            return False
        if len(names) == len(self.layout.shape) and names[axis] in "CS":
            return names[axis] == "S"
        return (
            axis == len(self.layout.shape) - 1 and self.settings.axes.alpha is not False
        )

    def __iter__(self) -> Iterator[Plane]:
        chosen = self.settings.axes.plane
        return np.ndindex(self.layout.stack) if chosen is None else iter([(*chosen,)])

    def coarser(self, level: Any) -> "Planes":
        """Return another level of a multiscale image, lazily and with these offsets."""
        planes = Planes(
            as_lazy(level), self.settings.updated(spatial_axes=self.layout.spatial_axes)
        )
        planes.offsets = self.offsets
        return planes

    def windows(self, multiple: int = 1) -> list[Window]:
        """Cover a plane with windows of about whole chunks, in multiples of a size."""
        space, sides = self.layout.space, []
        chunks = (
            self.image.chunksize if is_lazy(self.image) else (_WINDOW,) * len(space)
        )
        for chunk in chunks[-len(space) :]:
            side = min(chunk * max(_WINDOW // chunk, 1), 2 * _WINDOW)
            sides.append(-(-side // multiple) * multiple)
        corners = product(
            *(range(0, n, side) for n, side in zip(space, sides, strict=True))
        )
        return [
            Window(
                corner,
                tuple(np.minimum(sides, np.subtract(space, corner)).tolist()),
                space,
            )
            for corner in corners
        ]

    def pieces(self) -> list[Piece]:
        """Return the windows that cover all planes."""
        windows = self.windows()
        return [Piece(plane, window) for plane in self for window in windows]

    def companion(self, array: Array, name: str) -> Array:
        """Arrange a mask or the like, with the non-zero value that any channel has."""
        array, axis = self.layout.arrange_companion(array, name), len(self.layout.stack)
        if array.shape[axis] == 1:
            return array
        return _any_value(array, axis)

    def mask_of_all_planes(self) -> Array | None:
        """Return the mask with the paint of any plane on each of them."""
        if self.mask is None:
            return None
        return _any_value(self.mask, tuple(range(len(self.layout.stack))))

    def deferred(
        self, piece: Piece, companions: Mapping[str, Array], use: Callable[[Block], Any]
    ) -> Deferred:
        """Return the call that reads a piece, and hands it to `use`."""
        cuts = [(self.image, piece.box(self.image, self.layout.colours))]
        cuts += [(array, piece.box(array)) for array in companions.values()]
        no_data, names = self.settings.camera.no_data, [*companions]
        return Deferred(
            partial(use_block, use, piece, self.offsets, no_data, names), cuts
        )

    def find_offsets(
        self,
        pieces: Sequence[Piece],
        companions: Mapping[str, Array],
        evidence: Callable[[Block], Sequence[Evidence]] | None = None,
    ) -> None:
        """If they were left open, find the offsets from a sample of the pieces.

        `evidence` gives what else a block says of each channel's offset.
        """
        if all(self.known_offsets):
            return
        planes = list(dict.fromkeys(piece.plane for piece in pieces))
        chosen = set(planes[:: -(-len(planes) // _SAMPLED_PLANES)])
        pieces = [piece for piece in pieces if piece.plane in chosen]
        rows, more = [], []
        pieces.sort(key=lambda piece: -piece.window.pixels)
        large = [
            piece
            for piece in pieces
            if 4 * piece.window.pixels >= pieces[0].window.pixels
        ]
        for piece in large[:: -(-len(large) // _SAMPLED_PIECES)]:
            block = self.read(piece, companions)
            rows.append([patches(channel, _PATCHES) for channel in block.values])
            if evidence:  # The noise alone gives a level to judge the mask against.
                more.append(
                    evidence(
                        replace(
                            block,
                            offsets=[
                                find_offset(Noise.of(channel)) for channel in rows[-1]
                            ],
                        )
                    )
                )
        self.offsets = [
            known
            or find_offset(
                Noise.of(np.hstack([row[at] for row in rows])),
                [of_block[at] for of_block in more if of_block],
            )
            for at, known in enumerate(self.known_offsets)
        ]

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


def _any_value(mask: Array, axis: int | tuple[int, ...]) -> Array:
    """Reduce some axes of a mask to a value along them that is not 0, if any is."""
    highest = mask.max(axis, keepdims=True)
    return np.where(highest != 0, highest, mask.min(axis, keepdims=True))


def unmasked(lazy: Array) -> Array:
    """Return a lazy image as floats, with NaN where a chunk turns out to be masked."""
    return _filled(lazy, np.nan, result_dtype(lazy.dtype))


def _filled(lazy: Array, value: float, dtype: np.dtype) -> Array:
    meta = np.empty((0,) * lazy.ndim, dtype)
    return lazy.astype(dtype).map_blocks(np.ma.filled, value, meta=meta)


def _given_offsets(dark_level: Any, layout: Layout) -> list[Offset]:
    levels = np.ravel(dark_level).astype(float)
    if len(levels) not in (1, layout.colours, layout.channels):
        raise InputError(
            f"{{setting}} has {len(levels)} values for {layout.colours} channels. Give "
            "one value, or one for each channel.",
            setting="dark_level",
        )
    return [
        Offset(level, level, level)
        for level in np.resize(levels, layout.colours).tolist()
    ]


def use_block(
    use: Callable[[Block], Any],
    piece: Piece,
    offsets: list[Offset],
    no_data: float | None,
    names: list[str],
    *cuts: np.ndarray,
) -> Any:
    """Make a block of the cuts of an image and its named companions, and `use` it."""
    values, *others = (cut[(0,) * len(piece.plane)] for cut in cuts)
    are_floats = values.dtype.kind == "f"
    measured = np.ascontiguousarray(values, result_dtype(values.dtype))
    values = without_fill(measured) if are_floats else measured
    companions = dict(zip(names, others, strict=True))
    return use(
        Block(piece, measured, without_no_data(values, no_data), offsets, companions)
    )
