"""The "Estimate orientation" widget."""

from collections.abc import Iterator

import numpy as np
from napari import Viewer

from napari_aniso_osmosis.corrections.shadow.hard.directions import direction_strokes

from ..layers.request import Request
from .panel import Panel, Work


class EstimateOrientation(Panel):
    """Shows the direction of the structures along the boundary, as vectors."""

    purpose = "Shows how structures cross a shadow's edge."

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        names = "method", "sigma", "rho", "scales", "mask_kind", "dark_level"
        self.lay_out([], [self.controls[name] for name in names])

    def prepare(self) -> Work:
        """Return the estimate, and the function that shows it."""
        request = self.request()

        def show(vectors: np.ndarray) -> None:
            length = np.median(np.linalg.norm(vectors[:, 1], axis=-1))
            self.outputs.put(
                request.image,
                "orientation",
                "vectors",
                vectors,
                request.settings,
                edge_color="yellow",
                edge_width=max(length / 8, 0.6),
                vector_style="line",
                opacity=1,
            )
            self.conclude(
                f"Found {len(vectors)} directions. To use them, choose their layer "
                'under "Directions" in "Remove shadow". To correct some, draw lines '
                "on a Shapes layer, and choose that."
            )

        return _estimate(request), show


def _estimate(request: Request) -> Iterator[np.ndarray]:
    strokes, layout = direction_strokes(request.planes()), request.layout
    vectors = np.zeros((len(strokes), 2, len(request.position)))
    vectors[:, 0] = request.position  # This leaves them on the channel on display.
    vectors[..., [*layout.stack_axes, *layout.spatial_axes]] = strokes
    yield vectors
