"""Fields that are held at the nodes of a tile's frame, and read anywhere in it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from napari_aniso_osmosis.numerics.jit import kernel

NODES = 65  # along each side of a field: detail against time


class Fields(NamedTuple):
    """One channel's flat and dark field."""

    flat: np.ndarray  # the log of the light
    dark: np.ndarray  # in the image's units, beyond the camera's offset

    def on(self, nodes: int) -> "Fields":
        """Return the fields at another number of nodes along each side."""
        zoom = nodes / len(self.flat)
        return Fields(
            *(ndimage.zoom(field, zoom, order=1, mode="nearest") for field in self)
        )

    def at(self, points: np.ndarray) -> "Fields":
        """Return the fields' values at (2, ...) points of the frame."""
        return Fields(sampled(self.flat, points), sampled(self.dark, points))


def sampled(field: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate a field at (2, ...) points of the frame, which runs from 0 to 1."""
    values = np.zeros(points.shape[1:])
    if field.any():
        places = np.require(points, float, ["C", "W"]).reshape(2, -1)
        _interpolate(np.array(field, float), places, values.reshape(-1))
    return values


def sampler(points: np.ndarray, nodes: int = NODES) -> sparse.csr_array:
    """Return the matrix that interpolates a field at (2, ...) points of the frame."""
    where = points.reshape(2, -1) * (nodes - 1)
    low = where.astype(int).clip(0, nodes - 2)
    (i, j), (down, right) = low, where - low
    weights = [
        (1 - down) * (1 - right),
        (1 - down) * right,
        down * (1 - right),
        down * right,
    ]
    index = (i * nodes + j)[:, None] + [0, 1, nodes, nodes + 1]
    starts = np.arange(0, index.size + 1, 4)
    return sparse.csr_array(
        (np.transpose(weights).ravel(), index.ravel(), starts), (len(i), nodes**2)
    )


@kernel
def _interpolate(field: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    last = len(field) - 1
    for at in range(len(values)):
        y, x = points[0, at] * last, points[1, at] * last
        i, j = min(max(int(y), 0), last - 1), min(max(int(x), 0), last - 1)
        upper = field[i, j] + (x - j) * (field[i, j + 1] - field[i, j])
        lower = field[i + 1, j] + (x - j) * (field[i + 1, j + 1] - field[i + 1, j])
        values[at] = upper + (y - i) * (lower - upper)
