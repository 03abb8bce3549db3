"""Show flat and dark fields as layers, and know the field behind each."""

from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_aniso_osmosis.corrections.shading.field import FlatField

from .outputs import DARK, FLAT, ROLE, Outputs
from .request import Request
from .source_files import FIELD_FILE
from .visibility import keeping_selection

_FIELDS: WeakKeyDictionary[Layer, FlatField] = WeakKeyDictionary()


def field_of(layer: Layer) -> FlatField | None:
    """Return the field whose flat part a layer shows."""
    return _FIELDS.get(layer)


def show_field(
    outputs: Outputs, request: Request, field: FlatField, channels: list[int]
) -> None:
    """Put some channels of a field on an image, hidden so as not to cover it."""
    layout, layers = request.layout, {}
    for role, fields in zip((FLAT, DARK), field.by_channel(), strict=True):
        fields = fields[channels].astype(np.float32)
        if layout.channel_axis is None or request.image.rgb:
            data = request.on_all_axes(fields[min(request.channel, len(fields) - 1)])
        else:
            data = layout.restore(np.broadcast_to(fields, layout.stack + fields.shape))
        earlier = outputs.get(request.image, role)
        layers[role] = layer = outputs.put(
            request.image,
            role,
            "image",
            data,
            request.settings,
            rgb=False,
        )
        _fit_contrast(layer, fields)
        if layer is not earlier:  # napari draws a thumbnail only while it is visible.
            layer.visible = False
    pair = (values[channels] for values in field.by_channel())
    whole = channels == [*range(len(field.by_channel()[0]))]
    names = [field.channels[at] for at in channels] if field.channels else []
    part = field if whole else FlatField(*pair, channel_axis=0, channels=names)
    _FIELDS[layers[FLAT]] = part


def add_opened_field(viewer: Viewer, field: FlatField, path: Path) -> Image:
    """Add a hidden layer for a field from a file."""
    flat = field.by_channel()[0]
    with keeping_selection(viewer.layers):
        layer = viewer.add_image(
            flat[len(flat) // 2],
            name=path.stem,
            visible=False,
            metadata={ROLE: FLAT, FIELD_FILE: str(path)},
        )
    _FIELDS[layer] = field
    return layer


def _fit_contrast(layer: Image, values: np.ndarray) -> None:
    low, high = float(values.min()), float(values.max())
    if low == high:
        low, high = low - 1, high + 1
    layer.contrast_limits_range = layer.contrast_limits = low, high
