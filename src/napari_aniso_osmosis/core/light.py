"""What a kind of shadow gives to a run: an estimate of the light, and its use."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array

from .camera.no_data import off_canvas
from .image.planes import Block, Piece, Planes, Window
from .report import Report


class Relighting(ABC):
    """Takes the light out of one block. With no time steps, `frame` is all it needs."""

    report: Report

    @abstractmethod
    def frame(self, time: float) -> np.ndarray:
        """Return the block's values at a time above 0, and no earlier than the last.

        The infinite time gives the result, and completes the report.
        """

    @property
    def settled(self) -> bool:
        """Whether later frames would all look like the result."""
        return True

    def kept_pixels(self, block: Block) -> np.ndarray:
        """Return where the block stays as it is: by default, where it has no data."""
        return ~np.isfinite(block.values)


class Scaling(Relighting):
    """Applies a known factor in one step.

    A clipped pixel is scaled with its neighbours, or it would become a hole among them.
    """

    def __init__(self, block: Block, no_data: float | None) -> None:
        self.report, self.block, self._no_data = Report(), block, no_data

    def kept_pixels(self, block: Block) -> np.ndarray:
        """Return the canvas, and the pixels that have the value of no data."""
        if block.values is block.measured:
            return np.array(False)
        kept = ~off_canvas(block.measured, self._no_data)
        return (
            kept if self._no_data is None else kept | (block.measured == self._no_data)
        )


class Untouched(Relighting):
    """Leaves a block as it is."""

    def __init__(self, block: Block) -> None:
        self.report, self._values = Report(), block.values

    def frame(self, time: float) -> np.ndarray:
        """Return a copy of the block."""
        return self._values.copy()


class Footprint(NamedTuple):
    """The peak bytes of relighting, and what to do if they are too many."""

    per_pixel: int
    per_value: int  # for each pixel and channel
    per_evolving_value: int
    remedy: str

    def to_solve(self, pixels: int, channels: int) -> int:
        """Return the bytes to get the result alone."""
        return pixels * (self.per_pixel + self.per_value * channels)

    def require(self, window: Window, channels: int) -> None:
        """Refuse a window that is too large to solve."""
        task = f"Solving {' x '.join(map(str, window.shape))} pixels at once"
        memory.require(self.to_solve(window.pixels, channels), task, self.remedy)


@dataclass(frozen=True)
class Estimate:
    """Where the light is uneven, and how to take it out. It holds no pixels."""

    pieces: list[Piece]  # all other pixels stay as they are
    apply: Callable[[Block], Relighting]  # Dask pickles it
    footprint: Footprint
    companions: dict[str, Array] = field(default_factory=dict)  # cut with each block
    report: Report = field(default_factory=Report)  # what is known before any block
    stepless: bool = False  # whether applying is one cheap step, best left to readers
    found_offset: bool = True  # whether the planes' offsets are those that it uses
    # A viewer shows time steps on the way, or else the solver's `shown_iterations`.
    shown_iterations: tuple[float, ...] = ()
    # Quicker than `apply` to follow in time: one with the same result, and one that
    # works on a copy whose cells are so many pixels across.
    for_display: Callable[[Block], Relighting] | None = None
    binned: Callable[[Block, int], Relighting] | None = None
    # The same light for a coarser level of a multiscale image, if that can be had.
    coarser: "Callable[[Planes], Estimate] | None" = None
