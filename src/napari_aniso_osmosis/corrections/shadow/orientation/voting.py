"""Tensor voting with steerable filters.

See Franken and others 2006, "An efficient method for tensor voting using steerable
filters", doi:10.1007/11744085_18.
"""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np
from scipy import fft

from napari_aniso_osmosis.numerics.filters import Box, Index, around, gradient, reach

from .tensors import Structure, decompose

_SIZES = 32  # transforms grow by this much: less makes more filters, more pads further


def tensor_voting(
    channels: Sequence[np.ndarray],
    band: np.ndarray,
    pixels: np.ndarray,
    sigma: float,
    scales: Sequence[float],
    spacing: np.ndarray,
) -> Structure:
    """Estimate the structure at the flat indices `pixels`. The band has no vote."""
    radii = reach(max(scales) / spacing)

    offsets = [np.arange(-radius, radius + 1) for radius in radii]
    position = offsets[0][:, None] * spacing[0] + 1j * offsets[1] * spacing[1]
    decay = sum(np.exp(-0.5 * (abs(position) / scale) ** 2) for scale in scales)
    steerable = [comb(4, j) * decay * _unit(position**2) ** j for j in range(5)]

    @cache
    def filters(shape: tuple[int, ...]) -> np.ndarray:
        padded = np.zeros((5, *shape), np.complex64)
        padded[:, offsets[0][:, None], offsets[1]] = steerable
        return fft.fft2(padded, overwrite_x=True)

    def vote(box: Box, index: Index) -> np.ndarray:
        size = band[box].shape
        # Zeros beyond the image keep opposite borders from voting for each other.
        room = [
            min(at.min(), n - 1 - at.max()) for n, at in zip(size, index, strict=True)
        ]
        least = np.maximum(size + radii - room, 2 * radii + 1)
        shape = tuple((-(-least // _SIZES) * _SIZES).tolist())
        votes = np.zeros((5, *size), np.complex64)
        for channel in channels:
            down, right = gradient(channel[box], sigma / spacing)
            slope = down / np.float32(spacing[0]) + 1j * right / np.float32(spacing[1])
            # Doubling the angle, a quarter turn from the gradient is a change of sign.
            along = -(_unit(slope) ** 2)
            term = np.where(band[box], 0, abs(slope)) * along
            for total in votes:
                total += term
                term *= along.conj()
        spectrum = (fft.fft2(votes, shape) * filters(shape)).sum(axis=0)
        return fft.ifft2(spectrum)[index]

    total = around(pixels, band.shape, radii + reach(sigma / spacing) + 1, vote)
    # The stick tensor of strength |U|, across the direction arg(U) / 2.
    return decompose(
        np.stack([abs(total) - total.real, -total.imag, abs(total) + total.real])
    )


def _unit(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(abs(values), 1e-20)
