"""Put the measured texture back on the band.

On the band, ``log(result / measured)`` is the true log gain plus the texture that
inpainting lost. The gain varies slowly along the shadow's edge and texture does
not, so smoothing along the edge separates the two.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_aniso_osmosis.core.camera.channel import Channel
from napari_aniso_osmosis.numerics.filters import Box, Index, around, blur, reach
from napari_aniso_osmosis.numerics.solvers.edges import GROUND
from napari_aniso_osmosis.numerics.solvers.multigrid import Multigrid
from napari_aniso_osmosis.numerics.solvers.network import Grid, Network
from napari_aniso_osmosis.numerics.threads import each, meanwhile

from ..orientation.tensors import structure_tensor
from .pairs import Pairs, band_pairs
from .regions import Regions
from .system import flows

# Each round has the strength of the smoothing, and the jump in log gain, as a share
# of the whole step, that halves a pair's weight. A hard edge then stays hard.
_ROUNDS = ((25.0, 0.4), (100.0, 0.08), (100.0, 0.08))
_ACROSS_EDGE = 0.003  # smoothing across over that along: more leaves a line
# Pixels that set the edge's course: calm against bends.
_EDGE_SIGMA, _EDGE_RHO = 1.5, 5.0
# Each of these trades lost texture against artefacts that stay.
_GRAIN, _DETAIL, _LOCAL, _NEARBY = 0.8, 2, 1.5, 4  # their scales, in pixels
_STRAIGHT = 0.005  # the incoherence below which less and less texture was lost
_RAGGED = 0.25  # the incoherence of an edge that is too bent to smooth along
_OUTLIER = 3.0  # mean deviations that halve a pixel's say
_TEXTURE_ALLOWANCE = 6.0  # detail with this many times the nearby energy is kept


def restore_texture(
    channels: Sequence[Channel],
    gains: Sequence[np.ndarray],
    regions: Regions,
    spacing: np.ndarray,
    incoherence: np.ndarray | float,
) -> list[np.ndarray]:
    """Return each channel's values on the band, from its gain everywhere.

    `incoherence` is the change along the structures over that across them. Where it
    is tiny, inpainting along them lost nothing.
    """
    pixels = regions.pixels
    around_band = meanwhile(partial(_texture_energy, channels, gains, regions, spacing))
    raw = np.log([gain.take(pixels) for gain in gains])
    sides = np.log([gain.take(regions.nearest) for gain in gains])
    measured = np.array([channel.positive.take(pixels) for channel in channels])
    inpainted = measured * np.exp(raw)
    step = 2 * sides.std(axis=1, keepdims=True) + 1e-3
    # The ratio of two dark values says little.
    light = np.minimum(inpainted, measured * np.exp(sides.max(axis=1, keepdims=True)))
    reliable = np.minimum(light / np.median(inpainted, axis=1, keepdims=True), 1)

    smooth, weight_of_pixel = raw, reliable
    for number, (strength, jump) in enumerate(_ROUNDS):
        # The edge runs first as the band does, and then as the smoothed gain does.
        if number < 2:
            shape = smooth if number else regions.smooth(sides, _DETAIL / spacing)
            pairs, ragged = _along_edge(gains, shape, regions, spacing)
            outside = np.log([gain.take(pairs.pixels[len(pixels) :]) for gain in gains])
        jumps = _squared_jumps(pairs, np.hstack([smooth, outside]) / step, reliable)
        weighted = pairs.scaled(strength / (1 + jumps / jump**2))
        smooth = _smooth(weighted, raw, outside, weight_of_pixel + 1e-3)
        deviation = np.average(abs(smooth - raw), 1, reliable, keepdims=True) + 1e-4
        weight_of_pixel = reliable / (
            1 + ((smooth - raw) / (_OUTLIER * deviation)) ** 2
        )

    # What exceeds the texture nearby is an artefact of a ragged edge. The finest
    # grain is judged apart, since a smooth image has none and such artefacts do.
    coarse = regions.smooth(smooth - raw, _GRAIN / spacing)
    detail = np.stack([smooth - raw, smooth - raw - coarse])
    energy = regions.smooth(np.vstack(detail**2), _LOCAL / spacing).reshape(
        detail.shape
    )
    nearby = around_band()
    nearby *= np.minimum(incoherence / _STRAIGHT, 1)
    nearby /= 1 + (ragged / _RAGGED) ** 2
    kept, grain_kept = np.minimum(_TEXTURE_ALLOWANCE * nearby / (energy + 1e-12), 1)
    texture = kept * coarse + np.minimum(kept, grain_kept) * detail[1]
    cut_off = np.minimum(
        [channel.light(pixels) - channel.floor for channel in channels], 0
    )
    return list(inpainted * np.exp(texture) + kept * np.exp(smooth) * cut_off)


def _along_edge(
    gains: Sequence[np.ndarray],
    on_band: np.ndarray,
    regions: Regions,
    spacing: np.ndarray,
) -> tuple[Pairs, np.ndarray]:
    """Pair pixels along the contours of the gain, with `on_band` as its logarithm.

    Also return how ragged the contours are, from 0 to 1.
    """
    images = [gain.copy() for gain in gains]
    for image, logs in zip(images, on_band, strict=True):
        image.put(regions.pixels, np.exp(logs))
    structure = structure_tensor(
        images, None, regions.pixels, _EDGE_SIGMA, _EDGE_RHO, spacing
    )
    normal = structure.vectors[:, -1]
    across = normal[:, :, None] * normal[:, None, :]
    tensors = np.eye(len(spacing)) - (1 - _ACROSS_EDGE) * across
    return band_pairs(regions, tensors, spacing), structure.incoherence


def _squared_jumps(
    pairs: Pairs, values: np.ndarray, reliable: np.ndarray
) -> np.ndarray:
    """Average each pair's squared difference over the channels that can tell."""
    total, votes = np.zeros(len(pairs.first)), np.full(len(pairs.first), 0.1)
    for row, weight_of_pixel in zip(values, reliable, strict=True):
        weight_of_pixel = np.concatenate(
            [weight_of_pixel, np.ones(len(row) - len(weight_of_pixel))]
        )
        vote = np.minimum(
            weight_of_pixel.take(pairs.first), weight_of_pixel.take(pairs.second)
        )
        total += vote * (row.take(pairs.first) - row.take(pairs.second)) ** 2
        votes += vote
    return total / votes


def _smooth(
    pairs: Pairs, raw: np.ndarray, outside: np.ndarray, weight_of_pixel: np.ndarray
) -> np.ndarray:
    """Solve ``(say + Laplacian) x = say * raw`` for each row, with `outside` fixed."""
    count = pairs.band_count
    grid = Grid((1, 0, 1), count)
    band = slice(grid.start, grid.stop)
    node = np.full(len(pairs.pixels), GROUND)
    node[:count] = np.arange(grid.start, grid.stop)
    edges, _ = flows(pairs, node, np.ones(len(node)), grid)

    def solve(row: int) -> np.ndarray:
        mass, source, start = grid.vector(3)
        fixed = np.concatenate([np.zeros(count), outside[row]]).take(pairs.second)
        mass[band], start[band] = weight_of_pixel[row], raw[row]
        source[band] = weight_of_pixel[row] * raw[row] + np.bincount(
            pairs.first, pairs.weight * fixed, count
        )
        solver = Multigrid(Network(grid, grid.vector(2), edges, mass))
        return solver.solve(source, start, tolerance=1e-3, shift=1.0, floor=1.0).x[band]

    return np.array(each(solve, range(len(raw)), spare=1))


def _texture_energy(
    channels: Sequence[Channel],
    gains: Sequence[np.ndarray],
    regions: Regions,
    spacing: np.ndarray,
) -> np.ndarray:
    """Return the variance of detail and of grain in the relit log, near the band."""
    fine, wide = _DETAIL / spacing, max(_NEARBY, regions.half_width / 2) / spacing

    def measure(box: Box, index: Index) -> np.ndarray:
        off = ~regions.band[box]
        logs = np.log(
            [c.positive[box] * g[box] for c, g in zip(channels, gains, strict=True)]
        )
        means = np.stack(
            [
                blur(logs * off, sigma, off.ndim) / np.maximum(blur(off, sigma), 1e-6)
                for sigma in (fine, _GRAIN / spacing)
            ]
        )
        # From the mean deviation, so that a few black or hot spots do not rule it.
        deviation = blur(abs(logs - means) * off, wide, off.ndim)[:, :, *index]
        return np.pi / 2 * (deviation / np.maximum(blur(off, wide)[index], 1e-6)) ** 2

    return around(regions.pixels, regions.shape, reach(fine) + reach(wide), measure)
