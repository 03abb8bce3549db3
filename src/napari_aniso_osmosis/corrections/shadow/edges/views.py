"""A box of a plane, reduced to cells, and the way between its nodes and the pixels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_aniso_osmosis.core.image.planes import Window
from napari_aniso_osmosis.numerics.cells import enlarged
from napari_aniso_osmosis.numerics.filters import blur, grow

from .steps import EdgeSteps, log_cells
from .tracing import contours_of, outlines_of, traced

_FINER = 2  # times the cells, along each axis, on which an edge is traced
_SMOOTHING = 0.8  # nodes over which an outline's stairs are rounded off


@dataclass(frozen=True)
class CellView:
    """The `log_cells` of a window, whose cells are `side` pixels across."""

    window: Window
    side: int
    logs: np.ndarray

    @classmethod
    def of(cls, window: Window, light: np.ndarray, side: int) -> "CellView":
        """Reduce the window's (channel, row, column) light."""
        return cls(window, side, log_cells(light, side))

    @cached_property
    def steps(self) -> EdgeSteps:
        """The steps at all nodes."""
        return EdgeSteps.of(self.logs)

    def node(self, point: np.ndarray) -> tuple[int, ...]:
        """Return the node at a pixel of the plane."""
        return tuple(((point - self.window.corner) // (2 * self.side)).tolist())

    def marked(self, points: np.ndarray) -> np.ndarray:
        """Return the nodes at and next to some (N, 2) pixels of the plane."""
        nodes = np.zeros(self.logs[0, ::2, ::2].shape, bool)
        for point in points:
            if self.window.holds(point):
                nodes[self.node(point)] = True
        return grow(nodes)

    def is_cut_off(self, region: np.ndarray) -> bool:
        """Whether some nodes reach an end of the window that lies inside the plane."""
        ends = np.argwhere(self.window.inner_ends)
        return any(region.take(-end, axis).any() for end, axis in ends)

    def traced(
        self, region: np.ndarray, light: np.ndarray, step: np.ndarray
    ) -> np.ndarray:
        """Return the window's pixels in a region of nodes, with its edge retraced."""
        side = -(-self.side // _FINER)
        rough = self.pixels(region)[side // 2 :: side, side // 2 :: side]
        if not (outlines := outlines_of(contours_of(rough), 3)):
            return self.pixels(region)
        reach = 3 * self.side // side
        fine = traced(log_cells(light, side), outlines, [reach, 2], step).region(
            rough, reach + 4
        )
        if side == 1:
            return fine
        return (
            enlarged(
                blur(np.pad(fine, 2, "edge"), 0.6)[2:-2, 2:-2], side, self.window.shape
            )
            > 0.5
        )

    def pixels(self, region: np.ndarray) -> np.ndarray:
        """Return the window's pixels in a region of nodes, with a smooth outline."""
        share = blur(np.pad(region, 3, "edge"), _SMOOTHING)[3:-3, 3:-3]
        return enlarged(share, 2 * self.side, self.window.shape) > 0.5
