"""Carry masks and strokes from their own layers onto an image's pixel grid."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes, Vectors
from scipy import ndimage

from napari_aniso_osmosis.files.drawing import Figure, ellipse
from napari_aniso_osmosis.files.masks import as_mask
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy
from napari_aniso_osmosis.samples import paint_look

from .mask_images import as_stored
from .transforms import (
    copy_transform,
    from_viewer,
    full_resolution,
    grid_shape,
    in_units_of,
    to_pixels,
    to_world,
)

OUTLINED = 2**22  # pixels: napari takes seconds to outline more, at each refresh
_QUICK_TO_READ = 2**27  # pixels
_FAINT = 0.15  # an opacity
_ADD_ONE = "Add a layer with this widget's button, and paint on that."


def blank_labels(image: Image) -> Array:
    """Return empty labels that match `image`."""
    shape = grid_shape(image)
    if np.prod(shape, dtype=float) <= 2**30:
        return np.zeros(shape, np.uint8)
    import zarr

    chunks = (1,) * (len(shape) - 2) + (1024, 1024)
    return zarr.zeros(shape, chunks=chunks, dtype=np.uint8)


def add_mask_layer(viewer: Viewer, image: Image, labels: Array, name: str) -> Labels:
    """Add labels on the image's last axes, with the brush ready."""
    placed = copy_transform(image, last=labels.ndim)
    layer = viewer.add_labels(labels, name=name, **paint_look(), **placed)
    ready_brush(layer)
    return layer


def ready_brush(layer: Labels) -> None:
    """Choose the brush, in a size that covers an edge and little else."""
    layer.brush_size = int(np.clip(max(layer.level_shapes[0][-2:]) / 50, 6, 12))
    layer.mode = "paint"


def has_paint(layer: Layer | None) -> bool:
    """Whether a layer is Labels that are quick to look through, and not empty."""
    if not (isinstance(layer, Labels) and isinstance(layer.data, np.ndarray)):
        return False
    return layer.data.size <= _QUICK_TO_READ and bool(layer.data.any())


def uncover(mask: Layer | None, viewer: Viewer) -> None:
    """Draw paint so that the result shows through it: as outlines, or faintly."""
    if isinstance(mask, Labels) and not mask.contour:
        height, width = mask.level_shapes[0][-2:]
        flat = viewer.dims.ndisplay == 2 and isinstance(mask.data, np.ndarray)
        if flat and height * width <= OUTLINED:
            mask.contour = max(round(min(height, width) / 500), 1)
        else:
            mask.opacity = min(mask.opacity, _FAINT)


def lies_on(mask: Layer | None, image: Image) -> bool:
    """Whether a layer is Labels that can be painted on, with the image's pixels."""
    return (
        isinstance(mask, Labels)
        and not (mask.multiscale or hasattr(mask.data, "dask"))
        and tuple(mask.level_shapes[0]) == grid_shape(image)
        and np.allclose(in_units_of(image, mask), to_world(image))
    )


def seems_left_behind(mask: Labels, image: Image) -> bool:
    """Whether a mask fits the image pixel for pixel, yet lies elsewhere."""
    return tuple(mask.level_shapes[0]) == grid_shape(image) and not np.allclose(
        in_units_of(image, mask), to_world(image)
    )


def capture_mask(
    viewer: Viewer,
    layer: Labels | Shapes | Image,
    image: Image,
    most_paint: float,
    notes: list[str],
) -> Callable[[], Array]:
    """Copy a mask now, and return the function that fits it to the image's last axes.

    Axes that the image lacks are cut at the sliders. An Image layer is read as a mask
    file is, and what is assumed of it goes into `notes`.
    """
    count = min(layer.ndim, image.ndim)
    shape = grid_shape(image)[-count:]
    if isinstance(layer, Shapes):
        figures = list(_figures(layer, image))
        return lambda: _rasterise(figures, shape)

    mask, extra = full_resolution(layer), layer.ndim - count
    cut = np.rint(from_viewer(viewer, viewer.dims.point, layer)[:extra]).astype(int)
    mask = mask[tuple(np.clip(cut, 0, np.array(mask.shape[:extra], int) - 1))].copy()
    fit = _fitting(layer, image, mask.shape[:count])
    if isinstance(layer, Labels):
        return lambda: fit(mask)
    picture, original = as_stored(layer), as_stored(image)
    picture = replace(picture, data=mask, axes=picture.axes[extra:])

    def read() -> Array:
        labels = as_mask(picture, "The mask", most_paint)(original)
        notes.extend(labels.notes)
        return fit(labels.data)

    return read


def _fitting(
    layer: Labels | Image, image: Image, own: tuple[int, ...]
) -> Callable[[Array], Array]:
    """Return the function that carries an array of the shape `own` onto the image."""
    count = len(own)
    shape = grid_shape(image)[-count:]
    worlds = [in_units_of(image, layer), to_world(image)]
    if any(abs(world[-count - 1 :, : -count - 1]).sum() > 1e-9 for world in worlds):
        raise ValueError(
            "The mask and the image differ in their number of axes, and one of them "
            f"is sheared or rotated along the extra axes. {_ADD_ONE}"
        )
    matrix = np.linalg.solve(*(world[-count - 1 :, -count - 1 :] for world in worlds))
    # Over the whole image, it moves no pixel by a hundredth.
    if (abs(matrix - np.eye(count + 1)) @ [*shape, 1]).max() > 0.01:
        return lambda mask: _resample(mask, matrix, shape)
    if own[-2:] != shape[-2:] or any(
        length not in (1, full) for length, full in zip(own, shape, strict=True)
    ):
        raise ValueError(
            f"The mask has shape {own}, which differs from the image's shape "
            f"{grid_shape(image)}, and no scale or offset relates them. {_ADD_ONE}"
        )
    return lambda mask: mask


def strokes_of(layer: Vectors | Shapes, image: Image) -> np.ndarray:
    """Return a layer's vectors, or its lines and paths, as (N, 2, D) on the grid."""
    if isinstance(layer, Vectors):
        ends = np.cumsum(layer.data, axis=1)
    else:
        paths = zip(layer.data, layer.shape_type, strict=True)
        ends = np.array(
            [pair for path, kind in paths if is_open(kind) for pair in pairwise(path)]
        )
    ends = to_pixels(ends.reshape(-1, 2, layer.ndim), layer, image)
    ends = ends[np.isfinite(ends).all(axis=(1, 2))]
    return np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=1)


def is_open(shape_type: str) -> bool:
    """Whether shapes of this type are strokes, and not regions."""
    return shape_type in ("line", "path")


def _resample(mask: Array, matrix: np.ndarray, shape: tuple[int, ...]) -> Array:
    scale, offset = np.diag(matrix)[:-1], matrix[:-1, -1]
    if np.allclose(matrix[:-1, :-1], np.diag(scale)):
        fitted = mask
        for axis, length in enumerate(shape):
            index = np.floor(np.arange(length) * scale[axis] + offset[axis] + 0.5)
            within = (index >= 0) & (index < mask.shape[axis])
            fitted = np.take(fitted, (index * within).astype(int), axis)
            fitted = fitted * within.reshape(-1, *[1] * (len(shape) - axis - 1))
    else:
        fitted = ndimage.affine_transform(
            np.asarray(mask), matrix, output_shape=shape, order=0, mode="grid-constant"
        )
    if not is_lazy(mask) and mask.any() and not fitted.any():
        raise ValueError(
            "What is painted on the mask lies outside the image. Check the scale and "
            "the offset of both layers."
        )
    return fitted


def _figures(layer: Shapes, image: Image) -> Iterator[tuple[list[int], Figure]]:
    """Yield each shape on the image's grid, with the two axes of its plane."""
    steps = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-2:]])
    steps = to_pixels(steps, layer, image)
    sides = steps[1:] - steps[0]
    zoom = np.linalg.det(sides @ sides.T) ** 0.25
    shapes = zip(layer.data, layer.shape_type, layer.edge_width, strict=True)
    for label, (points, kind, width) in enumerate(shapes, 1):
        points = to_pixels(np.array(points, float), layer, image)
        # A shape lies in the plane of the two axes along which it extends.
        axes = sorted(np.argsort(np.ptp(points, axis=0), kind="stable")[-2:])
        plane = tuple(np.delete(np.rint(points[0]).astype(int), axes).tolist())
        points = points[:, axes]
        if kind == "ellipse":  # napari stores the corners of its box.
            points = ellipse(points.mean(axis=0), *(points[[1, 3]] - points[0]) / 2)
        yield (
            axes,
            Figure([points], label, zoom * width if is_open(kind) else None, plane),
        )


def _rasterise(
    figures: Sequence[tuple[list[int], Figure]], shape: tuple[int, ...]
) -> np.ndarray:
    labels = np.zeros(shape, np.min_scalar_type(len(figures)))
    for axes, figure in figures:
        planes = np.moveaxis(labels, axes, (-2, -1))
        if all(
            at in range(n) for at, n in zip(figure.plane, planes.shape, strict=False)
        ):
            figure.draw(planes[figure.plane])
    return labels
