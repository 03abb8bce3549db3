"""Tensor voting with steerable filters (Franken et al. 2006)."""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np
from scipy import fft

from ..compute.filters import Box, Index, around, gradient, reach
from .tensors import Structure, decompose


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

    @cache
    def filters(shape: tuple[int, ...]) -> np.ndarray:
        rows, columns = (fft.fftfreq(length, 1 / length) for length in shape)
        within = np.outer(abs(rows) <= radii[0], abs(columns) <= radii[1])
        position = rows[:, None] * spacing[0] + 1j * columns * spacing[1]
        decay = sum(np.exp(-0.5 * (abs(position) / scale) ** 2) for scale in scales)
        turn = _unit(position**2)
        steerable = [comb(4, j) * within * decay * turn**j for j in range(5)]
        return fft.fft2(np.array(steerable, np.complex64))

    def vote(box: Box, index: Index) -> np.ndarray:
        size = band[box].shape
        # Zeros beyond the image keep opposite borders from voting for each other.
        shape = tuple(
            -(
                -int(
                    max(
                        length + radius - min(at.min(), length - 1 - at.max()),
                        2 * radius + 1,
                    )
                )
                // 32
            )
            * 32
            for length, radius, at in zip(size, radii, index, strict=True)
        )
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
