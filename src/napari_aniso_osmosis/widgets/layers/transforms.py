"""Where a layer lies in the world, and how to put another exactly on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer

from napari_aniso_osmosis.numerics.arrays import Array, as_array


def full_resolution(layer: Image | Labels) -> Array:
    """Return a layer's data, or the finest level of it."""
    return as_array(layer.data[0] if layer.multiscale else layer.data, "layer")


def grid_shape(image: Image) -> tuple[int, ...]:
    """Return an image's shape without its RGB axis."""
    return tuple(map(int, image.level_shapes[0][: image.ndim]))


def to_world(layer: Layer, ndim: int | None = None) -> np.ndarray:
    """Return the affine matrix from pixels to the world, with leading axes added."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps = [layer.data_to_world(step) - origin for step in np.eye(layer.ndim)]
    matrix = np.eye(max(ndim or 0, layer.ndim) + 1)
    matrix[-layer.ndim - 1 : -1, -layer.ndim - 1 :] = np.transpose([*steps, origin])
    return matrix


def in_units_of(image: Image, layer: Layer, ndim: int | None = None) -> np.ndarray:
    """Return `to_world` of a layer, in the image's units where they convert."""
    matrix = to_world(layer, ndim)
    matrix[-layer.ndim - 1 : -1] *= _factors(layer.units, image.units)[:, None]
    return matrix


def from_viewer(viewer: Viewer, point: Sequence[float], layer: Layer) -> np.ndarray:
    """Map a point of the sliders or the canvas, in the viewer's units, to pixels."""
    factors = _factors(layer.units, _units_of(viewer))
    return np.array(layer.world_to_data(np.array(point[-layer.ndim :]) / factors))


def to_viewer(viewer: Viewer, pixel: Any, layer: Layer) -> np.ndarray:
    """Undo `from_viewer`."""
    return layer.data_to_world(pixel) * _factors(layer.units, _units_of(viewer))


def pixel_size(image: Image, axes: Sequence[int]) -> tuple[np.ndarray, bool]:
    """Return a pixel's length along some axes, and whether they have a common unit."""
    unit = image.units[axes[-1]]
    factors = _factors(image.units, [unit] * image.ndim)
    lengths = np.linalg.norm(factors[:, None] * to_world(image)[:-1, axes], axis=0)
    rounded = np.array([float(f"{length:.12g}") for length in lengths])
    return rounded, all(image.units[axis].is_compatible_with(unit) for axis in axes)


def _units_of(viewer: Viewer) -> Sequence[Any]:
    # An older napari shows the layers' bare numbers, and so does any with mixed kinds.
    return getattr(viewer.dims, "units", None) or ()


def _factors(units: Sequence[Any], wanted: Sequence[Any]) -> np.ndarray:
    """Return how many of the last `wanted` make each unit, or 1 if none do."""
    factors = np.ones(len(units))
    pairs = zip(reversed(units), reversed(wanted), strict=False)
    for axis, (own, other) in enumerate(pairs, 1):
        if own.is_compatible_with(str(other)):
            factors[-axis] = (1.0 * own).to(str(other)).magnitude
    return factors


def to_pixels(points: np.ndarray, layer: Layer, image: Image) -> np.ndarray:
    """Map a layer's points to the image's grid, over the axes that both have."""
    ndim = max(layer.ndim, image.ndim)
    matrix = np.linalg.solve(to_world(image, ndim), in_units_of(image, layer, ndim))
    rows = matrix[-min(layer.ndim, image.ndim) - 1 : -1, -layer.ndim - 1 :]
    return points @ rows[:, :-1].T + rows[:, -1]


def copy_transform(
    image: Image, *, steps: bool = False, last: int | None = None
) -> dict[str, Any]:
    """Return the keywords that put a layer exactly on `image`.

    With `steps`, the layer has one more axis in front. It may also have only the `last`
    few of the image's.
    """
    if last is not None and last < image.ndim:
        return {
            "scale": image.scale[-last:],
            "translate": image.translate[-last:],
            "affine": to_world(image)[-last - 1 :, -last - 1 :]
            @ np.linalg.inv(_scaled(image, last)),
            "units": image.units[-last:],
            "axis_labels": image.axis_labels[-last:],
        }

    def widened(matrix: np.ndarray) -> np.ndarray:
        wide = np.eye(len(matrix) + steps)
        wide[int(steps) :, int(steps) :] = matrix
        return wide

    # napari keeps a shear as a matrix, or as its entries above the diagonal.
    shear = np.array(image.shear)
    if steps and shear.ndim == 1:
        shear = np.concatenate([np.zeros(image.ndim), shear])
    return {
        "scale": [*[1] * steps, *image.scale],
        "translate": [*[0] * steps, *image.translate],
        "rotate": widened(image.rotate),
        "shear": shear if shear.ndim == 1 else widened(shear),
        "affine": widened(image.affine.affine_matrix),
        "units": [*["pixel"] * steps, *image.units],
        "axis_labels": [*["step"] * steps, *image.axis_labels],
    }


def _scaled(image: Image, last: int) -> np.ndarray:
    """Return the matrix of the scale and the translation alone, on the last axes."""
    matrix = np.diag([*image.scale[-last:], 1.0])
    matrix[:-1, -1] = image.translate[-last:]
    return matrix


def corners_of(images: Sequence[Image], axes: Sequence[int]) -> list[Any]:
    """Return where images lie along some axes, in pixels, or else None for each.

    They must have one size of pixel, and lie in more than one place.
    """
    first, unknown = images[0], [None] * len(images)
    steps = to_world(first)[:, :-1]
    if any(
        image.ndim != first.ndim or not np.allclose(to_world(image)[:, :-1], steps)
        for image in images
    ):
        return unknown
    origin = np.zeros((1, first.ndim))
    corners = np.vstack([to_pixels(origin, image, first) for image in images])[:, axes]
    return corners.tolist() if np.ptp(corners, axis=0).any() else unknown
