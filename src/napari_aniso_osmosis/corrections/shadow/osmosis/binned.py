"""The same equation with its regions in cells, which is quick enough to watch.

Off the band, the unknown ``u / scale`` is smooth, so a cell needs only one value. Each
pixel of the band stays a node, with all of its pairs. So light crosses the edge just as
it does at full resolution, and only its way through the regions is coarser.
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from napari_aniso_osmosis.numerics.cells import enlarged, reduced
from napari_aniso_osmosis.numerics.filters import grow
from napari_aniso_osmosis.numerics.solvers.edges import GROUND, Edges, as_edges
from napari_aniso_osmosis.numerics.solvers.network import Grid, Network

from .operator import conductance
from .pairs import Pairs
from .regions import Regions
from .system import Guess, flows


@dataclass(frozen=True)
class BinnedSystem:
    """``mass * dx/dt = source - M x``, with a node for each pixel in `nodes`.

    Attributes
    ----------
    scale : ndarray
        Each pixel's u over its x. It is 0 where pixels are held.
    cells : ndarray
        Each cell's node. A second region in the cell has another.
    beside_band : ndarray
        The flat indices between which the cells cannot be interpolated.
    """

    network: Network
    source: np.ndarray
    side: int
    scale: np.ndarray
    nodes: np.ndarray
    cells: np.ndarray
    beside_band: np.ndarray

    def unknown(self, image: np.ndarray) -> np.ndarray:
        """Return the x that has an image's light in each node."""
        x, mass = self.network.grid.vector(), self.network.mass
        light = np.bincount(self.nodes.ravel(), image.ravel(), len(x))
        np.divide(light / self.side**image.ndim, mass, out=x, where=mass > 0)
        return x

    def gain(self, x: np.ndarray, image: np.ndarray) -> np.ndarray:
        """Return ``u / image`` everywhere, exactly 1 where pixels are held."""
        gain = enlarged(x.take(self.cells), self.side, image.shape)
        gain.put(self.beside_band, x.take(self.nodes.take(self.beside_band)))
        gain *= self.scale
        gain /= image
        gain[self.scale == 0] = 1
        return gain


def build_binned(
    image: np.ndarray,
    regions: Regions,
    pairs: Pairs,
    held: np.ndarray,
    guess: Guess,
    spacing: np.ndarray,
    side: int,
    *,
    drift_on_band: bool,
) -> BinnedSystem:
    """Discretise the equation on cells that are `side` pixels across."""
    is_free = ~held
    is_free[0] = False
    labels = (np.arange(len(held), dtype=np.int32) * is_free)[regions.labels]
    scale = image * (guess.gains * is_free).astype(np.float32)[regions.labels]
    nodes, cells, grid = _numbered(labels, regions.pixels, side)
    links = [
        _across_faces(scale, nodes, axis, side, step)
        for axis, step in enumerate(spacing)
    ]
    scale.put(regions.pixels, guess.values[: pairs.band_count])
    of_band, source = flows(
        pairs, nodes.take(pairs.pixels), guess.values, grid, drifting=drift_on_band
    )
    first, second, forward, backward = map(
        np.concatenate, zip(of_band, *links, strict=True)
    )
    # In units of a cell's volume, the solvers' tolerances mean what they do for pixels.
    volume = side**image.ndim
    edges = as_edges(first, second, forward / volume, backward / volume)
    mass = grid.vector()
    mass[:] = np.bincount(nodes.ravel(), scale.ravel(), len(mass)) / volume
    network = Network(grid, grid.vector(2), edges.merged(grid.size), mass)
    near = _to_pixels(grow(reduced(regions.band, side)), side, image.shape)
    return BinnedSystem(
        network,
        source / np.float32(volume),
        side,
        scale,
        nodes,
        cells,
        np.flatnonzero(near),
    )


def _numbered(
    labels: np.ndarray, band: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray, Grid]:
    """Return the nodes of all pixels and of all cells. The label 0 is held."""
    highest = reduced(labels, side)
    count = prod(highest.shape)
    numbers = np.arange(1, count + 1, dtype=np.int32).reshape(highest.shape)
    codes = _to_pixels(numbers, side, labels.shape)
    codes[labels != _to_pixels(highest, side, labels.shape)] += count
    codes *= labels > 0
    codes.put(band, 2 * count + 1 + np.arange(len(band)))
    is_used = np.zeros(2 * count + 1 + len(band), bool)
    is_used[codes] = True
    is_used[0] = False
    grid = Grid((1, 0, 1), int(is_used.sum()))
    nodes = np.where(is_used, grid.start + np.cumsum(is_used) - 1, GROUND)
    return nodes.take(codes), nodes.take(numbers), grid


def _to_pixels(cells: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    for axis in reversed(range(len(shape))):
        cells = cells.take(np.arange(shape[axis]) // side, axis)
    return cells


def _across_faces(
    scale: np.ndarray, nodes: np.ndarray, axis: int, side: int, step: float
) -> Edges:
    """Link cells by the pixels on their shared face, over a way `side` times longer."""
    after = np.arange(side, scale.shape[axis], side)
    here, there = scale.take(after - 1, axis), scale.take(after, axis)
    both = (here > 0) & (there > 0)
    links = conductance(here[both], there[both]) / (side * step**2)
    ends = nodes.take(after - 1, axis)[both], nodes.take(after, axis)[both]
    return as_edges(*ends, links, links)
