"""The drift ``d = grad log f``, between two pixels x and y.

It is ``2 (f(y) - f(x)) / (f(y) + f(x))``. Applied to the pair's mean of u, it makes the
flow ``h (u(y) / f(y) - u(x) / f(x))``, where h is the harmonic mean of f(x) and f(y).
"""

import numpy as np

from napari_aniso_osmosis.numerics.jit import kernel


def conductance(here: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Return h for any pairs of values."""
    return 2 * here * there / (here + there)


@kernel
def conductance_along(
    start: int,
    stop: int,
    scale: np.ndarray,
    stride: int,
    weight: float,
    out: np.ndarray,
) -> None:
    """Write `weight` times h for each pixel and its neighbour at `stride`."""
    twice, step = np.float32(2 * weight), np.uint64(stride)
    for i in range(np.uint64(start), np.uint64(stop)):
        here, there = scale[i], scale[i + step]
        out[i] = twice * here * (there / (here + there + np.float32(1e-37)))
