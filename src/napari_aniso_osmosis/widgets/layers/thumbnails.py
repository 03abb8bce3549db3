"""Draw the thumbnail of a colour result. napari takes floats above 1 for white."""

from functools import partial
from typing import Any
from weakref import ref

import numpy as np
from napari.layers import Image

_SIDE = 32


def keep_true(result: Image, source: Image) -> None:
    """Replace a colour result's thumbnail whenever napari has drawn it."""
    if result.rgb:
        result.events.thumbnail.connect(partial(_redraw, ref(source)))
        result.events.thumbnail()


def _redraw(source: ref[Image], event: Any) -> None:
    result = event.source
    if result.ndim == 2 and isinstance(result.data, np.ndarray):
        thumbnail = _of_colours(result.data, *result.contrast_limits)
    elif (image := source()) is not None:  # Reading a lazy result would take long.
        thumbnail = image.thumbnail
    else:
        return
    if not np.array_equal(result.thumbnail, thumbnail):
        result.thumbnail = thumbnail


def _of_colours(data: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return a picture in the middle of an opaque black square."""
    step = max(data.shape[:2]) / _SIDE
    rows, columns = (
        np.arange(0, length, step).astype(int) for length in data.shape[:2]
    )
    colours = np.nan_to_num(data[np.ix_(rows[:_SIDE], columns[:_SIDE])][..., :3])
    thumbnail = np.zeros((_SIDE, _SIDE, 4), np.uint8)
    thumbnail[..., 3] = 255
    (height, width), levels = colours.shape[:2], (colours - low) / (high - low)
    top, left = (_SIDE - height) // 2, (_SIDE - width) // 2
    thumbnail[top : top + height, left : left + width, :3] = 255 * levels.clip(0, 1)
    return thumbnail
