"""What a soft shadow's light is expected to look like: smooth, most of all sideways.

Let H be the Hessian of the log of the light, n the normal to its contours, and t a
tangent. The bending energy of a thin plate, ``|H|²``, has three parts in that frame:

    |H|² = H_nn² + 2 H_nt² + H_tt².

H_nn is the bend across the contours, which any penumbra has. H_tt curves the contours.
H_nt changes the penumbra's steepness along them, which a shadow hardly does. So each
gets a cost of its own:

    ACROSS H_nn² + ALONG H_nt² + CURVE H_tt².

With ``|H n|² = H_nn² + H_nt²``, that needs no tangent, and so holds in 3-D too:

    CURVE |H|² + (ALONG - 2 CURVE) |H n|² + (ACROSS - ALONG + CURVE) H_nn².

The normal comes from the structure tensor of the previous estimate. Where that shows no
direction, the last two terms fade, and the thin plate is left. Steering by a structure
tensor follows Weickert 1999, "Coherence-enhancing diffusion filtering",
doi:10.1023/A:1008009714131.
"""

import numpy as np
from scipy import ndimage, sparse

from .area import GridOperators

# Higher costs leave the specimen alone, and more of the shadow.
_ACROSS, _ALONG, _CURVE = 80.0, 1.2e5, 1200.0
_USUAL_CELLS = 60  # across an area, for which those costs hold
_POOLED = 6.0  # cells over which the light's shape is judged: steady against sharp
_POOLED_AT_FLANKS = _POOLED / 4
# Of the light's mean squared bend: less keeps flat parts flatter, and may lock them.
_LEAST_BEND = 0.2
# The bend at which a light with flanks gives way: less follows the specimen too.
_FLANK_BEND = 0.01


def bending_cost(
    grid: GridOperators, light: np.ndarray, inside: np.ndarray, *, flanks: bool
) -> sparse.csr_array:
    """Return the matrix P of the cost ``x' P x``, for the log light x `inside`.

    `light` is the previous estimate, on all cells. With `flanks`, it may bend sharply
    where that one does.
    """
    values, axes = light[inside], range(grid.ndim)
    # On fewer cells, the same light bends more in each.
    size = min(len(values) ** (1 / grid.ndim) / _USUAL_CELLS, 1)

    def pooled(field: np.ndarray, cells: float = _POOLED) -> np.ndarray:
        return ndimage.gaussian_filter(field.reshape(grid.shape), cells * size).ravel()

    slopes = np.array([difference @ values for difference in grid.first])
    tensor = np.array([[pooled(a * b) for a in slopes] for b in slopes]).T
    strengths, vectors = np.linalg.eigh(tensor)
    normal = vectors[..., -1].T  # (axis, cell)
    coherence = (strengths[:, -1] - strengths[:, -2]) / (strengths.sum(axis=1) + 1e-30)

    # Bending is cheaper where the previous estimate bends. So a penumbra may be steep,
    # while the flat parts of the shadow stay flat.
    squared_bend = np.sum(
        [(second @ values) ** 2 for second in grid.second.values()], 0
    )
    allowed = pooled(squared_bend)
    allowed = allowed / (allowed[inside.ravel()].mean() + 1e-30) + _LEAST_BEND
    if not light.any():  # Nothing is known yet, so all cells get the mean.
        allowed += 1
    if flanks:
        allowed += pooled(squared_bend, _POOLED_AT_FLANKS) / _FLANK_BEND**2
    allowed /= size**3

    hessian = list(grid.second.values())
    hessian_n = [_dot(normal, [grid.second[a, b] for b in axes]) for a in axes]
    hessian_nn = [_dot(normal, hessian_n)]
    return (
        _sum_of_squares(hessian, _CURVE / allowed)
        + _sum_of_squares(hessian_n, coherence * (_ALONG - 2 * _CURVE) / allowed)
        + _sum_of_squares(hessian_nn, coherence * (_ACROSS - _ALONG + _CURVE) / allowed)
    )


def _dot(vectors: np.ndarray, operators: list[sparse.csr_array]) -> sparse.csr_array:
    """Return the sum of an operator for each axis, times (axis, cell) vectors."""
    pairs = zip(vectors, operators, strict=True)
    return sum(sparse.diags_array(part) @ operator for part, operator in pairs)


def _sum_of_squares(
    operators: list[sparse.csr_array], weights: np.ndarray
) -> sparse.csr_array:
    """Return the matrix of ``Σ weight (operator x)²``, over operators and cells."""
    stacked = sparse.vstack(operators, format="csr")
    return stacked.T @ (sparse.diags_array(np.tile(weights, len(operators))) @ stacked)
