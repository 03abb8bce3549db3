"""Find the stripes' direction: roughly from the spectrum, and then band by band.

Lines put their power on a ray of the spectrum, at right angles to them. The rough angle
maximises the mean log power on that ray, less that of the rays beside it. The fine one
maximises the cross-correlation of each band with those further along the stripes.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import fft, ndimage

from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.threads import each

from .bands import ROWS, BandCells, Bands

_TILE, _TILES = 512, 12  # for the spectrum: sharpness and evidence against time
_ANGLES = np.arange(0, 180, 0.25)
_FREQUENCIES = np.geomspace(1 / 48, 0.35, 96)  # cycles a pixel
_ASIDE = 48  # of those angles: a peak must stand out from so many on each side
_BLOCKS = 8  # across the image, each with a slope of its own
_SLOPES = np.linspace(-0.08, 0.08, 641)
_LAGS = 1, 2, 4, 8, 16, 32, 64  # bands between those that are compared
_FANS = np.arange(-30, 31) / 200  # the slope's change from side to side
_WORTH_A_FAN, _NEARLY = 1.2, 0.9  # of the match that parallel stripes get
_NEAR_AN_AXIS = 0.1  # the slope up to which a fan can be told
_CONTRAST_BLUR, _LEAST_CONTRAST = 3, 0.1  # pixels, and a share of the mean contrast
_LARGEST_SHIFT = 96  # columns of padding, so that shifted blocks do not wrap round
_SUBPIXELS = 8  # at which a shift is resolved


def sharpness(lights: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return angles, and by how much the log power of lines at each stands out."""
    shape = np.minimum(lights[0].shape, _TILE)
    corners = [
        np.linspace(0, length - side, -(-length // side)).astype(int)
        for length, side in zip(lights[0].shape, shape, strict=True)
    ]
    tiles = [
        light[y : y + shape[0], x : x + shape[1]]
        for light, y, x in product(lights, *corners)
    ]
    chosen = np.random.default_rng(0).permutation(len(tiles))[:_TILES]
    power = np.sum(each(power_of_detail, [tiles[at] for at in chosen]), axis=0)
    turn = np.radians(_ANGLES)[:, None]
    places = np.array([np.cos(turn), np.sin(turn)]) * _FREQUENCIES * _TILE
    logs = np.log(power + 1e-6 * power.mean() + 1e-30)
    rays = ndimage.map_coordinates(logs, places, order=1, mode="grid-wrap").mean(axis=1)
    return _ANGLES, rays - ndimage.median_filter(rays, 2 * _ASIDE + 1, mode="wrap")


def power_of_detail(tile: np.ndarray, side: int = _TILE) -> np.ndarray:
    """Return the power of a tile's fine detail, with its contrast evened out."""
    if min(tile.shape) < 4:
        return np.zeros((side, side // 2 + 1), np.float32)
    tile = tile / (np.fmax.reduce(abs(tile), axis=None) + np.float32(1e-30))
    down, across = np.diff(tile[:, 1:-1], axis=0), np.diff(tile[1:-1], axis=1)
    detail = np.diff(down, axis=0) + np.diff(across, axis=1)
    contrast = abs(down[1:]) + abs(across[:, 1:])
    for part in (detail, contrast):
        part[~np.isfinite(part)] = 0
    detail /= blur(contrast, _CONTRAST_BLUR) + _LEAST_CONTRAST * contrast.mean() + 1e-12
    detail *= np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in detail.shape))
    return abs(fft.rfft2(detail, (side, side))) ** 2


def refined(bands: Bands, planes: Sequence[BandCells]) -> Bands:
    """Return the grid near `bands` on which each band best matches those further on."""
    match = np.sum([_matches(bands, cells) for cells in planes], axis=0)
    height, width = bands.upright
    aside = (np.arange(_BLOCKS) + 0.5) / _BLOCKS - 0.5
    # Stripes must not meet near the image. A slanted ring has two of them in a column,
    # so a fan shows only near an axis.
    fans = _FANS[abs(_FANS) * height <= width / 2 * (abs(bands.slope) < _NEAR_AN_AXIS)]
    total = np.sum(
        [
            np.interp(_SLOPES + fans[:, None] * at, _SLOPES, row, 0, 0)
            for at, row in zip(aside, match, strict=True)
        ],
        axis=0,
    )
    parallel = total[len(fans) // 2]
    if total.max() > _WORTH_A_FAN * abs(parallel.max()):
        fan, slope = np.unravel_index(total.argmax(), total.shape)
        return bands.turned(float(_SLOPES[slope]), float(fans[fan]) / width)
    # Most stripes follow an axis, and then no pixel needs interpolating.
    if np.interp(-bands.slope, _SLOPES, parallel, 0, 0) > _NEARLY * parallel.max() > 0:
        return bands.turned(-bands.slope)
    return bands.turned(float(_SLOPES[parallel.argmax()]) * (parallel.max() > 0))


def _matches(bands: Bands, cells: BandCells) -> np.ndarray:
    """Return how well the bands agree, for each block and each of the slopes."""
    count, column_count = cells.levels.shape
    weights = np.minimum(np.roll(cells.weights, 1, 1), np.roll(cells.weights, -1, 1))
    steps = weights * (np.roll(cells.levels, 1, 1) - np.roll(cells.levels, -1, 1))
    steps -= blur(steps, (0, 4))
    steps /= blur(abs(steps), (1, 6)) + 1e-3
    side = -(-bands.upright[1] // _BLOCKS)
    blocks = np.pad(steps, [(0, 0), (0, max(_BLOCKS * side - column_count, 0))])
    blocks = blocks[:, : _BLOCKS * side].reshape(count, _BLOCKS, side)
    size, fine = fft.next_fast_len(side + _LARGEST_SHIFT, real=True), _SUBPIXELS
    spectra = fft.rfft(blocks, size)
    match = np.zeros((_BLOCKS, len(_SLOPES)))
    for lag in (lag for lag in _LAGS if lag < count):
        cross = np.einsum("ybk,ybk->bk", spectra[lag:], spectra[:-lag].conj())
        shifts = _SLOPES * lag * ROWS * fine
        for row, shifted in zip(match, fft.irfft(cross, size * fine), strict=True):
            row += np.interp(shifts, range(size * fine), shifted, period=size * fine)
    return match
