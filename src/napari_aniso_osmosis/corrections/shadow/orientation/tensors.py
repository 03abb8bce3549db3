"""The structure tensor, the directions that it gives, and the diffusion tensor W."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import DARK
from napari_aniso_osmosis.numerics.filters import (
    Box,
    Index,
    around,
    blur,
    gradient,
    grow,
    reach,
)
from napari_aniso_osmosis.numerics.threads import split

# Below this ratio, stencils grow longer than structures stay straight.
_SMALLEST_RATIO = 0.005
_SHARPNESS = 1.5  # higher carries faint structures across, and streaks plain texture
_SHEET = 0.01  # a change this much weaker than the strongest counts as none
# A given direction this far from the estimate, in radians, overrules it in full.
_FULL_DISAGREEMENT = 0.1
_STEERED_EPSILON = 0.005  # lower obeys a drawn direction more, with longer stencils
# Pixels next to the band know it best, but may see the end of the penumbra.
_RIM_VOTE = 0.1


class Structure(NamedTuple):
    """The eigensystem of a structure tensor at N pixels, weakest change first."""

    values: np.ndarray  # (N, D)
    vectors: np.ndarray  # (N, D, D), one in each row

    @property
    def direction(self) -> np.ndarray:
        """Unit vectors along the structures."""
        return self.vectors[:, 0]

    @property
    def incoherence(self) -> np.ndarray:
        """The weakest change over the strongest."""
        return (self.values[:, 0] + 1e-12) / (self.values[:, -1] + 1e-12)


def decompose(entries: np.ndarray) -> Structure:
    """Diagonalise tensors given as (K, N): the rows of their upper triangles."""
    entries = entries.astype(float)
    if len(entries) == 3:
        first, mixed, second = entries
        mean, radius = (first + second) / 2, np.hypot((first - second) / 2, mixed)
        across = np.arctan2(2 * mixed, first - second) / 2
        cos, sin = np.cos(across), np.sin(across)
        values = np.stack([mean - radius, mean + radius], axis=-1)
        vectors = np.stack([-sin, cos, cos, sin], axis=-1).reshape(-1, 2, 2)
    else:
        full = entries[[0, 1, 2, 1, 3, 4, 2, 4, 5]].T.reshape(-1, 3, 3)
        shares = split(lambda a, b: np.linalg.eigh(full[a:b]), 0, len(full), cost=20)
        values, columns = map(np.concatenate, zip(*shares, strict=True))
        vectors = columns.swapaxes(1, 2)
    return Structure(np.maximum(values, 0), vectors)


def diffusion_tensors(
    structure: Structure, epsilon: float | None, steering: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return W, with eigenvalue 1 along the structures, and its eigenvalue across.

    That is `epsilon`, or else follows the structure's coherence. `steering` holds
    unit vectors that replace the estimated direction, and zeros where it stands.
    """
    values, vectors = structure
    # Where nothing varies, there is no direction, and W is the identity.
    padded = values + 1e-12
    rates = np.clip(padded[:, :1] / padded, _SMALLEST_RATIO, 1) ** _SHARPNESS
    # In a sheet, both of the weak changes are noise, and their ratio means nothing.
    weakest = np.maximum(padded[:, :1], _SHEET * padded[:, -1:])
    rates[:, 1:-1] = np.minimum(weakest / padded[:, 1:-1], 1) ** _SHARPNESS
    if epsilon is not None:
        rates[:, 1:] = np.where(rates[:, 1:] < np.sqrt(rates[:, -1:]), epsilon, 1)
        rates[:, -1] = epsilon
    tensors = np.zeros(vectors.shape)
    for rate, vector in zip(rates.T, vectors.swapaxes(0, 1), strict=True):
        tensors += (rate[:, None] * vector)[:, :, None] * vector[:, None, :]
    if steering is None:
        return tensors, rates[:, -1]

    # A correction counts even where the image is too incoherent to suggest it.
    cosine = np.abs((steering * structure.direction).sum(axis=-1))
    angle = np.arccos(np.minimum(cosine, 1))
    steered = steering.any(axis=-1) & (angle > 1e-3)
    across = rates[steered, -1]
    if epsilon is None:
        share = np.minimum(angle[steered] / _FULL_DISAGREEMENT, 1)
        across = across * np.minimum(_STEERED_EPSILON / across, 1) ** share
    tensors[steered] = along(steering[steered], across)
    rates[steered, -1] = across
    return tensors, rates[:, -1]


def along(direction: np.ndarray, across: float | np.ndarray) -> np.ndarray:
    """Return tensors with eigenvalue 1 along `direction`, and `across` otherwise."""
    across = np.reshape(across, (-1, 1, 1))
    outer = direction[:, :, None] * direction[:, None, :]
    return across * np.eye(direction.shape[1]) + (1 - across) * outer


def structure_tensor(
    channels: Sequence[np.ndarray],
    band: np.ndarray | None,
    pixels: np.ndarray,
    sigma: float,
    rho: float,
    spacing: np.ndarray,
) -> Structure:
    """Estimate the structure at the flat indices `pixels` of positive channels.

    With a `band`, gradients are those of the logarithm, in which a shadow does not
    weaken them, and the band has no vote. Without one, this is the plain tensor that
    the paper compares with.
    """
    ndim = len(spacing)
    entries = list(combinations_with_replacement(range(ndim), 2))
    per_length = (1 / spacing).astype(np.float32).reshape(-1, *[1] * ndim)

    def estimate(box: Box, index: Index) -> np.ndarray:
        products = np.zeros((len(entries), *channels[0][box].shape), np.float32)
        for channel in channels:
            values = channel[box] if band is None else np.log(channel[box] + DARK)
            slopes = gradient(values, sigma / spacing) * per_length
            for product, (i, j) in zip(products, entries, strict=True):
                product += slopes[i] * slopes[j]
        if band is not None:
            products *= np.where(grow(band[box]), np.float32(_RIM_VOTE), 1) * ~band[box]
        return blur(products, rho / spacing, ndim)[:, *index]

    margin = reach(rho / spacing) + reach(sigma / spacing) + 1
    return decompose(around(pixels, channels[0].shape, margin, estimate))
