"""Find over how many pixels the stitcher blended the tiles.

Over a growing reach, the rise across the seams varies more than it does across the
tiles' middles, until the reach spans the blend.

The width is that of the ramp which fits this excess best, by weighted least squares.
"""

import numpy as np

from .crossings import crossings
from .reduced import Reduced
from .tiles import Tiles

# A pasted seam's step is this many times those a few pixels off, and a blend's rise is
# this large. Lower ones take blends for pasted seams, and texture for blends.
_PASTED, _BESIDE, _FAINT = 2.0, 3, 0.01
_NARROWEST, _WIDEST, _REACHES = (
    0.4,
    1 / 5,
    14,
)  # tried: from pixels, to a share of a tile
_FEW_SEAMS = 4  # whose median would be mostly their own rises
_MODEL_ERROR = 0.1  # of the largest variance: no blend is an exact ramp


def blend_width(plane: Reduced, tiles: Tiles) -> float:
    """Return the width in pixels, or 0 for pasted tiles."""
    axes = [axis for axis in (0, 1) if len(crossings(plane, tiles, axis).band)]
    if not axes:
        return 0
    steps = [_rises(plane, tiles, axis, [0, -_BESIDE, _BESIDE], [0]) for axis in axes]
    on_seam, *beside = np.median(abs(np.concatenate(steps, axis=-1)[:, 0]), axis=1)
    if on_seam > _PASTED * np.mean(beside):
        return 0
    reaches = np.unique(
        np.rint(np.geomspace(_NARROWEST, _WIDEST * tiles.pitch.min(), _REACHES))
    )
    rises = []
    for axis in axes:
        half = round(tiles.pitch[axis] / 2)
        found = _rises(plane, tiles, axis, [0, -half, half], reaches.tolist())
        # What all seams share is the flat field's, which the fit can follow by itself.
        shared = np.median(found, -1, keepdims=True) * (found.shape[-1] > _FEW_SEAMS)
        rises.append(found - shared)
    seam, *middles = np.median(abs(np.concatenate(rises, axis=-1)), axis=-1) ** 2
    chance = np.mean(middles, axis=0)
    excess, weight = seam - chance, (chance + _MODEL_ERROR * seam.max() + 1e-12) ** -2
    # Each row is the excess that a blend of one of these reaches would give.
    ramps = np.minimum((reaches + 0.5) / (reaches[:, None] + 0.5), 1) ** 2
    explained = np.maximum(ramps @ (weight * excess), 0) ** 2 / (ramps**2 @ weight)
    best = int(explained.argmax())
    is_clear = excess[best] > max(chance[best], _FAINT**2)
    return float(2 * reaches[best] * is_clear)


def _rises(
    plane: Reduced, tiles: Tiles, axis: int, shifts: list[int], reaches: list[int]
) -> np.ndarray:
    """Return (shift, reach, seam) rises of the log, across seams that are shifted."""
    lines, reach = crossings(plane, tiles, axis), np.array(reaches, int)[:, None]
    ends = np.array([lines.low - reach, lines.high + reach])[:, None]
    ends = (ends + np.reshape(shifts, (-1, 1, 1))).clip(0, tiles.cuts[axis][-1] - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        first, second = np.log(plane.strips[axis][lines.band, ends])
        rise = np.nan_to_num(second - first, posinf=0, neginf=0)
    seams = np.split(rise, lines.starts[1:], axis=-1)
    return np.stack([np.median(seam, axis=-1) for seam in seams], axis=-1)
