"""The normal equations of a mosaic's light, from its slopes and its seams' steps.

Inside the tiles, the slopes of the log pool into the flat field's. Across a seam, the
step is the flat field's from one edge to the other, plus that between two levels.
Where a pattern is stronger in dim tiles than in bright ones, it is the dark field's.

The cost is ``Σ weight * misfit²`` over both kinds of difference. The weights follow the
present misfits, which gives it heavy tails. They are then divided by the redundancy:
the number of neighbouring differences that one structure of the specimen makes alike.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from napari_aniso_osmosis.core.evidence.slopes import (
    Frames,
    pair_differences,
    pair_sums,
)

from ..shading import terms
from ..shading.support import shows_dark_field
from .cells import TileCells
from .crossings import Seams, lasting_step, steps_in
from .nodes import Fields, sampler
from .unknowns import BROAD_DEGREE, Unknowns

_NEIGHBOURS = np.eye(2, dtype=int)  # Longer pairs add nothing to what the seams say.
# In a dim tile's light: the noise that rounding leaves, and light too faint to count.
_ROUNDING, _FAINTEST, _FAINTEST_AT_SEAM = 0.002, 0.02, 0.05
_STRETCH = 8  # lines whose summed misfit tells how many of them count as one
_DIM = 0.1  # the quantile of the cells that stands for a dim tile
_LEAST_REDUNDANCY = 0.05  # misfits that cancel by chance count no more than twentyfold


class TileView(NamedTuple):
    """One channel of one plane, less the camera's offset."""

    cells: np.ndarray  # (tile, row, column)
    seams: Seams
    ends: np.ndarray  # (4, line): the seams' values


class MosaicEquations(NamedTuple):
    """For a change x of the shared unknowns and y of the tiles' levels.

    They are ``shared x + coupling' y = shared_pull`` and
    ``coupling x + levels y = level_pull``.
    """

    shared: np.ndarray
    shared_pull: np.ndarray
    levels: sparse.csr_array
    coupling: np.ndarray
    level_pull: np.ndarray


class Observations:
    """The cells and the seams of some planes.

    Attributes
    ----------
    unit : float
        The light of a dim tile.
    """

    def __init__(self, views: Sequence[TileView], cells: TileCells, nodes: int) -> None:
        self._cells = np.array([view.cells for view in views])
        self._ends = np.hstack([view.ends for view in views])
        self._cell_points, self._shape = cells.points, (cells.side, cells.side)
        self._end_points = np.concatenate(
            [view.seams.points for view in views], axis=-1
        )
        self._at_ends = [
            sampler(points, nodes) for points in self._end_points.swapaxes(0, 1)
        ]
        self._at_middles = sampler((np.indices(self._shape) + 0.5) / cells.side, nodes)
        self._held_cells = cells.held_back()
        self._held_lines = np.hstack([view.seams.held_back() for view in views])
        first, second = np.hstack([view.seams.tiles for view in views])
        tiles = sparse.eye_array(cells.shape[0], format="csr")
        self._across = tiles[second] - tiles[first]
        lit = self._cells[self._cells > 0]
        self.unit = float(np.quantile(lit, _DIM)) if len(lit) else 1.0
        self._differences = pair_differences(self._shape, _NEIGHBOURS)
        self._ramps = np.indices(self._shape).reshape(2, -1).T / cells.side
        self._broad = terms.polynomials(terms.cell_middles(self._shape), BROAD_DEGREE)

    def shows_dark_field(self) -> bool:
        """Whether bright and dim tiles disagree about the flat field."""
        tiles = self._as_frames(self._cells)
        return shows_dark_field(tiles, terms.cell_middles(self._shape))

    def equations(
        self, unknowns: Unknowns, levels: np.ndarray, *, holding_back: bool
    ) -> MosaicEquations:
        """Weigh what the present values leave, without what is held back, if asked."""
        fields, flat_terms = unknowns.fields(), unknowns.flat_terms()
        logs, dimness = self._logs_at_seams(fields)
        logs[2:] -= self._across @ levels
        logs[:, self._held_lines & holding_back] = np.nan
        steps, weights, shares = steps_in(logs)
        if len(steps):
            starts = range(0, len(steps), _STRETCH)
            sums = (
                np.add.reduceat(values, starts) for values in (weights * steps, weights)
            )
            weights /= _redundancy(*sums).mean()
        stepping = sum(a * b for a, b in zip(shares, self._at_ends, strict=True) if a)
        by_dark = (stepping @ unknowns.dark_terms) * dimness.mean(axis=0)[:, None]
        design = np.hstack([stepping @ flat_terms, by_dark, np.zeros((len(steps), 2))])
        normal, pull = self._inside(unknowns, fields, flat_terms, holding_back)
        weighted = self._across.T * weights
        return MosaicEquations(
            normal + design.T @ (design * weights[:, None]),
            pull + design.T @ (weights * steps),
            weighted @ self._across,
            weighted @ design,
            weighted @ steps,
        )

    def misfit(self, fields: Fields, levels: np.ndarray) -> float:
        """Return the usual step that is left, and lasts along a seam."""
        logs = self._logs_at_seams(fields)[0]
        return lasting_step(logs[2] - logs[1] - self._across @ levels)

    def _inside(
        self,
        unknowns: Unknowns,
        fields: Fields,
        flat_terms: np.ndarray,
        holding_back: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal matrix and the pull of the slopes inside the tiles."""
        if not flat_terms.size:  # The fields are known.
            return np.zeros((2, 2)), np.zeros(2)
        flat, dark = fields.at(self._cell_points)
        # The specimen may have a slope of its own, which only the seams can tell apart.
        own_slope = (self._ramps @ unknowns.specimen_slope).reshape(self._shape)
        specimen = (self._cells - dark) / np.exp(flat + own_slope)
        specimen[:, self._held_cells & holding_back] = np.nan
        tiles, even = self._as_frames(specimen), np.ones(self._shape)
        weigh = partial(pair_sums, tiles, even, 0 * even, _NEIGHBOURS)
        # A tile's large structures are many slopes that say the same. Their pull on
        # broad polynomials tells how many count as one.
        sums = weigh(np.ones(len(tiles)))
        expected = sums.information[0] @ (self._differences @ self._broad) ** 2
        shares = sums.frame_weights / (sums.frame_weights.sum() + 1e-30)
        alike = _redundancy(sums.pulls[:, 0] @ self._broad, np.outer(shares, expected))
        alike = alike.mean(axis=1)
        sums = weigh(1 / ((alike + np.median(alike)) / 2 + 1e-9))

        of_flat = self._at_middles @ flat_terms
        of_dark = self._at_middles @ unknowns.dark_terms
        of_dark /= np.exp(self._at_middles @ fields.flat.ravel())[:, None]
        by_flat = np.hstack([of_flat, 0 * of_dark, self._ramps])
        bright, pulls = self._differences @ by_flat, sums.pulls.sum(axis=0)
        flat_flat, flat_dark, dark_dark = sums.information[..., None]
        normal, pull = bright.T @ (flat_flat * bright), pulls[0] @ by_flat
        if of_dark.size:
            by_dark = np.hstack([0 * of_flat, of_dark, 0 * self._ramps])
            dim = self._differences @ by_dark
            mixed = bright.T @ (flat_dark * dim)
            normal += mixed + mixed.T + dim.T @ (dark_dark * dim)
            pull += pulls[1] @ by_dark
        return normal, pull

    def _as_frames(self, cells: np.ndarray) -> Frames:
        """Return the tiles of all planes as frames, in units of a dim tile's light."""
        tiles = (cells / self.unit).astype(np.float32).reshape(-1, *self._shape)
        return Frames(tiles, np.full(len(tiles), _ROUNDING, np.float32), _FAINTEST)

    def _logs_at_seams(self, fields: Fields) -> tuple[np.ndarray, np.ndarray]:
        """Return the logs with the fields taken out, and the unit over the light."""
        flat, dark = fields.at(self._end_points)
        light = self._ends - dark
        light[~(light > _FAINTEST_AT_SEAM * self.unit)] = np.nan
        return np.log(light) - flat, np.nan_to_num(self.unit / light)


def _redundancy(pulls: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return how many observations count as one, from their summed misfits."""
    return np.maximum(pulls**2 / (weights + 1e-30), _LEAST_REDUNDANCY)
