"""Notice regions that are vignetted tiles, whose shared step would add up to a ramp."""

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.core.errors import Message

from .findings import VignettedTiles
from .osmosis import Osmosis

# Each of these trades vignettes that are missed against needless warnings.
_FEWEST, _ALIKE = 4, 0.15  # tiles, each with this share of the largest's pixels
_CLEAR = 3.5  # standard errors by which a trend or a vignette must stand out
# The spread that a ramp adds, and a rim's darkness, in the log.
_RAMP, _VIGNETTE = 0.03, 0.05
_SAMPLE = 100_000  # pixels: accuracy against time


def judge_tiles(osmosis: Osmosis, gains: np.ndarray) -> list[Message]:
    """Warn if the labels' `gains` make a ramp, or all regions have dark rims."""
    regions, sizes = osmosis.regions, osmosis.sizes
    tiles = np.flatnonzero(sizes >= _ALIKE * sizes.max())
    if len(tiles) < _FEWEST:
        return []
    pixels = np.arange(0, regions.labels.size, regions.labels.size // _SAMPLE | 1)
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
