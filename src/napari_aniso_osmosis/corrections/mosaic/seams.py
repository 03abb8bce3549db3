"""Close the steps that the fields and the gains leave at the seams, by osmosis.

The drift drops the part of a step that lasts along its seam. The steady state is a
harmonic gain in each tile, which keeps the texture.

That gain minimises its squared slope, given the steps at the tile's edges, as the
membrane of Pérez, Gangnet and Blake 2003, "Poisson image editing",
doi:10.1145/882262.882269, does. Here it also fades inwards. Each step is first shrunk
by Wiener's factor, signal / (signal + noise).
"""

from typing import Any

import numpy as np
from scipy import fft, ndimage

from .cells import TileCells
from .crossings import Seams, seams_of, steps_in
from .light import MosaicLight
from .nodes import sampled
from .reduced import Reduced

_ROUNDS = 3  # each closes the corners further
_AT_EDGE = 0.2  # of a frame: a seam further inside it is left to the gains
_ALONG = 1.5  # cells over which a step must last: fewer take texture for steps
_REACH = 0.2  # of a tile, over which a step fades: less leaves a line, more a patch
_CLEAR = 1.5  # what stands out by less than this factor, in variance, is chance


def closing(
    light: MosaicLight, reduced: Reduced, offset: float, cells: TileCells
) -> np.ndarray:
    """Return (tile, node, node) logs of the light that `light` has left."""
    rest = np.zeros((cells.shape[0], cells.side + 1, cells.side + 1))
    seams = seams_of(reduced, light.tiles, 0)
    if not len(seams.axis):
        return rest
    tile, values = seams.tiles.repeat(2, axis=0), seams.values - offset
    flat, dark = (sampled(field, seams.points) for field in (light.flat, light.dark))
    # Blended levels have no step.
    values = (values - dark) / np.exp(flat + light.levels[tile] * (not light.blend))
    logs = np.log(np.where(values > 0, values, np.nan))
    for _ in range(_ROUNDS):
        closed = ndimage.map_coordinates(
            rest, [tile, *(seams.points * cells.side)], order=1, mode="nearest"
        )
        rest += _across_seams(logs - closed, seams, cells)
    return rest


def _across_seams(logs: np.ndarray, seams: Seams, cells: TileCells) -> np.ndarray:
    """Return the harmonic light that gives each tile half of the steps at its edges."""
    steps, weight, _ = steps_in(logs, lasting=True)
    count, nodes = cells.shape[0], cells.side + 1
    lines, sums = np.arange(len(steps)), np.zeros((3, count, 2, 2, nodes))
    # What a line finds beside its seam is the specimen's, and may be so on it too.
    chance = np.nan_to_num(logs[3] - logs[2] - logs[1] + logs[0]) / 8**0.5
    for side, end in enumerate((2, 1)):
        edge = seams.points[seams.axis, end, lines]
        along = seams.points[1 - seams.axis, end, lines].clip(0, 1)
        node = np.rint(along * cells.side).astype(int)
        inside = weight * (abs(edge - side) < _AT_EDGE)
        where: Any = seams.tiles[1 - side], seams.axis, side, node
        for total, values in zip(sums, (1, steps * (0.5 - side), chance), strict=True):
            np.add.at(total, where, inside * values)
    weight, total, chance = ndimage.gaussian_filter1d(sums, _ALONG, axis=-1)
    step, noise = np.array([total, chance]) / (weight + 1e-30)
    # Steps count as far as they stand out, both over all seams and here.
    signal = max(np.average(step**2 - _CLEAR * noise**2, weights=weight + 1e-30), 0)
    noise_variance = _CLEAR * ndimage.gaussian_filter1d(noise**2, _ALONG) + 1e-12
    step *= signal / (signal + noise_variance)
    # Each wave along an edge fades inwards as Laplace's equation has it.
    depth = np.linspace(0, 1, nodes)[:, None]
    fade = np.exp(-depth * np.hypot(np.pi * np.arange(nodes), 1 / _REACH)) * (1 - depth)
    inwards = fft.idct(fft.dct(step, 1)[..., None, :] * fade, 1)
    both = inwards[:, :, 0] + inwards[:, :, 1, ::-1]
    return both[:, 0] + both[:, 1].swapaxes(1, 2)
