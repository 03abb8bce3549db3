"""Judge whether a band suits the fault: too thin, too wide, on no edge or on tiles."""

from collections.abc import Sequence

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.numerics.graphs import label

from ..osmosis.regions import Regions
from .findings import ErasedObjects, SoftEdge, SoftShadow, ThinBoundary, VignettedTiles
from .osmosis import Osmosis

# Each of these trades missed faults against needless warnings.
# Shares of the step outside a thin band, and a soft one.
_UNCOVERED, _OVERRUN = 0.15, 0.4
_BEYOND, _FAR = 7, 28  # pixels from the band at which their light should have settled
_CLEAR_SLOPE = 3  # standard errors by which that share must stand out
_FEWEST_SAMPLES, _LEAST_STEP = 30, 0.02  # below these, the share is unclear
_ALIKE = 6  # neighbouring samples that texture makes alike
# A soft region's log gain: as it is, or over its depth.
_NO_STEP, _OF_DEPTH = 0.06, 0.35
_WIDE, _AN_AREA = 10, 20  # pixels from the paint's middle to its rim
_OBJECT, _CONTRAST, _OBJECTS = 6, 0.15, 4  # their pixels, log contrast, and number
_SAMPLE = 50_000  # pixels: accuracy against time
# Each of these trades vignettes that are missed against needless warnings.
_FEWEST_TILES, _LIKE_SIZE = (
    4,
    0.15,
)  # tiles, each with this share of the largest's pixels
_CLEAR = 3.5  # standard errors by which a trend or a vignette must stand out
# The spread that a ramp adds, and a rim's darkness, in the log.
_RAMP, _VIGNETTE = 0.03, 0.05
_TILE_SAMPLE = 100_000  # pixels: accuracy against time


def judge_band(osmosis: Osmosis, gains: np.ndarray, major: np.ndarray) -> list[Message]:
    """Return why the labels' `gains`, of which `major` matter, miss the shadow."""
    regions, images = (
        osmosis.regions,
        [channel.positive for channel in osmosis.channels],
    )
    if (
        osmosis.was_filled
        and len(major)
        and all(_is_soft(osmosis, gains, region) for region in major[:8])
    ):
        return [SoftShadow(place=osmosis.point(major[0]))]
    steps = abs(np.log(gains[major] / gains[osmosis.reference].mean()))
    if (
        osmosis.settings.mask_kind == "auto"
        and regions.half_width > _AN_AREA
        and (steps < _NO_STEP).all()
    ):
        deepest = np.unravel_index(
            regions.pixels[regions.depth.argmax()], regions.shape
        )
        return [SoftShadow(place=osmosis.window.place(deepest))]
    near, far = (
        _uncovered_share(regions, images, gains, distance)
        for distance in (_BEYOND, _FAR)
    )
    if far > _OVERRUN and near > 0:
        return [SoftEdge(share=far)]
    return [ThinBoundary(share=near)] * (near > _UNCOVERED)


def judge_width(osmosis: Osmosis, gains: Sequence[np.ndarray]) -> list[Message]:
    """Warn if the `gains` at each pixel erase objects on a wide band."""
    regions = osmosis.regions
    if regions.half_width < _WIDE:
        return []
    before = log_brightness(
        [channel.positive for channel in osmosis.channels], regions.pixels
    )
    relit = [
        channel.positive * gain
        for channel, gain in zip(osmosis.channels, gains, strict=True)
    ]
    change = (log_brightness(relit, regions.pixels) - before)[None]
    fine, broad = (
        regions.smooth(change, width / osmosis.spacing)[0] for width in (1, _WIDE)
    )
    erased = np.zeros(regions.shape, bool)
    erased.put(regions.pixels, abs(fine - broad) > _CONTRAST)
    if np.count_nonzero(label(erased)[1][1:] >= _OBJECT) < _OBJECTS:
        return []
    return [ErasedObjects(pixels=2 * regions.depth.max())]


def _is_soft(osmosis: Osmosis, gains: np.ndarray, region: int) -> bool:
    """Whether the step at a region's edge is small beside the change inside it."""
    regions, images = (
        osmosis.regions,
        [channel.positive for channel in osmosis.channels],
    )
    rim = regions.nearest[regions.rim]
    rim = rim[regions.labels.take(rim) == region]
    pixels = np.arange(0, regions.labels.size, regions.labels.size // _SAMPLE | 1)
    pixels = np.append(pixels[regions.labels.take(pixels) == region], rim[:1])
    depth = abs(
        log_brightness(images, pixels).mean() - log_brightness(images, rim).mean()
    )
    step = abs(np.log(gains[region] / gains[osmosis.reference].mean()))
    return bool(step < max(_NO_STEP, _OF_DEPTH * depth))


def _uncovered_share(
    regions: Regions, channels: Sequence[np.ndarray], gains: np.ndarray, beyond: int
) -> float:
    """Return how much more of the step lies outside the band, or 0 if unclear.

    A penumbra that spills over keeps darkening into regions with a high gain, and
    keeps brightening into those with a low one. `gains` has one for each label.
    """
    near, far = regions.nearest[regions.rim], regions.along_normal(regions.rim, beyond)
    region = regions.labels.take(near)
    same = region == regions.labels.take(far)
    if same.sum() < _FEWEST_SAMPLES:
        return 0.0
    darkness = np.log(gains[region[same]])
    darkness -= darkness.mean()
    if darkness.std() < _LEAST_STEP:
        return 0.0
    fall = log_brightness(channels, near[same]) - log_brightness(channels, far[same])
    slope = (darkness * fall).sum() / (darkness**2).sum()
    error = (fall - slope * darkness).std() * np.sqrt(_ALIKE / (darkness**2).sum())
    return float(slope / (1 + slope)) if slope > _CLEAR_SLOPE * error else 0.0


def judge_tiles(osmosis: Osmosis, gains: np.ndarray) -> list[Message]:
    """Warn if the labels' `gains` make a ramp, or all regions have dark rims."""
    regions, sizes = osmosis.regions, osmosis.sizes
    tiles = np.flatnonzero(sizes >= _LIKE_SIZE * sizes.max())
    if len(tiles) < _FEWEST_TILES:
        return []
    pixels = np.arange(0, regions.labels.size, regions.labels.size // _TILE_SAMPLE | 1)
    pixels = pixels[np.isin(regions.labels.take(pixels), tiles)]
    if osmosis.no_data is not None:
        pixels = pixels[~osmosis.no_data.take(pixels)]
    tile = np.searchsorted(tiles, regions.labels.take(pixels))
    logs = log_brightness([channel.positive for channel in osmosis.channels], pixels)
    low, high = regions.extents[tiles].swapaxes(0, 1)
    centres = (low + high) / 2
    points = np.transpose(np.unravel_index(pixels, regions.shape))
    outwards = (((points - centres[tile]) / (high - low + 1)[tile]) ** 2).sum(axis=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(tile, values, len(tiles)) / np.bincount(
            tile, None, len(tiles)
        ).clip(1)

    outwards -= mean(outwards)[tile]
    darkening = -mean(outwards * logs) / (mean(outwards**2) + 1e-12) / 4
    vignetted = darkening.mean() > max(
        _VIGNETTE, _CLEAR * darkening.std(ddof=1) / len(tiles) ** 0.5
    )

    design = np.column_stack([np.ones(len(tiles)), centres])
    values = np.column_stack([np.log(gains[tiles]), mean(logs)])
    ramp, before = (design @ np.linalg.lstsq(design, values)[0]).T
    scatter = (
        np.linalg.norm(values[:, 0] - ramp)
        / max(len(tiles) - design.shape[1], 1) ** 0.5
    )
    worse = (before + ramp).std() > before.std() + _RAMP
    if worse and (vignetted or ramp.std() * len(tiles) ** 0.5 > _CLEAR * scatter):
        text = f", and their steps add up to a ramp of {np.exp(np.ptp(ramp)):.1f} times"
        return [VignettedTiles(ramp=text)]
    return [VignettedTiles(ramp="")] * bool(vignetted)
