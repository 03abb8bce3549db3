"""Keep a bounded sample of an experiment's frames, however many there are."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.no_data import with_clipped
from napari_aniso_osmosis.core.camera.noise import patches
from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.evidence.choosing import sample_planes
from napari_aniso_osmosis.core.evidence.reducing import (
    cell_means,
    is_blank,
    pixel_noise,
)
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes, Window
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.chunks import evaluated
from napari_aniso_osmosis.numerics.threads import all_cores

from ..estimate import cell_side
from ..matching import are_names

# Of each channel: frames, and their cells. More steady the field, and take memory.
_MOST_FRAMES, _MOST_CELLS = 256, 2**25
_PATCHES, _FEWEST_PATCHES = 16_000, 300  # for the offset: in all frames, and in each
_CLEAR_OF_TOP = 4  # times the noise: nearer to clipping, only calm patches are left
_NARROWEST = 8  # pixels, along either axis


class Frame(NamedTuple):
    """One channel of one frame, reduced."""

    cells: np.ndarray
    noise: float
    patches: np.ndarray
    is_blank: bool
    clipped_at: float  # infinite, if it is not clipped


@dataclass
class ChannelSample:
    """Every `stride`-th frame of a channel that shows something."""

    offset: Offset | None  # if it is known already
    frames: list[Frame] = field(default_factory=list)
    blank: Frame | None = None  # one that shows nothing
    stride: int = 1
    seen: int = 0

    def add(self, frame: Frame, most: int) -> None:
        """Take a frame if it is its turn. When there are too many, halve the sample."""
        if frame.is_blank:
            self.blank = frame
            return
        if self.seen % self.stride == 0:
            self.frames.append(frame)
        self.seen += 1
        if len(self.frames) > most:
            self.frames, self.stride = self.frames[::2], 2 * self.stride


class Sample:
    """Frames of one size, by their channel's name or index."""

    def __init__(self) -> None:
        self.channels: dict[str | int, ChannelSample] = {}
        self.shape: tuple[int, ...] = ()
        self.is_rgb = False
        self.planes = 0
        """How many there are, in all images that were added."""

    def add(
        self, planes: Planes, channels: Sequence[str] = (), images: int = 1
    ) -> None:
        """Read the share of one among so many `images`."""
        keys, self.is_rgb = self._keys(planes, channels), planes.is_rgb
        cells = prod(self.shape) // cell_side(self.shape) ** 2
        most = int(np.clip(_MOST_CELLS // cells, 16, _MOST_FRAMES))
        every = list(np.ndindex(planes.layout.stack))
        self.planes += len(every)
        count = min(-(-most // images), len(every))
        patch_count = max(_PATCHES // (count * images), _FEWEST_PATCHES)
        reduce, whole = partial(_reduced, patch_count), Window.whole(self.shape)

        def read(some: list[Plane]) -> list[list[Frame]]:
            pieces = (Piece(plane, whole) for plane in some)
            return evaluated([planes.deferred(piece, {}, reduce) for piece in pieces])

        with all_cores():
            found = sample_planes(
                every,
                count,
                read,
                lambda frames: all(frame.is_blank for frame in frames),
            )
        for at, key in enumerate(keys):
            offset = planes.known_offsets[at]
            channel = self.channels.setdefault(key, ChannelSample(offset))
            for frames in found.values():
                channel.add(frames[at], most)

    def _keys(self, planes: Planes, channels: Sequence[str]) -> Sequence[str | int]:
        """Check an image against those before, and return its channels' keys."""
        space, colours = planes.layout.space, planes.layout.colours
        if len(space) != 2:
            raise InputError(
                "Frames are flattened one by one. Set {spatial_ndim} to 2."
            )
        if min(space) < _NARROWEST:
            raise InputError(
                f"Frames of {space[0]} x {space[1]} pixels are too narrow to find a "
                "flat field in. If they have colours, set {channel_axis}."
            )
        if self.shape and space != self.shape:
            raise ValueError(
                f"Its frames are {space[0]} x {space[1]} pixels, and the others are "
                f"{self.shape[0]} x {self.shape[1]}. Flatten each size on its own."
            )
        memory.require(
            12 * prod(space) * colours,
            "Reading one frame",
            "If it is a stitched mosaic, level it as one.",
        )
        known = list(self.channels)
        named = are_names(channels[:colours]) and all(
            isinstance(key, str) for key in known
        )
        if known and not named and len(known) != colours:
            raise ValueError(
                f"It has {colours} channels, and the others have {len(known)}. Without "
                "names they cannot be matched. Flatten each set on its own."
            )
        self.shape = space
        return channels[:colours] if named else known or range(colours)


def _reduced(patch_count: int, block: Block) -> list[Frame]:
    side, frames = cell_side(block.piece.window.space), []
    for measured, plane in zip(block.measured, block.values, strict=True):
        cells, noise = cell_means(plane, side, side), pixel_noise(plane)
        blank, top = is_blank(cells, noise / side), np.inf
        if block.values is not block.measured:
            whole, top = with_clipped(measured, plane)
            cells = cell_means(whole, side, side)
        rows = patches(plane, patch_count)
        rows = rows[:, rows[0] < top - _CLEAR_OF_TOP * noise]
        frames.append(Frame(cells, noise, rows, blank, top))
    return frames
