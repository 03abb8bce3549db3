"""The widgets "Estimate orientation" and "Outline shadow"."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Layer

from napari_aniso_osmosis.corrections.shadow import CORRECTION
from napari_aniso_osmosis.corrections.shadow.hard.directions import direction_strokes
from napari_aniso_osmosis.corrections.shadow.hard.outlines import outlines
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy

from ..layers.outputs import role_of
from ..layers.request import Request
from .panel import Panel, Work


class EstimateOrientation(Panel):
    """Shows the direction of the structures along the boundary, as vectors."""

    kind = CORRECTION
    purpose = "Shows how structures cross a shadow's edge."
    instruction = "Paint over the shadow's edge, all the way round. Then press Run."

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


class OutlineShadow(Panel):
    """Turns filled regions into a boundary."""

    kind = CORRECTION
    purpose = "Turns filled regions into a boundary."
    mask_label = "Regions"
    mask_tooltip = (
        "Labels or Shapes that fill each shadow or tile.\n"
        "The boundary runs wherever two labels touch."
    )
    add_text = "Add a regions layer"
    instruction = "Fill each shadow roughly, or threshold it. Then press Run."

    def __init__(self, napari_viewer: Viewer | None = None) -> None:
        super().__init__(napari_viewer)
        self.lay_out([], [self.controls["width"], self.controls["dark_level"]])

    def suits_as_mask(self, layer: Layer) -> bool:
        """Take Shapes as readily as Labels, but never an outline."""
        return role_of(layer) is None

    def prepare(self) -> Work:
        """Return the boundary, and the function that shows it."""
        request = self.request()

        def show(band: Array) -> None:
            layer = self.outputs.put(
                request.image, "outline", "labels", band, request.settings, opacity=0.5
            )
            layer.events.paint.connect(self._spare)
            self.conclude('Use the outline as the boundary in "Remove shadow".')

        return _outline(request), show

    def _spare(self, event: Any) -> None:
        """Leave an outline that the user has edited, and add a new one next time."""
        self.outputs.forget(event.source)


def _outline(request: Request) -> Iterator[Array]:
    band = outlines(
        request.planes(), measure=not request.settings.values()["width"]
    ).astype(np.uint8)
    if band.ndim < len(request.position):
        axis = request.layout.channel_axis or 0
        band = np.repeat(np.expand_dims(band, axis), request.shape[axis], axis)
    # In memory, the user can paint on it.
    yield np.asarray(band) if is_lazy(band) and band.size <= 2**30 else band
