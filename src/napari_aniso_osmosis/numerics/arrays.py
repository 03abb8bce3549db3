"""Tell arrays in memory from lazy ones. Dask is imported only for the latter."""

from typing import Any

import numpy as np

from .threads import dask_options

Array = Any
"""A NumPy or a Dask array."""


def is_lazy(array: Any) -> bool:
    """Whether `array` is read in chunks, as those of Dask and Zarr are."""
    return getattr(array, "chunks", None) is not None


def as_lazy(array: Any) -> Array:
    """Return a Dask array over `array`, in its own chunks if it has any."""
    import dask.array as da

    if isinstance(array, da.Array):
        return array
    return da.from_array(array, array.chunks if is_lazy(array) else "auto", name=False)


def in_memory(lazy: Array) -> np.ndarray:
    """Compute a Dask array, with no second copy of it on the way."""
    array = np.empty(lazy.shape, lazy.dtype)
    lazy.store(array, lock=False, scheduler="threads", **dask_options())
    return array


def as_array(data: Any, name: str) -> Array:
    """Return `data` as a NumPy or Dask array of real numbers, without a copy."""
    if np.ma.is_masked(data):
        data = np.ma.filled(data.astype(np.promote_types(data.dtype, "f4")), np.nan)
    if hasattr(data, "dims") and hasattr(data, "data"):  # xarray
        data = data.data
    array = as_lazy(data) if is_lazy(data) else np.asarray(data)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"The {name} holds {array.dtype}, not real numbers. Pass an array of "
            "integers or floats."
        )
    if not array.size > 0:
        raise ValueError(f"The {name} has shape {array.shape}. Pass one with pixels.")
    if array.dtype == bool and not is_lazy(array) and array.flags.forc:
        # Pillow stores True as 255, and NumPy compares such values wrongly.
        octets = array.view(np.uint8)
        return octets != 0 if octets.max() > 1 else array
    return array


def result_dtype(dtype: np.dtype) -> np.dtype:
    """Return float64 for double precision or more, and float32 otherwise."""
    return np.dtype(
        np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32
    )
