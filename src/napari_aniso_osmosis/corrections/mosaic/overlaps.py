"""Find the lines and the bands that a stitcher left along the seams.

Fusion may leave an overlap brighter or darker, or a dim line where tiles meet. Such a
band has sharp edges at the same distance from most seams. Each seam then gets its own
profile, from its slopes at those distances. The profile is 0 inside both tiles, so the
step from one tile to the next is left to the fit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .crossings import crossings
from .reduced import Reduced
from .tiles import Tiles

REACH = 0.22  # of the pitch, to either side of a seam: stitchers overlap by less
_BASELINE = 11  # pixels over which the vignette's slope counts as steady
_EDGE = 3.5  # times the usual slope: less takes the specimen's lines for edges
_MOST_SEAMS = 0.6  # the quantile of the seams that must have that edge
_FAINTEST = 0.02  # in the log: a fainter edge is not worth removing


class Band(NamedTuple):
    """The log of the light along one seam, at each pixel across it."""

    axis: int
    first: int  # the pixel along the axis at which the profile starts
    span: tuple[int, int]  # of the seam, along the other axis
    profile: np.ndarray


@dataclass(frozen=True)
class Overlaps:
    """All bands. Where two cross, both act, or else only the `stronger`."""

    bands: list[Band]
    stronger: bool = False

    @property
    def strength(self) -> float:
        """The usual band's largest change of the light, as a share."""
        peaks = [band.profile[abs(band.profile).argmax()] for band in self.bands]
        return float(np.expm1(np.median(peaks)))

    def light(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the mean light around evenly spaced rows and columns."""
        logs = np.zeros((2, len(rows), len(columns)), np.float32)
        for axis, first, span, profile in self.bands:
            along, across = (rows, columns)[:: 1 - 2 * axis]
            width = max(round(float(np.diff(along[:2]).sum())), 1)
            near = np.searchsorted(along, [first - width, first + len(profile) + width])
            box = slice(*near), slice(*np.searchsorted(across, np.subtract(span, 0.5)))
            if all(cut.stop > cut.start for cut in box):
                # The running sum gives the mean over any run of pixels.
                sums = np.r_[0, np.cumsum(profile)]
                ends = along[box[0]] - first + 0.5 + np.array([[-width], [width]]) / 2
                low, high = np.interp(ends, np.arange(len(sums)), sums)
                np.moveaxis(logs[axis], axis, 0)[box] += (high - low)[:, None] / width
        if self.stronger:
            return np.exp(np.where(abs(logs[0]) > abs(logs[1]), *logs))
        return np.exp(logs[0] + logs[1])

    def removed(self, plane: Reduced, offset: float) -> Reduced:
        """Return a plane without the bands."""

        def cleaned(values: np.ndarray, height: int, width: int) -> np.ndarray:
            light = self.light(plane.middles(0, height), plane.middles(1, width))
            return (values - np.float32(offset)) / light + np.float32(offset)

        down = cleaned(plane.strips[0].T, 1, plane.band).T
        along = cleaned(plane.strips[1], plane.band, 1)
        image = cleaned(plane.image, plane.step, plane.step)
        return Reduced(image, (down, along), plane.step)


def find_overlaps(plane: Reduced, tiles: Tiles, offset: float) -> Overlaps | None:
    """Return the bands along the seams, if there are any."""
    bands = [band for axis in (0, 1) for band in _bands(plane, tiles, offset, axis)]
    if not bands:
        return None
    both = Overlaps(bands)
    if len({band.axis for band in bands}) == 1:
        return both

    def roughness(overlaps: Overlaps) -> float:
        light = overlaps.light(
            plane.middles(0, plane.step), plane.middles(1, plane.step)
        )
        values = _log((plane.image - offset) / light)
        return sum(np.nansum(abs(np.diff(values, axis=axis))) for axis in (0, 1))

    return min(both, replace(both, stronger=True), key=roughness)


def sharp_part(slopes: np.ndarray) -> np.ndarray:
    """Return rows of slopes, less the steady ones around each. NaN becomes 0."""
    slopes = np.nan_to_num(slopes)
    size = (1,) * (slopes.ndim - 1) + (_BASELINE,)
    return slopes - ndimage.median_filter(slopes, size, mode="mirror")


def shared_edges(sharp: np.ndarray) -> np.ndarray:
    """Return the distances at which most of (seam, distance) sharp slopes stand out."""
    usual = np.quantile(abs(sharp), 0.75, axis=1, keepdims=True)
    scores = abs(sharp) / np.maximum(usual, _FAINTEST / _EDGE)
    # A pitch that is no whole number moves an edge by a pixel from seam to seam.
    nearby = ndimage.maximum_filter1d(scores, 2, axis=1)
    return np.quantile(nearby, 1 - _MOST_SEAMS, axis=0) > _EDGE


def _bands(plane: Reduced, tiles: Tiles, offset: float, axis: int) -> list[Band]:
    lines, strips = crossings(plane, tiles, axis), plane.strips[axis]
    if len(starts := lines.starts) < 2:
        return []
    reach = max(round(REACH * tiles.pitch[axis]), 2)
    pixels = lines.high[:, None] + np.arange(-reach - 1, reach + 1)
    logs = _log(
        strips[lines.band[:, None], pixels.clip(0, strips.shape[1] - 1)] - offset
    )
    sharp = sharp_part(
        _pooled(np.diff(logs), starts)
    )  # The seam's step is in the middle.
    # That step is no edge of a band, so it is told from its neighbours first.
    beside = np.where(np.arange(2 * reach + 1) == reach, 0, sharp)
    if not (edges := shared_edges(beside)).any():
        return []
    beside *= ndimage.binary_dilation(edges)
    before = np.cumsum(beside[:, :reach], axis=1)
    after = -np.cumsum(beside[:, :reach:-1], axis=1)[:, ::-1]
    bands = []
    for start, profile in zip(starts, np.hstack([before, after]), strict=True):
        boxes = tiles.boxes[lines.tiles[:, start], 1 - axis]
        span = int(boxes[:, 0].max()), int(boxes[:, 1].min())
        own = lines.high[(lines.tiles[:, start] == lines.tiles.T).all(axis=1)]
        bands.append(Band(axis, int(np.median(own)) - reach, span, profile))
    return bands


def _pooled(slopes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Average each seam's (line, distance) slopes. A rough line has little weight."""
    known = np.isfinite(slopes)
    slopes = np.where(known, slopes, 0)
    changes = abs(np.diff(slopes, axis=0, prepend=slopes[:1]))
    roughness = ndimage.uniform_filter(changes, (2, 9), origin=(-1, 0))
    weights = known / (roughness + np.median(roughness) / 2 + 1e-4) ** 2
    total, weight = np.add.reduceat([weights * slopes, weights], starts, axis=1)
    return total / (weight + 1e-30)


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))
