"""The writer for File > Save, which keeps the record and the calibration."""

from pathlib import Path
from typing import Any

import napari
from napari.layers import Image
from napari.utils.notifications import show_info
from napari_builtins.io import napari_write_image

from napari_aniso_osmosis.core.settings import PACKAGE

from .layers import saving
from .layers.results import FINISHED
from .layers.source_files import FILE


def write_images(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write images to one file. Those that lie on each other become its channels."""
    (data, state, _), *others = layers
    is_ours = not {PACKAGE, FILE}.isdisjoint(state.get("metadata", ()))
    if not (is_ours or others or path.lower().endswith(".zarr")):
        # napari may pick this writer for any TIFF. Others' layers are written as ever.
        written = napari_write_image(path, data, state)
        return [written] if written else []
    images = [_layer(data, state) for data, state, _ in layers]
    if any(image.metadata.get(FINISHED) is False for image in images):
        raise ValueError("A result is unfinished. Run again, and then save it.")
    viewer = napari.current_viewer()
    beside = viewer.layers if viewer else ()
    for news in saving.save(Path(path), images, beside, with_used=False):
        show_info(news)
    return [path]


def _layer(data: Any, state: dict[str, Any]) -> Image:
    """Return the open layer that napari has described, as that knows its origin."""
    viewer = napari.current_viewer()
    for layer in viewer.layers if viewer else ():
        if layer.metadata is state.get("metadata"):
            return layer
    return Image(data, **state)
