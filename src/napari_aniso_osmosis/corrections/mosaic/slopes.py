"""Slopes of the log, pooled along would-be seams so that the specimen averages out."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .reduced import Reduced

FAINT, _JPEG = 3e-4, 8  # a step in the log that is mere rounding; a block's pixels
# Pixels about a canvas's edge that are left out, and of a gap that is spanned. More of
# the first avoid compression's rim, and hide seams.
_RIM, _GAP = 25, 16
_NEARBY = 3, 9  # bands and pixels that share a roughness
_RANGE = 0.001, 0.9  # the quantiles of a plane's background, and of its objects
_DARK = (
    0.02  # of that range, added before the log so that noise in the dark stays quiet
)
# The upper quartile of the sizes is the usual one. These factors turn a normal
# distribution's into its standard deviation, and its median size into nearly that.
_PER_QUARTILE, _PER_MEDIAN = 0.87, 1.5
_TAMED = 3  # standard deviations, beyond which a score grows only as its log


class Slopes:
    """The weighted slopes of the log along one axis, summed over the bands."""

    def __init__(self, logs: np.ndarray, band: int) -> None:
        valid = np.isfinite(logs)
        data = np.flatnonzero(valid.any(axis=0))
        self.first = int(data[0]) if len(data) else 0
        self.last = int(data.max(initial=-1)) + 1
        self.band, self.length = band, logs.shape[1]
        slope = np.diff(logs, axis=1, prepend=np.float32(np.nan))
        known = np.isfinite(slope)
        if not valid.all():  # Compression leaves a rim of dark pixels on a canvas.
            known &= ndimage.minimum_filter(valid, (3, _RIM), mode="nearest")
        slope[~known] = 0
        rough = ndimage.uniform_filter(abs(slope), _NEARBY)
        usual = np.median(rough[known][::7]) if known.any() else 0
        weight = known / (rough + usual / 2 + 1e-4) ** 2
        self._sums = np.zeros((2, len(logs) + 1, self.length), np.float32)
        self._sums[0, 1:], self._sums[1, 1:] = weight * slope, weight

    def pooled(self, start: float, stop: float) -> np.ndarray:
        """Return the mean slope before each pixel, over a range across, or NaN."""
        first = round(start / self.band)
        total, weight = self._sums[
            :, 1 + first : 1 + max(round(stop / self.band), first + 1)
        ].sum(axis=1)
        return total / np.where(weight > 0, weight, np.nan)

    def along(
        self, places: np.ndarray, middle: int, half: int, tilts: np.ndarray
    ) -> np.ndarray:
        """Return the (tilt, place) mean slopes on lines that turn about a `middle`."""
        first = max(round((middle - half) / self.band), 0)
        last = min(round((middle + half) / self.band), self._sums.shape[1] - 1)
        bands = np.arange(first, last)
        aside = np.outer(tilts, (bands + 0.5) * self.band - middle)
        pixels = np.rint(places[:, None] + aside[:, None]).clip(0, self.length - 1)
        total, weight = self._sums[:, 1 + bands, pixels.astype(int)].sum(axis=-1)
        return total / (weight + 1e-30)

    @property
    def width(self) -> int:
        """The pixels across."""
        return (self._sums.shape[1] - 1) * self.band


def pooled_logs(planes: Sequence[Reduced], axis: int) -> np.ndarray:
    """Average the logs of all planes and channels, and carry them over narrow gaps."""
    total, count = np.zeros((2, *planes[0].strips[axis].shape), np.float32)
    for strip in (plane.strips[axis] for plane in planes):
        valid = np.isfinite(strip)
        sample = strip[::3, ::7][valid[::3, ::7]]
        if len(sample) and (span := np.ptp(ends := np.quantile(sample, _RANGE))):
            # An offset would hide the steps in the background.
            floor = max(ends[0] - span / 2, 0) if ends[0] > 0 else ends[0]
            logs = np.log(
                np.fmax(strip - np.float32(floor), 0) + np.float32(_DARK * span)
            )
            # An empty channel or plane is all noise, which would drown the others.
            steps = abs(np.diff(logs[::3]))[valid[::3, 1:]]
            rough = (steps.mean() if steps.size else 0) + FAINT
            total += logs * valid / rough**2
            count += valid / rough**2
    logs = total / np.where(count == count.max(initial=1e-9), count, np.nan)
    if np.isnan(logs).any():
        position = np.arange(logs.shape[1], dtype=np.int32)
        before = np.maximum.accumulate(np.where(np.isnan(logs), 0, position), axis=1)
        after = np.where(np.isnan(logs), 2 * len(position), position)[:, ::-1]
        near = np.minimum.accumulate(after, axis=1)[:, ::-1] - before <= _GAP
        logs = np.where(near, np.take_along_axis(logs, before, axis=1), np.nan)
    return logs


def filtered(slopes: np.ndarray, scale: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps and the kinks of rows of slopes."""
    known = np.isfinite(slopes)
    values, weights = (
        ndimage.uniform_filter1d(row, scale, mode="constant")
        for row in (np.where(known, slopes, 0), known.astype(np.float32))
    )
    middle = values / np.where(weights > 0.5, weights, np.nan)
    padded = np.pad(
        middle, [(0, 0)] * (slopes.ndim - 1) + [(scale, scale)], constant_values=np.nan
    )
    before, after = padded[..., : -2 * scale], padded[..., 2 * scale :]
    if scale == 1:  # Beside a step, the lesser neighbour shows none, so it has no echo.
        slope = np.fmax(np.fmin(before, after), np.fmin(np.fmax(before, after), 0))
        return middle - slope, after - before
    return middle - (before + after) / 2, after - before


def scored(values: np.ndarray, least: float) -> np.ndarray:
    """Scale rows by their usual size and the `least` that matters. Tame outliers."""
    sizes = abs(np.atleast_2d(values))
    usual = _quantile(sizes, 0.75)[:, None]
    if (
        blocks := sizes.shape[1] // _JPEG
    ) > _JPEG:  # Compression makes a comb of its own.
        folded = sizes[:, : blocks * _JPEG].reshape(-1, blocks, _JPEG).swapaxes(1, 2)
        own = _PER_MEDIAN * _quantile(folded, 0.5)[:, np.arange(sizes.shape[1]) % _JPEG]
        usual = np.maximum(usual, own)
    scores = np.atleast_2d(values) / (_PER_QUARTILE * usual + least)
    return _TAMED * np.arcsinh(np.nan_to_num(scores) / _TAMED).reshape(values.shape)


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Return a quantile along the last axis, without NaN, or else 0."""
    rank = (share * np.isfinite(values).sum(axis=-1, keepdims=True)).astype(int)
    return np.nan_to_num(np.take_along_axis(np.sort(values), rank, -1)[..., 0])
