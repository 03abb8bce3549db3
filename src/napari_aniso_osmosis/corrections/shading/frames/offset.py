"""Evidence for the camera's offset: it is the level that uneven light does not darken.

Sort the values that each place takes in all frames. If every place sees the same kind
of specimen, the image of each rank is ``offset + flat * q``, with a number q of its own
(Smith and others 2015, "CIDRE: an illumination-correction method for optical
microscopy", doi:10.1038/nmeth.3323). So a broad pattern, such as dark corners, has a
depth in each rank's image that is proportional to that rank's height above the offset.
Bright and dim ranks agree on the light only at the true offset.
"""

import numpy as np
from scipy import linalg, special

from napari_aniso_osmosis.core.camera.offset import Evidence
from napari_aniso_osmosis.core.evidence.reducing import pixel_noise
from napari_aniso_osmosis.core.evidence.slopes import Frames

# Ranks are averaged between these shares. Sparse objects show only in the highest.
_RANKS = np.array([0, 0.15, 0.5, 0.8, 0.93, 1])
_FEWEST_FRAMES, _FEWEST_CELLS = 4, 64
_BATCHES = 8  # of successive frames, that are left out in turn to find the errors
_CLIPPED = 0.02  # of the places: a rank that reaches the ceiling in more is left out
# The usual RMS of the light's patterns: round, two tilts and two ovals. The light may
# be so many times as uneven, and the errors so many times their estimate.
_USUAL_DEPTHS = np.array([0.1, 0.04, 0.04, 0.015, 0.015])
_DEPTH_SCALES = np.array([0.01, 0.3, 1, 3])
_ERROR_SCALES = 1.3 * 2 ** (np.arange(10) / 2)
# Noise spreads the ranks too, and does not follow the light as a specimen does. These
# shares of it are the errors that it gives to all ranks in step, and to each alone.
_NOISE_IN_STEP, _NOISE_ALONE = 0.2, 0.01


def vignette_evidence(frames: Frames, *, is_white: bool = True) -> list[Evidence]:
    """Return what frames in coarse cells, and in counts, say of the offset.

    Unless the pixels' noise `is_white`, that of the cells is measured on them.
    """
    shares = np.isfinite(frames.cells).mean(axis=(1, 2))
    whole = shares >= np.median(shares)
    known = np.isfinite(frames.cells[whole]).all(axis=0)
    values = np.ascontiguousarray(frames.cells[whole][:, known].T)  # (place, frame)
    count = values.shape[1]
    if count < _FEWEST_FRAMES or len(values) < _FEWEST_CELLS:
        return []
    clipped = np.quantile((values >= frames.ceilings[whole]).mean(axis=1), 1 - _CLIPPED)
    ranks = _RANKS * (1 - clipped)
    if (1 - clipped) * count < _FEWEST_FRAMES - 1:
        return []
    patterns = _patterns(known)

    def measured(some: np.ndarray) -> np.ndarray:
        """Return the mean, and then each pattern's depth, in each rank's image."""
        return patterns @ np.sort(some, axis=1) @ _rank_weights(ranks, some.shape[1])

    heights, *depths = measured(values)
    batches = np.array_split(np.arange(count), min(count, _BATCHES))
    others = np.array([measured(np.delete(values, own, 1))[1:] for own in batches])
    errors = (others - others.mean(axis=0)).reshape(-1, len(heights))
    # The jackknife's covariance between ranks, which the patterns are taken to share.
    covariance = errors.T @ errors * (1 - 1 / len(batches)) / len(depths)
    noise = np.median(frames.noise) + 1e-5 * abs(heights).max() + 1e-30
    if not is_white:
        noise = max(noise, np.min([*map(pixel_noise, frames.cells[whole])]))
    in_step = _NOISE_IN_STEP * noise * special.ndtri((_RANKS[1:] + _RANKS[:-1]) / 2)
    covariance += np.outer(in_step, in_step)
    covariance += np.diag((_NOISE_ALONE * noise) ** 2 + 0.02 * covariance.diagonal())
    whitening = linalg.inv(np.linalg.cholesky(covariance))
    return [lambda offsets: _likelihood(depths, heights - offsets[:, None], whitening)]


def _likelihood(
    depths: list[np.ndarray], lights: np.ndarray, whitening: np.ndarray
) -> np.ndarray:
    """Return the log likelihood of (pattern, rank) depths, for (offset, rank) lights.

    Each pattern's depths are the lights times one normal number, plus normal errors.
    """
    seen, expected = depths @ whitening.T, lights @ whitening.T
    # These broadcast to (error scale, depth scale, offset, pattern).
    error = _ERROR_SCALES[:, None, None, None] ** 2
    prior = (_DEPTH_SCALES[:, None, None] * _USUAL_DEPTHS) ** 2
    along = error + prior * (expected**2).sum(axis=1, keepdims=True)
    misfit = ((seen**2).sum(axis=1) - prior * (expected @ seen.T) ** 2 / along) / error
    logs = -(misfit + np.log(along) + (seen.shape[1] - 1) * np.log(error)).sum(-1) / 2
    return special.logsumexp(logs - np.log(error[..., 0]), axis=(0, 1))


def _patterns(known: np.ndarray) -> np.ndarray:
    """Return the (pattern, place) weights for the mean and for five broad patterns."""
    y, x = 2 * (np.argwhere(known) + 0.5).T / np.array(known.shape)[:, None] - 1
    shapes = np.column_stack([np.ones(len(y)), y**2 + x**2, y, x, y**2 - x**2, y * x])
    orthonormal = np.linalg.qr(shapes)[0].T
    return orthonormal * np.sign(orthonormal[0, 0]) / np.sqrt(len(y))


def _rank_weights(ranks: np.ndarray, count: int) -> np.ndarray:
    """Return the (value, rank) weights that average sorted values between `ranks`."""
    below = np.clip(ranks * count - np.arange(count)[:, None], 0, 1)
    return np.diff(below, axis=1) / (np.diff(ranks) * count)
