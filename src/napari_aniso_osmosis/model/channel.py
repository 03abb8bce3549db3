"""One channel's measured values, and the positive image that the model works on."""

import numpy as np

from ..compute.graphs import nearest_outside
from ..compute.threads import split

# In units of the bright level. Single precision has room for this much contrast.
_FLOOR, _LOWEST_FLOOR, _CEILING = 1e-3, 1e-7, 1e7


def result_dtype(dtype: np.dtype) -> np.dtype:
    """Return float64 for double precision or more, and float32 otherwise."""
    return np.dtype(
        np.float64 if dtype.kind == "f" and dtype.itemsize >= 8 else np.float32
    )


class Channel:
    """Measured values, with the means to relight them.

    Attributes
    ----------
    positive : ndarray of float32
        ``(measured - dark) / unit``, no lower than `floor`. A pixel that is not
        finite takes the value of the nearest one that is.
    missing : ndarray
        The flat indices of those pixels.
    unit : float
        A robust bright level among the flat indices `sample`.
    blank : bool
        Whether there is no light in the sample, and so nothing to correct.
    """

    def __init__(
        self,
        measured: np.ndarray,
        dark: float,
        sample: np.ndarray,
        *,
        noise_free: bool = False,
    ) -> None:
        self.measured = np.ascontiguousarray(measured, result_dtype(measured.dtype))
        self.dark = float(dark)
        self._finite = self.measured
        self.missing = np.empty(0, int)
        if measured.dtype.kind == "f" and not (finite := np.isfinite(measured)).all():
            self.missing = np.flatnonzero(~finite)
            self._finite = np.where(finite, self.measured, dark)
            if finite.any():
                nearest = nearest_outside(~finite, self.missing)
                self._finite.put(self.missing, self.measured.take(nearest))

        light = self._finite.take(sample).astype(float) - dark
        dim, bright = np.quantile(light, [0.01, 0.99])
        self.blank = bool(light.max() <= 0)
        self.unit = 1.0 if self.blank else float(bright if bright > 0 else light.max())
        # An image that is positive throughout may be darker than the usual floor.
        self.floor = _FLOOR
        if dim > 0:
            self.floor = float(np.clip(0.1 * dim / self.unit, _LOWEST_FLOOR, _FLOOR))
        if noise_free:
            self.floor = _LOWEST_FLOOR
        self.positive = self.as_positive(np.float32)

    def as_positive(self, dtype: type[np.floating]) -> np.ndarray:
        """Return `positive` in the given precision."""
        flat = self._finite.reshape(-1)
        out = np.empty(flat.shape, dtype)
        precision = np.promote_types(flat.dtype, dtype)

        def convert(start: int, stop: int) -> None:
            with np.errstate(over="ignore"):
                light = np.subtract(flat[start:stop], self.dark, dtype=precision)
                light /= self.unit
            np.clip(light, self.floor, _CEILING, out=out[start:stop])

        split(convert, 0, len(flat))
        return out.reshape(self.measured.shape)

    def below_floor(self, pixels: np.ndarray) -> np.ndarray:
        """Return what the floor cut off at the flat indices: zero or negative."""
        light = (self._finite.take(pixels) - self.dark) / self.unit
        return np.minimum(light - self.floor, 0)

    def relight(
        self, gain: np.ndarray, pixels: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Return the measured values times `gain`, and `values` at flat `pixels`.

        `values` are in the units of `positive`. A gain of 1 changes no bit.
        """
        if self.blank:
            return self.measured
        result = np.multiply(self._finite, gain, dtype=self.measured.dtype)
        if self.dark:
            offset = self.dark * (1 - gain.astype(result.dtype))
            np.add(result, offset, out=result, where=gain != 1)
        result.put(pixels, self.dark + self.unit * values.astype(float))
        result.put(self.missing, self.measured.take(self.missing))
        return result

    def restore_mean(self, result: np.ndarray) -> None:
        """Scale `result` to the measured mean, which missing or black pixels move."""
        if self.blank or not (
            len(self.missing) or self.positive.min() <= 1.01 * self.floor
        ):
            return
        finite = np.isfinite(self.measured)
        before, after = (
            values.mean(where=finite, dtype=float) - self.dark
            for values in (self.measured, result)
        )
        if before > 0 and after > 0:
            result[...] = self.dark + (result - self.dark) * (before / after)
