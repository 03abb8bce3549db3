"""Even out what blending left beside the seams, by osmosis.

Tiles off the grid overlap by different amounts, so no shared field fits there. Where
slopes near the seams exceed those inside the tiles, the drift drops the smooth ones.
That is no gradient, so a solve reconciles it.

The solve minimises ``Σ weight (slope - drift)² + fading * field²``, by conjugate
gradients with a cosine transform as the preconditioner (Ghiglia and Romero 1994,
"Robust two-dimensional weighted and unweighted phase unwrapping that uses fast
transforms and iterative methods", doi:10.1364/JOSAA.11.000107).
"""

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg
from skimage.measure import block_reduce

from napari_aniso_osmosis.numerics.threads import checkpoint

from .light import MosaicLight, Smooth
from .reduced import Reduced

_SAMPLES = 64  # along a tile: detail against time
# Bins from a tile's edge to its middle, and the share that is outer.
_DEPTH_BINS, _ZONE = 20, 0.25
_CLEAR = 1.3  # slopes that stand out by less than this factor are the specimen's
_OBJECT = 9  # times the usual curvature: less spares faint objects, and sharp seams
_MEMORY = 1  # tiles over which a change fades: more may tilt the image
_ROUNDS = 20  # each reaches further under objects
_LEAST_WEIGHT = 0.01  # under objects, where it keeps the field smooth


def evening(light: MosaicLight, reduced: Reduced, offset: float) -> Smooth | None:
    """Return the smooth light that `light` has left, if any stands out."""
    image, tiles = reduced.image, light.tiles
    centres = [reduced.step * (np.arange(length) + 0.5) - 0.5 for length in image.shape]
    binning = max(int(tiles.pitch.min() / reduced.step / _SAMPLES), 1)
    specimen = block_reduce(
        light.removed(image, offset, *centres) - offset, binning, np.mean, np.nan
    )
    logs, step = (
        np.log(np.where(specimen > 0, specimen, np.nan)),
        binning * reduced.step,
    )
    rows, columns = (step * (np.arange(length) + 0.5) - 0.5 for length in logs.shape)
    tile = tiles.at(rows, columns) - 1
    within = tiles.within(tile, 0, rows[:, None]), tiles.within(tile, 1, columns)
    depth = 0.5 - np.maximum(*(abs(place - 0.5) for place in within))
    outer, depth_bin = depth < _ZONE, (2 * _DEPTH_BINS * depth).clip(0).astype(int)

    slopes = np.array([np.diff(logs, axis=axis, append=np.nan) for axis in (0, 1)])
    bend = abs(ndimage.laplace(logs))
    known = np.isfinite(slopes).all(axis=0) & np.isfinite(bend) & (tile >= 0)
    if not (known & ~outer).any():
        return None
    # The specimen's own trend stays.
    slopes = np.nan_to_num(
        slopes - np.median(slopes[:, known & ~outer], axis=1)[:, None, None]
    )
    size = np.hypot(*slopes)
    calm = _CLEAR * np.median(size[known & ~outer]) + 1e-9
    usual = np.array(
        [
            np.median(np.append(size[known & (depth_bin == number)], 0))
            for number in range(_DEPTH_BINS + 1)
        ]
    )
    if usual.max() <= calm:
        return None
    share = 1 - (calm / usual.max()) ** 4
    rough = ndimage.maximum_filter(np.where(known, bend, 0), 3)
    smooth = known / (
        1 + (rough / (_OBJECT * np.median(rough[known & outer]) + 1e-9)) ** 8
    )
    zone = np.clip((_ZONE - depth) / (_ZONE / 4), 0, 1)
    # The drift is known where the image is smooth, and is 0 inside the tiles.
    weight = zone * smooth + (1 - zone)
    drift = share * zone * smooth * slopes / (weight + 1e-9)
    return Smooth(
        _integrated(drift, weight, (step / tiles.pitch.min() / _MEMORY) ** 2), step
    )


def _integrated(drift: np.ndarray, weight: np.ndarray, fading: float) -> np.ndarray:
    """Return the field whose slopes best match `drift`, by conjugate gradients."""
    rates = np.add.outer(
        *(2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in weight.shape)
    )
    weight = weight + _LEAST_WEIGHT

    def divergence(flows: np.ndarray) -> np.ndarray:
        flows[0, -1] = flows[1, :, -1] = 0
        return -np.diff(flows[0], axis=0, prepend=0) - np.diff(flows[1], prepend=0)

    def apply(flat: np.ndarray) -> np.ndarray:
        checkpoint()
        field = flat.reshape(weight.shape)
        own = np.array([np.diff(field, axis=axis, append=0) for axis in (0, 1)])
        return divergence(weight * own) + fading * field

    def inverse(flat: np.ndarray) -> np.ndarray:
        return fft.idctn(fft.dctn(flat.reshape(weight.shape)) / (rates + fading))

    operator, guess = (
        LinearOperator((weight.size,) * 2, product, dtype=float)
        for product in (apply, inverse)
    )
    # Stopping early only leaves a little more of the seams under objects.
    field, _ = cg(
        operator,
        divergence((weight - _LEAST_WEIGHT) * drift).ravel(),
        maxiter=_ROUNDS,
        M=guess,
    )
    return field.reshape(weight.shape).astype(np.float32)
