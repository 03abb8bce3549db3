"""The structure tensor, plain or blind to the shadow's edge."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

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

from .tensors import Structure, decompose

# Pixels next to the band know it best, but may see the end of the penumbra.
_RIM_VOTE = 0.1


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
