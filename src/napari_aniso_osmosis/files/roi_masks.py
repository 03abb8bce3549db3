"""Draw a file's outlines on an image's grid."""

from collections.abc import Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array

from .drawing import Figure
from .rois import Roi
from .stored import Stored

_LINE_WIDTH = 6  # pixels, as that of `outline` with no image
_MOST_IN_MEMORY, _CHUNK = 2**28, 2048  # pixels, and along a side


def draw_rois(path: Path, rois: Sequence[Roi], image: Stored) -> Stored:
    """Return labels with one for each area, and one for all lines."""
    drawn, notes = [roi for roi in rois if roi.paths], []
    if not drawn:
        raise ValueError(
            f"{path} holds no area and no line. Draw one around the shadow, as an "
            "annotation, and save it again."
        )
    if skipped := len(rois) - len(drawn):
        notes.append(f"Left out {skipped} points, texts or detections of the mask.")
    if any(roi.width == 0 for roi in drawn):
        notes.append(f"Lines with no width were drawn {_LINE_WIDTH} pixels wide.")

    lengths = list(zip(image.axes, image.data.shape, strict=True))
    stack = [(axis, length) for axis, length in lengths if axis not in "YXCS"]
    space = dict(lengths)["Y"], dict(lengths)["X"]
    planes = _planes(path, drawn, lengths, stack)
    if len(set(map(str, planes))) > 1:
        notes.append("Each outline was used on its own plane.")
    else:
        if prod(length for _, length in stack) > 1:
            notes.append("The outlines share a plane, so they were used on all.")
        stack, planes = [], [()] * len(drawn)

    figures = [
        Figure(roi.paths, label, None, plane)
        if roi.width is None
        else Figure(roi.paths, len(drawn) + 1, roi.width or _LINE_WIDTH, plane)
        for label, (roi, plane) in enumerate(zip(drawn, planes, strict=True), 1)
    ]
    for figure in figures:
        if not np.diff(figure.box(np.zeros(2), space), axis=0).all():
            raise ValueError(
                f"{path} has an outline outside the image, which is {space[1]} pixels "
                f"wide and {space[0]} high. Draw it on this image, at full size."
            )
    labels = _labels(figures, (*(length for _, length in stack), *space))
    axes = "".join(axis for axis, _ in stack) + "YX"
    return Stored(labels, axes, notes=notes)


def _planes(
    path: Path,
    rois: Sequence[Roi],
    lengths: list[tuple[str, int]],
    stack: list[tuple[str, int]],
) -> list[tuple[int | slice, ...]]:
    """Return where each outline lies along the stack's axes."""
    everywhere = (slice(None),) * len(stack)
    if all(roi.position == rois[0].position for roi in rois):
        return [everywhere] * len(rois)
    pages = [(axis, length) for axis, length in lengths if axis not in "YXS"]
    names = [axis for axis, _ in stack]
    indices = {pair for roi in rois for pair in roi.position.items()}
    moving = {axis for axis, at in indices if axis and at}

    def plane(position: dict[str, int]) -> tuple[int | slice, ...]:
        if "" in position:  # ImageJ counts through the channels too.
            index = np.unravel_index(position[""], [length for _, length in pages])
            along = zip(index, pages, strict=True)
            return tuple(int(at) for at, (axis, _) in along if axis != "C")
        place: list[int | slice] = list(everywhere)
        for axis in (moving if len(stack) < 2 else {*moving, *names}) & set(position):
            # Programs disagree on the name of a plain stack's one axis.
            found = 0 if len(stack) == len(moving) == 1 else names.index(axis)
            place[found] = range(stack[found][1]).index(position[axis])
        return tuple(place)

    try:
        return [plane(roi.position) for roi in rois]
    except ValueError:
        raise ValueError(
            f"{path} has outlines on planes that the image lacks: its axes are "
            f"{', '.join(f'{axis} {length}' for axis, length in lengths)}. Save those "
            "of this image alone."
        ) from None


def _labels(figures: Sequence[Figure], shape: tuple[int, ...]) -> Array:
    dtype = np.min_scalar_type(len(figures) + 1)
    if prod(shape) <= _MOST_IN_MEMORY:
        labels = np.zeros(shape, dtype)
        for figure in figures:
            figure.draw(labels[figure.plane])
        return labels
    import dask.array as da

    blank = da.zeros(
        shape, dtype=dtype, chunks=(*[1] * (len(shape) - 2), _CHUNK, _CHUNK)
    )
    return blank.map_blocks(partial(_chunk, figures), meta=np.empty((), dtype))


def _chunk(figures: Sequence[Figure], blank: np.ndarray, block_info: Any) -> np.ndarray:
    *plane, top, left = (start for start, _ in block_info[0]["array-location"])
    labels = np.zeros(blank.shape, blank.dtype)
    for figure in figures:
        pairs = zip(figure.plane, plane, strict=True)
        if all(wanted in (at, slice(None)) for wanted, at in pairs):
            figure.draw(labels, (top, left))
    return labels
