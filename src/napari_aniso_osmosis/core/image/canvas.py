"""An image that takes patches, in memory or lazily."""

import numpy as np

from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy, result_dtype
from napari_aniso_osmosis.numerics.chunks import Deferred, patched

from .layout import Layout
from .planes import Piece


def require_room(image: Array) -> None:
    """Refuse an image in memory whose result cannot fit beside it."""
    if not is_lazy(image):
        memory.require(
            image.size * result_dtype(image.dtype).itemsize,
            "The result",
            "Pass the image as a Dask or Zarr array, and the result will be lazy.",
        )


class Canvas:
    """The arranged array `base`, which is written to if it is in memory."""

    def __init__(self, layout: Layout, base: Array) -> None:
        self.layout, self.base = layout, base
        self._patches: dict[Piece, np.ndarray | Deferred] = {}

    @classmethod
    def over(cls, layout: Layout, image: Array, *, blank: bool = False) -> "Canvas":
        """Start from an arranged image as floats, or `blank` if all will be put."""
        dtype = result_dtype(image.dtype)
        if is_lazy(image):  # Reading one plane then solves no other.
            apart = dict.fromkeys(range(len(layout.stack)), 1)
            return cls(layout, image.rechunk(apart).astype(dtype))
        require_room(image)
        if blank:
            return cls(layout, layout.arrange(np.empty(layout.shape, dtype)))
        return cls(
            layout, layout.arrange(layout.restore(image).astype(dtype, order="C"))
        )

    def put(self, piece: Piece, values: np.ndarray | Deferred) -> None:
        """Replace a piece's values. Only a lazy canvas takes deferred ones."""
        if is_lazy(self.base):
            self._patches[piece] = values
        else:
            self.base[piece.box(self.base, self._channels)] = values

    def image(self) -> Array:
        """Return the picture so far, with the image's own axes."""
        if not is_lazy(self.base):
            return self.layout.restore(self.base)
        boxes = (piece.box(self.base, self._channels) for piece in self._patches)
        patches = zip(boxes, self._patches.values(), strict=True)
        return self.layout.restore(patched(self.base, patches))

    @property
    def _channels(self) -> int:
        return min(self.layout.colours, self.base.shape[len(self.layout.stack)])
