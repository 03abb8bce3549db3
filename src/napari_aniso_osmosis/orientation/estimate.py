"""Estimate the structures by the method that the settings name."""

from collections.abc import Sequence

import numpy as np

from ..boundary.regions import Regions
from ..settings import Settings
from .structure_tensor import structure_tensor
from .tensors import Structure
from .voting import tensor_voting

_RHO = 4.0


def estimate_structure(
    images: Sequence[np.ndarray],
    regions: Regions | None,
    pixels: np.ndarray,
    settings: Settings,
) -> Structure:
    """Return the structure at flat `pixels`, blind to the band of `regions`, if any."""
    band = np.zeros(images[0].shape, bool) if regions is None else regions.band
    sigma, spacing, rho = settings.sigma, settings.steps, settings.rho
    if settings.method == "tensor_voting":
        return tensor_voting(
            images, band, pixels, sigma=sigma, scales=settings.scales, spacing=spacing
        )
    if settings.method == "plain_structure_tensor":
        return structure_tensor(
            images, None, pixels, sigma=sigma, rho=rho or _RHO, spacing=spacing
        )
    if rho is None:  # It must reach the middle of a wide band.
        rho = (
            _RHO
            if regions is None
            else float(np.clip(0.6 * regions.half_width, _RHO, 64))
        )
    return structure_tensor(images, band, pixels, sigma=sigma, rho=rho, spacing=spacing)
