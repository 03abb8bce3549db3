"""Zarr arrays, and OME-Zarr images, series and plates."""

from .reading import is_plate, is_zarr, read
from .writing import write

__all__ = ["is_plate", "is_zarr", "read", "write"]
