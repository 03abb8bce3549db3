"""The osmosis equation of one channel, as a network for the solvers.

The unknown is ``u / scale``, where `scale` is a first guess of the steady state.
It is then smooth and near 1, whatever the image's contrast.
"""

from dataclasses import dataclass

import numpy as np

from napari_aniso_osmosis.numerics.filters import Box
from napari_aniso_osmosis.numerics.jit import kernel
from napari_aniso_osmosis.numerics.solvers.edges import GROUND, Edges, as_edges
from napari_aniso_osmosis.numerics.solvers.multigrid import Multigrid
from napari_aniso_osmosis.numerics.solvers.network import Grid, Network
from napari_aniso_osmosis.numerics.threads import split

from . import operator
from .pairs import Pairs
from .regions import Regions

# The guess's accuracy, down to this darkness: cycles here against cycles later.
_GUESS_TOLERANCE, _GUESS_FLOOR = 0.01, 0.05


@dataclass(frozen=True)
class Guess:
    """The steady state if each region had one gain: the limit of weak coupling."""

    gains: np.ndarray  # for each label
    values: np.ndarray  # at the pairs' pixels


@dataclass(frozen=True)
class System:
    """``mass * dx/dt = source - M x`` on a box. Held pixels have no mass."""

    box: Box
    network: Network
    source: np.ndarray

    def view(self, vector: np.ndarray) -> np.ndarray:
        """View a vector as the image's box."""
        shape = [along.stop - along.start for along in self.box]
        return self.network.grid.box(vector).reshape(shape)

    def unknown(self, image: np.ndarray) -> np.ndarray:
        """Return the x of an image."""
        x, mass = self.network.grid.vector(), self.view(self.network.mass)
        np.divide(image[self.box], mass, out=self.view(x), where=mass > 0)
        return x

    def gain(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        """Return ``u / image`` everywhere, exactly 1 where pixels are held."""
        gain, mass = np.ones(image.shape, np.float32), self.view(self.network.mass)
        u = mass * self.view(x)
        np.divide(u, image[self.box], out=gain[self.box], where=mass > 0)
        return gain


def one_gain_per_region(image: np.ndarray, pairs: Pairs, held: np.ndarray) -> Guess:
    """Solve for the band's pixels and the regions' gains. `held` marks labels."""
    count, labels = pairs.band_count, pairs.labels
    values = image.take(pairs.pixels).astype(float)
    # Start from gains that make all rims equally bright.
    pull = np.bincount(pairs.second, pairs.weight, len(values))[count:] + 1e-300
    light = np.bincount(labels[count:], pull * values[count:], len(held))
    total = np.bincount(labels[count:], pull, len(held))
    level = light[held].sum() / total[held].sum()
    gains = np.ones(len(held))
    np.divide(level * total, light, out=gains, where=~held & (light > 0))
    values *= gains[labels]
    values[:count] = level

    grid = Grid((1, 0, 1), count + len(held))
    node = np.where(held[labels], GROUND, grid.start + pairs.contracted())
    edges, source = flows(pairs, node, values, grid)
    start = grid.vector()
    start[grid.start : grid.stop] = 1
    solver = Multigrid(Network(grid, grid.vector(2), edges, grid.vector()))
    x = solver.solve(source, start, tolerance=_GUESS_TOLERANCE, floor=_GUESS_FLOOR).x
    x[GROUND] = 1
    # A loose solve can undershoot in the dark, and the scale must stay positive.
    x = np.maximum(x, 1e-3)
    gains[1:] *= np.where(held[1:], 1, x[grid.start + count :][: len(held) - 1])
    return Guess(gains, values * x[node])


def with_gains(
    image: np.ndarray, regions: Regions, pairs: Pairs, gains: np.ndarray
) -> np.ndarray:
    """Return the image with these gains. The band and NaN gains are solved for."""
    known = np.isfinite(gains)
    gains = np.where(known, gains, 1).astype(np.float32)
    guess = one_gain_per_region(image * gains[regions.labels], pairs, known)
    relit = image * (gains * guess.gains).astype(np.float32)[regions.labels]
    relit.put(regions.pixels, guess.values[: pairs.band_count])
    return relit


def build_system(
    image: np.ndarray,
    regions: Regions,
    pairs: Pairs,
    held: np.ndarray,
    guess: Guess,
    spacing: np.ndarray,
    *,
    drift_on_band: bool = False,
) -> System:
    """Discretise the equation on the smallest box that holds all unknowns."""
    band = np.unravel_index(regions.pixels, regions.shape)
    free = regions.extents[1:][~held[1:]]
    box = tuple(
        slice(
            int(free[:, 0, axis].min(initial=along.min())),
            int(free[:, 1, axis].max(initial=along.max())) + 1,
        )
        for axis, along in enumerate(band)
    )
    shape = [along.stop - along.start for along in box]
    depth, height, width = [1, *shape][-3:]
    grid = Grid((depth, height, width))

    mass, conductance = grid.vector(), grid.vector(len(grid.strides))
    gains = np.where(held, 0, guess.gains).astype(np.float32)
    gains[0] = 0
    corner = np.array([0, *(along.start for along in box)][-3:])
    volume = (1, *regions.shape)[-3:]
    arrays = image.reshape(volume), regions.labels.reshape(volume), grid.box(mass)
    split(_scale_regions, 0, depth * height, corner, gains, *arrays, cost=width)
    for links, stride, step in zip(
        conductance, grid.strides, spacing[::-1], strict=False
    ):
        split(
            operator.conductance_along,
            grid.start,
            grid.stop,
            mass,
            stride,
            step**-2.0,
            links,
        )
    # The last column and the last row have no next node.
    grid.box(conductance[0])[:, :, -1] = 0
    grid.box(conductance[1])[:, -1] = 0

    index = np.unravel_index(pairs.pixels, regions.shape)
    inner = [along - cut.start for along, cut in zip(index, box, strict=True)]
    node = grid.start + np.ravel_multi_index(inner, shape, mode="clip")
    node[held[pairs.labels]] = GROUND
    mass[node[: pairs.band_count]] = guess.values[: pairs.band_count]
    # Rounded as the mass is, so that the flows and the mass agree.
    values = np.where(node == GROUND, guess.values, mass[node])
    edges, source = flows(pairs, node, values, grid, drifting=drift_on_band)
    return System(box, Network(grid, conductance, edges, mass), source)


def flows(
    pairs: Pairs,
    node: np.ndarray,
    scale: np.ndarray,
    grid: Grid,
    *,
    drifting: bool = False,
) -> tuple[Edges, np.ndarray]:
    """Return the pairs as edges between nodes, and the source from held pixels.

    `node` and `scale` are given at the pairs' pixels. Here u diffuses, or with
    `drifting`, ``u / scale``.
    """
    forward, backward = scale.take(pairs.first), scale.take(pairs.second)
    if drifting:
        forward = backward = operator.conductance(forward, backward)
    edges = as_edges(
        node.take(pairs.first),
        node.take(pairs.second),
        pairs.weight * forward,
        pairs.weight * backward,
    )
    edges = edges.merged(grid.size)
    source = grid.vector()
    grounded = edges.second == GROUND
    source[edges.first[grounded]] = edges.backward[grounded]
    return edges, source


@kernel
def _scale_regions(
    first_row: int,
    last_row: int,
    corner: np.ndarray,
    gains: np.ndarray,
    image: np.ndarray,
    labels: np.ndarray,
    out: np.ndarray,
) -> None:
    left = np.uint64(corner[2])
    for row in range(first_row, last_row):
        z, y = row // out.shape[1], row % out.shape[1]
        values, target = image[corner[0] + z, corner[1] + y], out[z, y]
        region = labels[corner[0] + z, corner[1] + y]
        for x in range(np.uint64(len(target))):
            target[x] = values[left + x] * gains[np.uint32(region[left + x])]
