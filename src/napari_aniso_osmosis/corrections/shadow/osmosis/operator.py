"""The osmosis operator as a sparse matrix, its drift, and its energy.

Between two pixels x and y, the drift ``d = grad log f`` is
``2 (f(y) - f(x)) / (f(y) + f(x))``. Applied to the pair's mean of u, it makes the flow
``h (u(y) / f(y) - u(x) / f(x))``, where h is the harmonic mean of f(x) and f(y).
"""

import numpy as np
from scipy import sparse

from napari_aniso_osmosis.numerics.jit import kernel

from .pairs import Pairs


def assemble(
    image: np.ndarray, pairs: Pairs, spacing: np.ndarray, *, drift_on_band: bool = False
) -> sparse.csr_array:
    """Return A of ``du/dt = A u``, with the drift of the positive `image`."""
    off_band = np.ones(image.shape, bool)
    off_band.put(pairs.pixels[: pairs.band_count], False)
    number = np.arange(image.size).reshape(image.shape)
    parts = [(pairs.pixels[pairs.first], pairs.pixels[pairs.second], pairs.weight)]
    for axis, step in enumerate(spacing):
        off, index = np.moveaxis(off_band, axis, 0), np.moveaxis(number, axis, 0)
        both = off[:-1] & off[1:]
        parts.append(
            (index[:-1][both], index[1:][both], np.full(both.sum(), step**-2.0))
        )
    x, y, weight = map(np.concatenate, zip(*parts, strict=True))

    at_x, at_y = image.take(x), image.take(y)
    between = conductance(at_x, at_y)
    to_x, to_y = between / at_y, between / at_x
    if not drift_on_band:
        to_x[: len(pairs.weight)] = to_y[: len(pairs.weight)] = 1
    flows = sparse.csr_array(
        (
            np.concatenate([weight * to_x, weight * to_y]),
            (np.concatenate([x, y]), np.concatenate([y, x])),
        ),
        shape=(image.size, image.size),
    )
    return sparse.csr_array(flows - sparse.diags_array(flows.sum(axis=0)))


def energy(operator: sparse.csr_array, image: np.ndarray, guide: np.ndarray) -> float:
    """Return the sum of ``v |grad(u / v)|²_W``, for the operator with guide v."""
    pairs = sparse.triu(operator, 1, format="coo")
    ratio = image / guide
    jumps = ratio.take(pairs.row) - ratio.take(pairs.col)
    return float(np.sum(pairs.data * guide.take(pairs.col) * jumps**2))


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
