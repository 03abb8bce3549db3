"""Carry masks and strokes from their own layers onto an image's pixel grid."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer, Shapes, Vectors
from scipy import ndimage
from skimage import draw

from ...compute.arrays import Array, is_lazy
from .transforms import (
    copy_transform,
    full_resolution,
    grid_shape,
    in_units_of,
    to_pixels,
    to_world,
)

_ADD_ONE = 'Press "Add a boundary layer", and paint on that.'


def add_boundary_layer(viewer: Viewer, image: Image) -> Labels:
    """Add empty labels that match `image`, with the brush ready."""
    shape, name = grid_shape(image), f"{image.name} boundary"
    if np.prod(shape, dtype=float) > 2**30:
        import zarr

        chunks = (1,) * (len(shape) - 2) + (1024, 1024)
        data: Any = zarr.zeros(shape, chunks=chunks, dtype=np.uint8)
    else:
        data = np.zeros(shape, np.uint8)
    layer = viewer.add_labels(data, name=name, opacity=0.4, **copy_transform(image))
    layer.brush_size = int(np.clip(max(shape[-2:]) / 50, 6, 30))
    layer.mode = "paint"
    return layer


def seems_left_behind(mask: Labels, image: Image) -> bool:
    """Whether a mask fits the image pixel for pixel, yet lies elsewhere."""
    return tuple(mask.level_shapes[0]) == grid_shape(image) and not np.allclose(
        in_units_of(image, mask), to_world(image)
    )


def looks_like_a_mask(layer: Layer) -> bool:
    """Whether an Image layer holds only 0 and one other value, as a mask file does."""
    if (
        not isinstance(layer, Image)
        or layer.rgb
        or not isinstance(layer.data, np.ndarray)
    ):
        return False
    most = 256 if layer.ndim == 2 else 32
    sample = layer.data[
        tuple(slice(None, None, n // most + 1) for n in layer.data.shape)
    ]
    blank = sample == 0
    return bool(blank.any() and (blank | (sample == sample.max())).all())


def capture_mask(
    layer: Labels | Shapes | Image, image: Image, point: Sequence[float]
) -> Callable[[], Array]:
    """Copy a mask now, and return the function that fits it to the image's last axes.

    Axes that the image lacks are cut at the world's `point`.
    """
    count = min(layer.ndim, image.ndim)
    shape = grid_shape(image)[-count:]
    if isinstance(layer, Shapes):
        points = to_pixels(
            np.vstack([np.empty((0, layer.ndim)), *layer.data]), layer, image
        )
        outlines = np.split(points, np.cumsum([len(it) for it in layer.data]))[:-1]
        kinds, widths = list(layer.shape_type), list(layer.edge_width)
        zoom = abs(layer.scale[-1] / image.scale[-1])
        return lambda: _rasterise(outlines, kinds, zoom * np.array(widths), shape)

    mask, extra = full_resolution(layer), layer.ndim - count
    cut = np.rint(layer.world_to_data(point)[:extra]).astype(int)
    mask = mask[tuple(np.clip(cut, 0, np.array(mask.shape[:extra], int) - 1))].copy()
    worlds = [in_units_of(image, layer), to_world(image)]
    if any(abs(world[-count - 1 :, : -count - 1]).sum() > 1e-9 for world in worlds):
        raise ValueError(
            "The mask and the image differ in their number of axes, and one of them "
            f"is sheared or rotated along the extra axes. {_ADD_ONE}"
        )
    matrix = np.linalg.solve(*(world[-count - 1 :, -count - 1 :] for world in worlds))
    # Over the whole image, it moves no pixel by a hundredth.
    if (abs(matrix - np.eye(count + 1)) @ [*shape, 1]).max() > 0.01:
        return lambda: _resample(mask, matrix, shape)
    if mask.shape[-2:] != shape[-2:] or any(
        length not in (1, full) for length, full in zip(mask.shape, shape, strict=True)
    ):
        raise ValueError(
            f"The mask has shape {mask.shape}, which differs from the image's shape "
            f"{grid_shape(image)}, and no scale or offset relates them. {_ADD_ONE}"
        )
    return lambda: mask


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


def _rasterise(
    outlines: Sequence[np.ndarray],
    kinds: Sequence[str],
    widths: np.ndarray,
    shape: tuple[int, ...],
) -> np.ndarray:
    labels = np.zeros(shape, np.min_scalar_type(len(outlines)))
    for number, (points, kind) in enumerate(zip(outlines, kinds, strict=True)):
        # A shape lies in the plane of the two axes along which it extends.
        axes = sorted(np.argsort(np.ptp(points, axis=0), kind="stable")[-2:])
        rest = np.delete(np.rint(points[0]).astype(int), axes)
        planes = np.moveaxis(labels, axes, (-2, -1))
        if not ((rest >= 0) & (rest < planes.shape[:-2])).all():
            continue
        plane, points = planes[tuple(rest)], points[:, axes]
        if is_open(kind):
            radius = max(widths[number] / 2, 1)
            for start, end in pairwise(points):
                count = int(2 * np.linalg.norm(end - start) / radius) + 2
                for centre in np.linspace(start, end, count):
                    plane[draw.disk(centre, radius, shape=plane.shape)] = number + 1
            continue
        if kind == "ellipse":  # napari stores the corners of its box.
            turn = np.linspace(0, 2 * np.pi, 120)[:, None]
            one, other = (points[1] - points[0]) / 2, (points[3] - points[0]) / 2
            points = points.mean(axis=0) + np.cos(turn) * one + np.sin(turn) * other
        plane[draw.polygon(points[:, 0], points[:, 1], plane.shape)] = number + 1
    return labels
