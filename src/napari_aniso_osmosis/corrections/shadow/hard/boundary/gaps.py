"""Close small gaps in strokes, and find the ends of strokes that stay open."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions
from napari_aniso_osmosis.numerics.filters import bounding_box, grow
from napari_aniso_osmosis.numerics.graphs import label
from napari_aniso_osmosis.numerics.threads import checkpoint

from .outline import find_faces

Point = tuple[int, ...]

# Each of these trades gaps that are missed against bridges and warnings in vain.
_SHORTEST_STROKE, _SHORTEST_BRANCH = 12, 80  # pixels of a stroke's middle line
_CLEAR_STEP, _ERRORS = 0.08, 4  # in log brightness, and in standard errors
_BRANCH_STEP, _ON_STEP = 0.24, 0.7  # under a loose branch, and along this share of it
_SLENDER = 1.5  # a streak's length over its width
_WORKING = 0.05  # the share of an open stroke that may separate something
_RADII, _WIDEST = (1, 2, 4, 8), 16  # half the gaps that are tried, in pixels


def close_gaps(
    regions: Regions, channels: Sequence[np.ndarray]
) -> tuple[Regions, list[Point]]:
    """Bridge gaps of up to about 16 pixels, or more for a wide brush.

    A neck between two strokes is a gap only if the stroke beside it then comes to
    separate two brightnesses, or if nothing at all was enclosed before.

    Returns the new regions, and where the bridges are.
    """
    places: list[Point] = []
    for radius in (*_RADII, int(np.clip(2 * regions.half_width, _RADII[-1], _WIDEST))):
        if regions.middle.idle.sum() < _SHORTEST_STROKE:
            break
        checkpoint()
        bridges = _bridges(regions, channels, radius)
        if bridges.any():
            places += map(tuple, label(grow(bridges))[2][1:].sum(axis=1) // 2)
            bridges = grow(bridges, max(int(regions.half_width) - 1, 0))
            regions = Regions(regions.band | bridges)
    return regions, places


def open_strokes(
    regions: Regions, channels: Sequence[np.ndarray]
) -> tuple[int, list[Point], bool]:
    """Count the strokes that separate nothing, and find the largest one's ends.

    Those that cover a streak have done their work. Also return whether there are any.
    """
    middle, part = regions.middle, regions.parts
    area = np.bincount(part)
    length = np.bincount(part[middle.which], minlength=len(area))
    working = np.bincount(part[middle.which], ~middle.idle, len(area))
    is_open = working <= _WORKING * length
    if len(regions.sizes) > 2:  # Beside real boundaries, specks are not worth a word.
        is_open &= length >= 2 * _SHORTEST_STROKE
    streaks = is_open & _on_streak(regions, channels) if is_open.any() else is_open
    if not (is_open := is_open & ~streaks).any():
        return *_loose_branches(regions, channels), bool(streaks.any())
    largest = part == np.argmax(area * is_open)
    return (
        int(is_open.sum()),
        _ends(regions.pixels[largest], regions.shape),
        bool(streaks.any()),
    )


def _on_streak(regions: Regions, channels: Sequence[np.ndarray]) -> np.ndarray:
    """Return whether each stroke differs from its sides more than they do."""
    middle, part = regions.middle, regions.parts
    under, beside, one, other = (
        log_brightness(channels, pixels)
        for pixels in (
            regions.pixels,
            regions.nearest,
            middle.one_side,
            middle.other_side,
        )
    )
    contrast = abs(np.bincount(part, under - beside)) / np.bincount(part)
    count = np.bincount(part[middle.which], minlength=len(contrast)) + 1e-9
    step = np.bincount(part[middle.which], abs(one - other), len(contrast)) / count
    width = 2 * ndimage.maximum(regions.depth, part, np.arange(len(step)))
    slender = np.bincount(part) > _SLENDER * width**2
    return slender & (contrast > np.maximum(_CLEAR_STEP, step / 2))


def _loose_branches(
    regions: Regions, channels: Sequence[np.ndarray]
) -> tuple[int, list[Point]]:
    """Find strokes that hang on a closed one, and lie on a step but enclose nothing."""
    middle = regions.middle
    if middle.idle.sum() < _SHORTEST_BRANCH:
        return 0, []
    pixels = regions.pixels[middle.which[middle.idle]]
    one, other = middle.one_side[middle.idle], middle.other_side[middle.idle]
    step = abs(log_brightness(channels, one) - log_brightness(channels, other))
    lines = np.zeros(regions.shape, bool)
    lines.put(pixels, True)
    branch = label(grow(lines, 2))[0].take(pixels)
    on_step = np.bincount(branch, step > _BRANCH_STEP)
    loose = on_step > np.maximum(_ON_STEP * np.bincount(branch), _SHORTEST_BRANCH)
    if not loose.any():
        return 0, []
    return 1, _ends(pixels[branch == np.argmax(on_step * loose)], regions.shape)


def _bridges(
    regions: Regions, channels: Sequence[np.ndarray], radius: int
) -> np.ndarray:
    """Return the necks, up to twice `radius` wide, that are gaps."""
    bridges, middle = np.zeros(regions.shape, bool), regions.middle
    cores, sizes, _ = label(~grow(regions.band, radius))
    if len(sizes) < 3:
        return bridges
    basins = _flood(cores, regions.band, 3 * radius)
    one, other = middle.one_side[middle.idle], middle.other_side[middle.idle]
    step = log_brightness(channels, one) - log_brightness(channels, other)
    first, second = basins.take(one), basins.take(other)
    step[first > second] *= -1
    split = (first != second) & (first > 0) & (second > 0)
    meeting = _pair_code(first, second)
    codes, counts = np.unique(meeting[split], return_counts=True)
    if not (counts >= _SHORTEST_STROKE).any():
        return bridges

    faces = find_faces(basins)
    neck = _pair_code(basins.take(faces.low), basins.take(faces.high))
    nothing_enclosed = (~middle.idle).sum() < _SHORTEST_STROKE
    for code in codes[counts >= _SHORTEST_STROKE]:
        steps, gap = step[meeting == code], neck == code
        clear = abs(steps.mean()) > max(
            _CLEAR_STEP, _ERRORS * steps.std() / np.sqrt(len(steps))
        )
        if (clear or nothing_enclosed) and len(steps) >= 2 * gap.sum():
            bridges.put(faces.low[gap], True)
            bridges.put(faces.high[gap], True)
    return bridges


def _pair_code(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def _flood(cores: np.ndarray, band: np.ndarray, steps: int) -> np.ndarray:
    """Grow the cores, in place, over the pixels that are off the band."""
    index = np.array(np.nonzero((cores == 0) & ~band))
    for _ in range(steps):
        checkpoint()
        found = np.zeros(index.shape[1], cores.dtype)
        for axis in range(cores.ndim):
            for step in (-1, 1):
                moved = list(index)
                moved[axis] = np.clip(index[axis] + step, 0, cores.shape[axis] - 1)
                found = np.maximum(found, cores[tuple(moved)])
        cores[tuple(index)] = found
        index = index[:, found == 0]
    return cores


def _ends(pixels: np.ndarray, shape: tuple[int, ...]) -> list[Point]:
    """Return the two pixels of a stroke that lie farthest apart along it."""
    from skimage.graph import MCP_Geometric  # Slow to import, and rarely needed.

    index = np.array(np.unravel_index(pixels, shape))
    corner = np.array([along.start for along in bounding_box(list(index), shape)])
    coarseness = int(np.ptp(index, axis=1).max()) // 512 + 1
    cells = (index - corner[:, None]) // coarseness
    stroke = np.zeros(cells.max(axis=1) + 1, bool)
    stroke[tuple(cells)] = True
    costs = np.where(grow(stroke), 1.0, -1.0)
    ends = [0]
    for _ in range(2):
        distance = MCP_Geometric(costs).find_costs([cells[:, ends[-1]]])[0][
            tuple(cells)
        ]
        ends.append(int(np.nan_to_num(distance, posinf=0).argmax()))
    return [tuple(index[:, end]) for end in ends[1:]]
