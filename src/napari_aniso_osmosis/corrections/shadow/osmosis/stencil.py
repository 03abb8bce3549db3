"""The AD-LBR stencil, by Selling's algorithm.

See Fehrenbach and Mirebeau 2014, "Sparse non-negative stencils for anisotropic
diffusion", doi:10.1007/s10851-013-0446-3.
"""

from itertools import combinations

import numpy as np

from napari_aniso_osmosis.numerics.jit import kernel
from napari_aniso_osmosis.numerics.threads import split


def selling(tensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write each tensor as ``sum(weight * outer(offset, offset))``.

    Parameters
    ----------
    tensors : (N, D, D) ndarray
        Symmetric and positive definite, with D of 2 or 3.

    Returns
    -------
    weights : (N, K) ndarray
        Non-negative. K is 3 in 2-D and 6 in 3-D.
    offsets : (N, K, D) ndarray of int32
    """
    count, ndim, _ = tensors.shape
    # Each pair of the superbase's vectors, followed by the remaining ones.
    orders = np.array(
        [
            [*pair, *(index for index in range(ndim + 1) if index not in pair)]
            for pair in combinations(range(ndim + 1), 2)
        ]
    )
    weights = np.empty((count, len(orders)))
    offsets = np.empty((count, len(orders), ndim), np.int32)
    tensors = np.require(tensors, float, ["C", "W"])
    split(_reduce, 0, count, tensors, orders, weights, offsets, cost=20)
    return weights, offsets


@kernel
def _reduce(
    start: int,
    stop: int,
    tensors: np.ndarray,
    orders: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
) -> None:
    ndim = tensors.shape[1]
    base = np.empty((4, 3), np.int64)
    for pixel in range(start, stop):
        for axis in range(ndim):
            base[ndim, axis] = -1
            for vector in range(ndim):
                base[vector, axis] = vector == axis
        # Flip vectors of the superbase until every pair is obtuse.
        obtuse, pair = 0, 0
        while obtuse < len(orders):
            i, j, k, m = (
                orders[pair, 0],
                orders[pair, 1],
                orders[pair, 2],
                orders[pair, -1],
            )
            product = 0.0
            for row in range(ndim):
                for column in range(ndim):
                    product += (
                        base[i, row] * tensors[pixel, row, column] * base[j, column]
                    )
            if product > 1e-13:
                obtuse = 0
                for axis in range(ndim):
                    # In 2-D, k and m are the same vector, which gains twice.
                    base[k, axis] += base[i, axis]
                    base[m, axis] += base[i, axis]
                    base[i, axis] = -base[i, axis]
            else:
                obtuse += 1
                weights[pixel, pair] = -product if product < -1e-13 else 0.0
                # The offset is perpendicular to the remaining vectors.
                if ndim == 2:
                    offsets[pixel, pair, 0] = -base[k, 1]
                    offsets[pixel, pair, 1] = base[k, 0]
                else:
                    for axis in range(3):
                        one, two = (axis + 1) % 3, (axis + 2) % 3
                        offsets[pixel, pair, axis] = (
                            base[k, one] * base[m, two] - base[k, two] * base[m, one]
                        )
            pair = (pair + 1) % len(orders)
