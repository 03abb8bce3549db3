"""Tell tiles that were found from a specimen's own lines and periods."""

import numpy as np
from scipy import ndimage
from skimage.measure import block_reduce

from .fields import broad_part
from .levelling import Levelling
from .observed import Seams, cell_means, cells_of, sampled, seams_of
from .reduced import Reduced

# Each of these trades mosaics that are refused against specimens that are flattened.
_DEEPEST = 2.0  # the range of a flat field's log
_DETAIL = 0.03  # the sharpness of a repeating pattern, in the log from cell to cell
_REGULAR = 0.1  # levels that differ this little from those two tiles on are a pattern
_OWN_LEVELS, _SOME_STEP = 0.01, 0.008  # of tiles that differ, and of most seams
# The share of the seams' steps, in variance, that levelling must remove.
_EXPLAINED, _EXPLAINED_IF_GIVEN = 0.88, 0.5
# That of the tiles' slopes, and in tiles, of any flat field.
_SMOOTHED, _BY_CHANCE = 0.1, 3.5
_ODD = 0.04  # of the seams, where a corner may show a third tile
_LINE, _LASTS = 10, 0.1  # pixels across a seam, and its variance's share there
_MANY = 20  # tiles
_UNLIKE_LENS = 0.22  # what a polynomial may leave of a flat field
_CALM = 0.02  # a slope that counts as none, so that calm cells do not decide alone
_STRETCH, _COARSE = 16, 8  # lines of a seam that are averaged, and cells along a tile


def doubt_about(levelling: Levelling, reduced: Reduced, *, given: bool) -> str | None:
    """Return why these are no tiles, as the end of a sentence, or None if they are.

    Tiles that the user has `given` need less evidence.
    """
    tiles, valid = levelling.tiles, np.isfinite(reduced.image)
    at = int(np.std(np.where(valid, reduced.image, 0), axis=(1, 2)).argmax())
    fit, offset = levelling.fits[at], levelling.offsets[at].level
    flat, cells = fit.fields.flat, cells_of(reduced, tiles)
    dark = fit.fields.dark
    logs = _log(cell_means(reduced, cells, at) - offset - sampled(dark, cells.points))
    seams = seams_of(reduced, tiles, levelling.blend)
    ends = _log(seams.values[at] - offset - sampled(dark, seams.points))
    light = sampled(flat, seams.points) + fit.levels[seams.tiles].repeat(2, axis=0)
    squares, both_axes = _lasting(ends), len(set(seams.axis)) == 2
    before, rest = squares.mean(), _lasting(ends - light)
    rest = rest.clip(*np.quantile(rest, [_ODD, 1 - _ODD]))
    after = abs(rest.mean()) + rest.std() / np.sqrt(len(rest))
    # With few tiles, or one row of them, their levels can explain more by chance.
    left = (
        (1 - _EXPLAINED)
        * min(len(tiles) / _MANY, 1)
        * (1 if both_axes else 0.25 * (not levelling.blend))
    )
    left = 1 - _EXPLAINED_IF_GIVEN if given else left
    # The flank of a thin line is a step too, but is gone a few pixels further.
    further = seams_of(reduced, tiles, max(levelling.blend, _LINE)).values[at]
    lasts = np.median(_lasting(_log(further - offset))) > _LASTS * np.median(squares)
    stepped = lasts and np.median(squares) > _SOME_STEP**2 and after < left * before
    smoothed = _smoothed(
        logs, sampled(flat, cells.points)
    ) > _SMOOTHED + _BY_CHANCE / len(tiles)
    if not (stepped or smoothed):
        return ""
    if given:
        return None
    # Tiles that are all alike must show a lens's vignette, along both axes.
    vignetted = both_axes and _unlike_lens(flat) < _UNLIKE_LENS
    if (
        (vignetted or (stepped and fit.levels.std() > _OWN_LEVELS))
        and np.ptp(flat) < _DEEPEST
        and _repeating_detail(logs) < _DETAIL
        and _irregularity(fit.levels, seams) > _REGULAR
    ):
        return None
    return ", only a pattern of the specimen's own"


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))


def _lasting(logs: np.ndarray) -> np.ndarray:
    """Return the square of each stretch's step, as its two halves agree on it."""
    steps = np.nan_to_num(logs[2] - logs[1])
    stretches = steps[: len(steps) // _STRETCH * _STRETCH].reshape(-1, 2, _STRETCH // 2)
    products = np.median(stretches, axis=2).prod(axis=1)
    return products if len(products) else np.zeros(1)


def _smoothed(logs: np.ndarray, flat: np.ndarray) -> float:
    """Return the share of the tiles' broad slopes that the flat field removes."""
    size = 1, *[max(logs.shape[1] // _COARSE, 1)] * 2
    raw, rest = (block_reduce(it, size, np.mean, np.nan) for it in (logs, logs - flat))
    before, after = (
        np.array([np.diff(it, axis=axis, append=np.nan) for axis in (1, 2)]) ** 2
        for it in (raw, rest)
    )
    known = np.isfinite(after)
    before, after = np.where(known, before, 0), np.where(known, after, 0)
    nearby, count = (
        ndimage.gaussian_filter(it.sum(axis=0, dtype=float), (0, 1, 1), truncate=2)
        for it in (after, known)
    )
    weight = known / (nearby / np.maximum(count, 1e-6) + after / 4 + _CALM**2)
    return float(1 - np.sum(weight * after) / (np.sum(weight * before) + 1e-12))


def _unlike_lens(flat: np.ndarray) -> float:
    return float((flat - broad_part(flat)).std() / (flat.std() + 1e-12))


def _repeating_detail(logs: np.ndarray) -> float:
    """Return the sharpness that two halves of the tiles agree on. Light has none."""
    bends = np.diff(logs, 2, axis=1)[..., 1:-1] + np.diff(logs, 2, axis=2)[:, 1:-1]
    known = np.isfinite(bends)
    one, other = (
        np.where(known, bends, 0)[half::2].sum(axis=0)
        / np.maximum(known[half::2].sum(axis=0), 1)
        for half in (0, 1)
    )
    products = one * other
    sure = products.mean() - 4 * products.std() / np.sqrt(products.size)
    return float(np.sqrt(max(sure, 0)))


def _irregularity(levels: np.ndarray, seams: Seams) -> float:
    """Return how far levels differ two tiles on, over how far neighbours do."""
    near, far = [], []
    for axis in (0, 1):
        following = dict(seams.tiles[:, seams.axis == axis].T.tolist())
        for tile, neighbour in following.items():
            if neighbour in following:
                near.append(levels[neighbour] - levels[tile])
                far.append(levels[following[neighbour]] - levels[tile])
    if len(far) < 4 or np.mean(np.abs(near)) < 0.02:
        return 1.0
    return float(np.mean(np.abs(far)) / np.mean(np.abs(near)))
