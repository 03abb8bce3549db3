"""Tell arrays in memory from lazy ones. Dask is imported only for the latter."""

from typing import Any

import numpy as np

Array = Any
"""A NumPy or a Dask array."""


def is_lazy(array: Any) -> bool:
    """Whether `array` is read in chunks, as those of Dask and Zarr are."""
    return getattr(array, "chunks", None) is not None


def as_array(data: Any, name: str) -> Array:
    """Return `data` as a NumPy or Dask array of real numbers, without a copy."""
    if hasattr(data, "dims") and hasattr(data, "data"):  # xarray
        data = data.data
    if is_lazy(data):
        import dask.array as da

        array = (
            data
            if isinstance(data, da.Array)
            else da.from_array(data, data.chunks, name=False)
        )
    else:
        array = np.asarray(data)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"The {name} holds {array.dtype}, not real numbers. Pass an array of "
            "integers or floats."
        )
    if not array.size > 0:
        raise ValueError(f"The {name} has shape {array.shape}. Pass one with pixels.")
    return array
