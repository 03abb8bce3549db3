"""One channel's measured values, and the positive image that the model works on."""

from functools import cached_property

import numpy as np

from napari_aniso_osmosis.numerics.filters import grow
from napari_aniso_osmosis.numerics.graphs import nearest_outside
from napari_aniso_osmosis.numerics.threads import split

from .noise import Noise, patches

REACH = 8  # pixels over which data is continued: more spans wider gaps, and guesses
# In units of the bright level. Single precision has room for this much contrast.
_FLOOR, _LOWEST_FLOOR, _CEILING = 1e-3, 1e-7, 1e7
_DIM, _BRIGHT = 0.01, 0.99  # quantiles: nearer the ends, lone pixels would set them
_BELOW_DIM = 0.1  # where the floor lies: higher clips detail, lower slows the solve


class Channel:
    """Measured values, with the means to relight them.

    Attributes
    ----------
    positive : ndarray of float32
        ``(measured - dark) / unit``, no lower than `floor`. A pixel that is not
        finite takes the value of the nearest one that is.
    missing : ndarray
        The flat indices of those pixels. If there are any, `valid` marks the others.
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
        self.measured = measured
        self.dark = float(dark)
        self.filled = self.measured
        self.missing = np.empty(0, int)
        self.valid: np.ndarray | None = None
        if not (finite := np.isfinite(measured)).all():
            self.valid, self.missing = finite, np.flatnonzero(~finite)
            self.filled = np.where(finite, self.measured, dark)
            if finite.any():
                nearest = nearest_outside(~finite, self.missing)
                self.filled.put(self.missing, self.measured.take(nearest))

        light = self.filled.take(sample).astype(float) - dark
        dim, bright = np.quantile(light, [_DIM, _BRIGHT])
        self.blank = bool(light.max() <= 0)
        self.unit = 1.0 if self.blank else float(bright if bright > 0 else light.max())
        # An image that is positive throughout may be darker than the usual floor.
        self.floor = _LOWEST_FLOOR if noise_free else _FLOOR
        if dim > 0:
            self.floor = float(
                np.clip(_BELOW_DIM * dim / self.unit, _LOWEST_FLOOR, self.floor)
            )
        self.positive = self.as_positive(np.float32)

    @cached_property
    def near_data(self) -> np.ndarray:
        """The pixels whose value is measured, or continued from close by."""
        return grow(np.isfinite(self.measured), REACH)

    @cached_property
    def noise(self) -> Noise | None:
        """How the noise grows with the signal, if that can be told."""
        return Noise.of(patches(self.measured))

    def as_positive(self, dtype: type[np.floating]) -> np.ndarray:
        """Return `positive` in the given precision."""
        flat = self.filled.reshape(-1)
        out = np.empty(flat.shape, dtype)
        precision = np.promote_types(flat.dtype, dtype)

        def convert(start: int, stop: int) -> None:
            with np.errstate(over="ignore"):
                light = np.subtract(flat[start:stop], self.dark, dtype=precision)
                light /= self.unit
            np.clip(light, self.floor, _CEILING, out=out[start:stop])

        split(convert, 0, len(flat))
        return out.reshape(self.measured.shape)

    def light(self, pixels: np.ndarray) -> np.ndarray:
        """Return `positive` at the flat indices, with no floor."""
        return (self.filled.take(pixels) - self.dark) / self.unit

    def relight(self, gain: np.ndarray, inpainted: np.ndarray) -> np.ndarray:
        """Return the light times `gain`, over the offset. A gain of 1 changes no bit.

        At the flat indices `inpainted`, the gain is that of `positive`.
        """
        if self.blank:
            return self.measured
        result = np.multiply(self.filled, gain, dtype=self.measured.dtype)
        if self.dark:
            offset = self.dark * (1 - gain.astype(result.dtype))
            np.add(result, offset, out=result, where=gain != 1)
        values = self.positive.take(inpainted) * gain.take(inpainted).astype(float)
        result.put(inpainted, self.dark + self.unit * values)
        return result
