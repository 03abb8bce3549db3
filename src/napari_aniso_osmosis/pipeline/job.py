"""A checked request, split into the windows that have work in them."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ..settings import Settings
from . import memory
from .arrays import Array, as_array
from .band import COVERS_EVERYTHING
from .layout import Layout, Plane, own_plane
from .report import place
from .scene import Cutout
from .windows import Window, find_windows, painted_tiles

SMALLER_SOLVE = (
    "Keep a reference region rather than the mean, so that only the shadows are "
    "solved, or crop or bin the image."
)


@dataclass(frozen=True)
class Piece:
    """One window of one plane."""

    plane: Plane
    window: Window

    @property
    def pixels(self) -> int:
        """The window's size."""
        return prod(self.window.shape)


class Job:
    """An image, a mask and settings that fit together. No image data is read.

    With `whole_planes`, windows are not cut down to the shadows.
    """

    def __init__(
        self,
        image: Any,
        mask: Any,
        settings: Settings,
        *,
        orientation: Any = None,
        guide: Any = None,
        whole_planes: bool = False,
    ) -> None:
        image = as_array(image, "image")
        if mask is None and guide is None:
            raise ValueError(
                "The boundary is missing. Mark the shadow's edge with non-zero pixels."
            )
        if mask is not None:
            mask = as_array(mask, "boundary")
            if mask.dtype.kind == "f":
                mask = np.where(np.isnan(mask), 0, mask)
        self.settings = settings
        self.layout = layout = Layout(
            image.shape, (image if mask is None else mask).shape, settings
        )
        self.image = layout.arrange(image)
        self._whole_planes = whole_planes or settings.reference == "mean"
        self._guide = None
        self.has_guide = guide is not None
        if guide is not None:
            self._guide = layout.arrange_companion(as_array(guide, "guide"), "guide")
            if mask is None or not mask.any():
                mask = np.broadcast_to(True, layout.space)
        self.mask = layout.arrange_companion(mask, "boundary")
        self._orientation = (
            None if orientation is None else self._components(orientation)
        )
        self._check_settings()

    @cached_property
    def pieces(self) -> list[Piece]:
        """The windows of all planes. Finding them reads the mask once."""
        space, chosen = self.layout.space, self.settings.plane
        if self._whole_planes:
            self.require_memory(Piece((), Window.whole(space)))
        windows: dict[Plane, list[Window]] = {}
        pieces = []
        for plane in self.layout.planes() if chosen is None else [tuple(chosen)]:
            if (own := own_plane(self.mask, plane)) not in windows:
                windows[own] = self._windows(own)
            pieces += [Piece(plane, window) for window in windows[own]]
        if not pieces:
            where = "" if not chosen else f" on plane {place(tuple(chosen))}"
            raise ValueError(
                f"The boundary is empty{where}. Paint over the shadow's edge, so that "
                "its pixels are non-zero."
            )
        self.require_memory(max(pieces, key=lambda piece: piece.pixels))
        return pieces

    def require_memory(self, piece: Piece) -> None:
        """Refuse a piece that is too large to solve."""
        memory.require(
            memory.to_solve(piece.pixels, self.layout.colours),
            f"Solving {' x '.join(map(str, piece.window.shape))} pixels at once",
            SMALLER_SOLVE,
        )

    def index(self, piece: Piece) -> tuple[Any, ...]:
        """Return where a piece lies in an arranged array."""
        return (*piece.plane, slice(self.layout.colours), *piece.window.box)

    def arrays(self, piece: Piece) -> dict[str, Array]:
        """Return the fields of a piece's `Cutout`, still lazy if the inputs are."""
        plane, box = piece.plane, piece.window.box
        arrays = {
            "image": self.image[self.index(piece)],
            "mask": self._plane(self.mask, plane)[box],
        }
        if self._guide is not None:
            arrays["guide"] = self._guide[own_plane(self._guide, plane)][
                : self.layout.colours
            ]
        if self._orientation is not None:
            arrays["orientation"] = np.stack(
                [self._plane(c, plane)[box] for c in self._orientation]
            )
        if self.settings.strokes:
            arrays["strokes"] = self._strokes_on(plane)
        return arrays

    def load(self, piece: Piece) -> Cutout:
        """Read a piece's arrays into memory."""
        arrays = {name: np.asarray(array) for name, array in self.arrays(piece).items()}
        return Cutout(piece.window, **arrays)

    def _plane(self, companion: Array, plane: Plane) -> Array:
        channels = companion[own_plane(companion, plane)]
        single = channels[0] if len(channels) == 1 else _merged(channels)
        return np.broadcast_to(single, self.layout.space)

    def _windows(self, plane: Plane) -> list[Window]:
        mask, space = self._plane(self.mask, plane), self.layout.space
        tiles = painted_tiles(mask)
        if not tiles.any():
            return []
        if self._guide is None and tiles.all() and mask.min() == mask.max():
            raise ValueError(COVERS_EVERYTHING)
        if self._whole_planes:
            return [Window.whole(space)]
        reference = self.settings.reference
        return find_windows(
            tiles, space, reference if isinstance(reference, tuple) else None
        )

    def _components(self, orientation: Any) -> list[Array]:
        orientation, space = as_array(orientation, "orientation"), self.layout.space
        if orientation.shape[-1:] != (len(space),):
            raise ValueError(
                f"The orientation has shape {orientation.shape}. Give it the shape "
                f"{(*space, len(space))}: a vector along the structures at each pixel."
            )
        if orientation.size == len(space):
            orientation = orientation.reshape(-1)
            orientation = np.broadcast_to(orientation, (*space, len(space)))
        return [
            self.layout.arrange_companion(orientation[..., axis], "orientation")
            for axis in range(len(space))
        ]

    def _strokes_on(self, plane: Plane) -> np.ndarray:
        strokes, count = (
            np.array(self.settings.strokes, float),
            self.settings.spatial_ndim,
        )
        if strokes.shape[-1] > count:
            strokes = strokes[(np.rint(strokes[:, 0, :-count]) == plane).all(axis=1)]
        return strokes[..., -count:]

    def _check_settings(self) -> None:
        settings, layout = self.settings, self.layout
        for name, point, shape in (
            ("reference pixel", settings.reference, layout.space),
            ("plane", settings.plane, layout.stack),
        ):
            if isinstance(point, tuple) and not (
                len(point) == len(shape)
                and all(0 <= a < n for a, n in zip(point, shape, strict=True))
            ):
                raise ValueError(
                    f"The {name} {place(point)} lies outside the image's {shape}. "
                    "Pick one inside."
                )
        if np.size(settings.dark_level) not in (1, layout.colours, layout.channels):
            raise ValueError(
                f"dark_level has {np.size(settings.dark_level)} values for "
                f"{layout.colours} channels. Give one value, or one for each channel."
            )
        axes = (settings.spatial_ndim, len(layout.other_axes))
        if settings.strokes and len(settings.strokes[0][0]) not in axes:
            raise ValueError(
                "The strokes were drawn on an image with other axes. Remove them."
            )
        if self._guide is not None and settings.reference != "mean":
            raise ValueError("With a guide, the mean is kept. Leave out reference.")


def _merged(channels: Array) -> Array:
    """Return the non-zero value that any channel has at each pixel."""
    highest = channels.max(axis=0)
    return np.where(highest != 0, highest, channels.min(axis=0))
