"""Take the light out of one block of pixels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .camera.no_data import off_canvas
from .image.planes import Block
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


class Shading(NamedTuple):
    """A light at each pixel of a block: ``image = dark + gain * specimen``.

    Both broadcast to ``(channel, *space)``. The dark holds all that is added to the
    specimen's light, and so the camera's offset too.
    """

    gain: np.ndarray
    dark: np.ndarray


class Scaling(Relighting):
    """Takes a known shading out in one step, and leaves the camera's offset in.

    A clipped pixel is scaled with its neighbours, or it would become a hole among them.
    """

    def __init__(
        self, shading: Callable[[Block], Shading], no_data: float | None, block: Block
    ) -> None:
        self.report, self._block = Report(), block
        self._shading, self._no_data = shading, no_data

    def frame(self, time: float) -> np.ndarray:
        """Return ``offset + (image - dark) / gain``."""
        measured, (gains, darks) = self._block.measured, self._shading(self._block)
        result = np.empty_like(measured)
        for at, offset in enumerate(self._block.offsets):
            gain, dark = gains[at], darks[at]
            if gain.size == dark.size == 1 and gain == 1 and dark == offset.level:
                result[at] = measured[at]  # No bit changes.
                continue
            np.subtract(measured[at], dark, out=result[at], dtype=result.dtype)
            with np.errstate(over="ignore"):  # A fill value is put back afterwards.
                np.divide(result[at], gain, out=result[at], dtype=result.dtype)
            result[at] += offset.level
        return result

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
