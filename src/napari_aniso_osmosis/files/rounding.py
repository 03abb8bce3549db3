"""Round a result to integers, and count what does not fit."""

from typing import Any

import numpy as np

from ..compute.arrays import Array, is_lazy


class Rounding:
    """Holds `data` as `dtype`. A lazy array is counted as it is computed."""

    def __init__(self, data: Array, dtype: np.dtype | None, *, coloured: bool) -> None:
        self._dtype, self._coloured = dtype, coloured
        self._counts: dict[Any, tuple[int, int, bool]] = {}
        if dtype is None or dtype.kind not in "iu":
            self.data = data.astype(dtype or data.dtype, copy=False)
        elif is_lazy(data):
            whole_pixels = data.rechunk({-1: -1}) if coloured else data
            meta = np.empty((0,) * data.ndim, dtype)
            self.data = whole_pixels.map_blocks(self._round, meta=meta, name="rounded")
        else:
            self.data = self._round(data)

    def notes(self) -> list[str]:
        """Say what the rounding lost."""
        if not self._counts:
            return []
        clipped, missing, above_one = np.sum(list(self._counts.values()), axis=0)
        notes = [f"Rounded to {self._dtype}: {clipped} pixels were clipped."]
        if missing:
            notes.append(f"{missing} NaN values became 0.")
        if not above_one:
            notes.append("Only 0 and 1 are left. Write floats to keep the image.")
        return notes

    def _round(self, values: np.ndarray, block_id: Any = None) -> np.ndarray:
        limits, rounded = np.iinfo(str(self._dtype)), np.rint(values)
        # Floats near a wide integer's limit may round to beyond it.
        top = rounded.dtype.type(limits.max)
        top = top if int(top) <= limits.max else np.nextafter(top, 0, dtype=top.dtype)
        outside, missing = (rounded < limits.min) | (rounded > top), np.isnan(rounded)
        clipped = outside.any(axis=-1) if self._coloured else outside
        above_one = bool((rounded > 1).any())
        self._counts[block_id] = int(clipped.sum()), int(missing.sum()), above_one
        rounded[missing] = 0
        return np.clip(rounded, limits.min, top, out=rounded).astype(self._dtype)
