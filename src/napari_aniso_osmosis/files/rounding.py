"""Round a result to integers, and count what does not fit."""

from functools import partial
from itertools import count
from typing import Any
from uuid import uuid4

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array, is_lazy


class Rounding:
    """Casts the images of one file. A lazy array is counted as it is computed."""

    def __init__(self) -> None:
        self._dtypes: dict[str, None] = {}
        self._images = count()
        self._counts: dict[Any, tuple[int, int, bool]] = {}

    def applied(self, data: Array, dtype: np.dtype | None, *, coloured: bool) -> Array:
        """Return `data` as `dtype`."""
        if dtype is None or dtype.kind not in "iu":
            return data.astype(dtype or data.dtype, copy=False)
        self._dtypes[str(dtype)] = None
        rounded = partial(self._round, next(self._images), dtype, coloured)
        if not is_lazy(data):
            return rounded(data)
        whole_pixels = data.rechunk({-1: -1}) if coloured else data
        meta = np.empty((0,) * data.ndim, dtype)
        return whole_pixels.map_blocks(rounded, meta=meta, name=f"round-{uuid4().hex}")

    def notes(self) -> list[str]:
        """Say what the rounding lost."""
        if not self._counts:
            return []
        clipped, missing, above_one = np.sum(list(self._counts.values()), axis=0)
        dtypes = " and ".join(self._dtypes)
        notes = [f"Rounded to {dtypes}: {clipped} pixels were clipped."]
        if missing:
            notes.append(f"{missing} NaN values became 0.")
        if not above_one:
            notes.append("Only 0 and 1 are left. Write floats to keep the image.")
        return notes

    def _round(
        self,
        image: int,
        dtype: np.dtype,
        coloured: bool,
        values: np.ndarray,
        block_id: Any = None,
    ) -> np.ndarray:
        limits, rounded = np.iinfo(str(dtype)), np.rint(values)
        # Floats near a wide integer's limit may round to beyond it.
        top = rounded.dtype.type(limits.max)
        top = top if int(top) <= limits.max else np.nextafter(top, 0, dtype=top.dtype)
        outside, missing = (rounded < limits.min) | (rounded > top), np.isnan(rounded)
        clipped = outside.any(axis=-1) if coloured else outside
        counts = int(clipped.sum()), int(missing.sum()), bool((rounded > 1).any())
        self._counts[image, block_id] = counts
        rounded[missing] = 0
        return np.clip(rounded, limits.min, top, out=rounded).astype(dtype)
