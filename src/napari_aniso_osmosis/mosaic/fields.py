"""Fit the flat field and the dark field that the tiles share, and each tile's gain.

Inside the tiles, the slopes of the log pool into the flat field's. Across a seam, the
step is the flat field's from one edge to the other, plus that between two gains. Where
a pattern is stronger in dim tiles than in bright ones, it is the dark field's. Each
group of unknowns has a variance that the data chooses, so what is not there fades to 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from ..compute.threads import checkpoint
from ..evidence.slopes import Frames, pair_differences, pair_sums
from ..shading import terms
from ..shading.support import shows_dark_field
from .observed import NODES, Cells, Seams, sampler

_FLAT_DEGREE, _DARK_DEGREE = 12, 6  # more follow finer patterns, and take longer
_ROUNDS, _UPDATES = 7, 6  # of reweighting, and of the variances in each: likewise
_NEIGHBOURS = np.eye(2, dtype=int)  # Longer pairs add nothing to what the seams say.
_BROAD_DEGREE = 4
# In a dim tile's light: the noise that rounding leaves, and light too faint to count.
_ROUNDING, _FAINTEST = 0.002, 0.02
_CALMEST = 0.3  # of the usual roughness: no seam counts as calmer, or one would rule
_ALONG_SEAM = 7  # lines over which a seam's noise is judged
_LENS, _SLOPE = slice(0, 4), slice(-2, None)
_NODES = terms.spanning((NODES, NODES))


class Fields(NamedTuple):
    """One channel's fields, at the nodes of a frame."""

    flat: np.ndarray  # the log of the light
    dark: np.ndarray  # in the image's units, beyond the camera's offset

    def on(self, nodes: int) -> "Fields":
        """Return the fields at another number of nodes along each side."""
        zoom = nodes / len(self.flat)
        return Fields(*(ndimage.zoom(it, zoom, order=1, mode="nearest") for it in self))


class View(NamedTuple):
    """One channel of one plane, less the camera's offset."""

    cells: np.ndarray
    seams: Seams
    ends: np.ndarray  # the seams' values


@dataclass(frozen=True)
class Fit:
    """The fields, and the log of each tile's own light, with its variance."""

    fields: Fields
    levels: np.ndarray
    variance: np.ndarray
    misfit: float  # the steps that are left at the seams


def fit_fields(
    views: Sequence[View],
    cells: Cells,
    given: Fields | None = None,
    base: np.ndarray | float = 0.0,
    *,
    few: bool = False,
) -> Fit:
    """Fit one channel of some planes.

    With fields `given`, only the tiles' levels are fitted, beyond those of `base`.
    `few` tiles cannot tell a tilted field from a ramp in their levels, so theirs tilts
    only as far as a vignette that is off centre.
    """
    nodes = len(given.flat) if given else NODES
    data = _Data(views, cells, nodes)
    flats, darks, group = _bases(given)
    values, levels = np.zeros(len(group)), np.zeros(cells.shape[0])
    # Each group's variance, and the levels'. Larger groups have finer terms.
    spreads = np.append(0.3 / np.bincount(group) ** 4, 0.05)
    darks = darks * (given is None and data.shows_dark_field())
    for done in range(_ROUNDS):
        checkpoint()
        fields, flats = _fields(values, flats, darks * data.unit, given)
        normal, right, link, coupling, pull = data.equations(
            fields, flats, darks, levels + base, values[_SLOPE]
        )
        right, pull = (
            right + normal @ values + coupling.T @ levels,
            pull + coupling @ values + link @ levels,
        )
        # Until the weights are right, the data would seem to say less than it does.
        for _ in range(_UPDATES if done > 1 else 1):
            factors = splu((link + sparse.eye_array(len(levels)) / spreads[-1]).tocsc())
            solved = factors.solve(np.column_stack([coupling, pull]))
            scale = np.sqrt(spreads[group])
            reduced = (normal - coupling.T @ solved[:, :-1]) * np.outer(scale, scale)
            doubt = np.linalg.inv(reduced + np.eye(len(group)))
            values = scale * (doubt @ (scale * (right - coupling.T @ solved[:, -1])))
            levels = solved[:, -1] - solved[:, :-1] @ values
            shared = solved[:, :-1] * scale
            variance = 1 / (link.diagonal() / 2 + 1 / spreads[-1]) + (
                (shared @ doubt) * shared
            ).sum(axis=1)
            # MacKay's update: the squares over the number of unknowns that are set.
            told = np.r_[
                np.bincount(group, 1 - doubt.diagonal()),
                np.maximum(1 - variance / spreads[-1], 0).sum(),
            ]
            squares = np.r_[np.bincount(group, values**2), levels @ levels]
            if done > 1:
                spreads = np.clip(squares / (told + 1e-9), 1e-10, 1)
                if few:
                    spreads[1] = min(spreads[1], squares[0] / 2 + 1e-10)
    fields = _fields(values, flats, darks * data.unit, given)[0]
    return Fit(fields, levels, variance, data.misfit(fields, levels + base))


def steps_and_weights(
    logs: np.ndarray, lasting: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the steps in (4, N) samples, their weights, and the samples' shares.

    With `lasting`, a step that its neighbours share counts in full, however large.
    """
    known = np.isfinite(logs).all(axis=0)
    logs = np.where(known, logs, 0)
    # A smooth specimen goes on as it came, and a rough one does not.
    options = np.array([[-0.0, -1, 1, 0]]) + np.array([[0], [0.5], [1]]) * [
        0.5,
        -0.5,
        0.5,
        -0.5,
    ]
    shares = options[
        np.argmin(
            [
                np.median(abs(np.diff(it @ logs[:, known]))) if known.sum() > 1 else 0
                for it in options
            ]
        )
    ]
    steps = shares @ logs
    odd = steps - ndimage.median_filter(steps, _ALONG_SEAM) if lasting else steps
    square, count = (
        ndimage.uniform_filter1d(it, _ALONG_SEAM) for it in (odd**2, known * 1.0)
    )
    rough = abs(square) / np.maximum(count, 1e-6)
    usual = np.quantile(rough[known], 0.25) if known.any() else 1
    return steps, known / (rough + odd**2 / 4 + _CALMEST**2 * usual + 1e-9), shares


class _Data:
    """Gives the normal equations for a change of the fields and the levels."""

    def __init__(self, views: Sequence[View], cells: Cells, nodes: int) -> None:
        self._cells = np.array([view.cells for view in views])
        self._ends = np.hstack([view.ends for view in views])
        self._at_cells = sampler(cells.points, nodes)
        self._at_ends = sampler(
            np.concatenate([it.seams.points for it in views], -1), nodes
        )
        middles = (np.indices(cells.shape[1:]) + 0.5) / cells.side
        self._at_middles, self._side = sampler(middles, nodes), cells.side
        pairs = np.hstack([view.seams.tiles for view in views])
        lines = np.arange(pairs.shape[1])
        self._across = sparse.csr_array(
            (np.repeat([-1.0, 1.0], len(lines)), (np.tile(lines, 2), pairs.ravel())),
            (len(lines), cells.shape[0]),
        )
        lit = self._cells[self._cells > 0]
        # The dark field's unit: a dim tile's light.
        self.unit = float(np.quantile(lit, 0.1)) if len(lit) else 1.0
        self._differences = pair_differences((cells.side, cells.side), _NEIGHBOURS)

    def shows_dark_field(self) -> bool:
        """Whether bright and dim tiles disagree about the flat field."""
        tiles = self._frames(self._cells)
        return shows_dark_field(tiles, terms.cell_middles(tiles.cells.shape[1:]))

    def _frames(self, cells: np.ndarray) -> Frames:
        """Return the tiles of all planes as frames, in the dark field's unit."""
        tiles = (cells / self.unit).astype(np.float32).reshape(-1, *cells.shape[2:])
        return Frames(tiles, np.full(len(tiles), _ROUNDING, np.float32), _FAINTEST)

    def equations(
        self,
        fields: Fields,
        flats: np.ndarray,
        darks: np.ndarray,
        levels: np.ndarray,
        slope: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, np.ndarray, np.ndarray]:
        """Return the fields' block and side, the levels', the coupling, their side."""
        logs, dimness = self._logs(self._ends, self._at_ends, fields)
        step = self._across @ levels
        steps, weight, shares = steps_and_weights(logs - np.outer([0, 0, 1, 1], step))
        weight /= (
            _alike(
                np.add.reduceat(weight * steps, range(0, len(steps), 8)),
                np.add.reduceat(weight, range(0, len(steps), 8)),
            ).mean()
            if len(steps)
            else 1
        )
        mixed = (
            sparse.hstack([share * sparse.eye_array(len(steps)) for share in shares])
            @ self._at_ends
        )
        design = np.hstack(
            [
                mixed @ flats,
                (mixed @ darks) * dimness.mean(axis=0)[:, None],
                np.zeros((len(steps), 2)),
            ]
        )
        normal, right = self._inside(fields, flats, darks, slope)
        weighted = self._across.T * weight
        return (
            normal + design.T @ (design * weight[:, None]),
            right + design.T @ (weight * steps),
            weighted @ self._across,
            weighted @ design,
            weighted @ steps,
        )

    def misfit(self, fields: Fields, levels: np.ndarray) -> float:
        """Return the usual step that lasts along a seam."""
        logs = self._logs(self._ends, self._at_ends, fields)[0]
        steps = np.nan_to_num(logs[2] - logs[1] - self._across @ levels)
        return (
            float(abs(ndimage.median_filter(steps, _ALONG_SEAM)).mean())
            if len(steps)
            else 0
        )

    def _inside(
        self, fields: Fields, flats: np.ndarray, darks: np.ndarray, slope: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the normal equations of the slopes inside the tiles."""
        if not flats.size:  # The fields are known.
            return np.zeros((len(slope), len(slope))), np.zeros(len(slope))
        shape = self._side, self._side
        flat, dark = (
            (self._at_cells @ it.ravel()).reshape(self._cells.shape[1:])
            for it in fields
        )
        # The specimen may have a slope of its own, which only the seams can tell apart.
        ramps = np.indices(shape).reshape(2, -1).T / self._side
        light = np.exp(flat + (ramps @ slope).reshape(shape))
        tiles = self._frames((self._cells - dark) / light)
        weigh = partial(pair_sums, tiles, np.ones(shape), np.zeros(shape), _NEIGHBOURS)
        # A tile's large structures are many slopes that say the same. Their pull on
        # broad polynomials tells how many count as one.
        sums = weigh(np.ones(len(tiles)))
        broad = terms.polynomials(terms.cell_middles(shape), _BROAD_DEGREE)
        expected = sums.information[0] @ (self._differences @ broad) ** 2
        shares = sums.frame_weights / (sums.frame_weights.sum() + 1e-30)
        alike = _alike(sums.pulls[:, 0] @ broad, np.outer(shares, expected)).mean(
            axis=1
        )
        sums = weigh(1 / ((alike + np.median(alike)) / 2 + 1e-9))

        by_flat, by_dark = self._at_middles @ flats, self._at_middles @ darks
        by_dark = by_dark / np.exp(self._at_middles @ fields.flat.ravel())[:, None]
        by_flat = np.hstack([by_flat, 0 * by_dark, ramps])
        by_dark = np.hstack(
            [np.zeros((len(ramps), flats.shape[1])), by_dark, 0 * ramps]
        )
        bright, dim = self._differences @ by_flat, self._differences @ by_dark
        flat_flat, flat_dark, dark_dark = sums.information[..., None]
        normal = bright.T @ (flat_flat * bright + flat_dark * dim)
        normal += dim.T @ (flat_dark * bright + dark_dark * dim)
        pulls = sums.pulls.sum(axis=0)
        return normal, pulls[0] @ by_flat + pulls[1] @ by_dark

    def _logs(
        self, values: np.ndarray, at: sparse.csr_array, fields: Fields
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the specimen's log, and the dark field's unit over the light."""
        shape = values.shape[-3:] if values.ndim > 2 else values.shape
        flat, dark = ((at @ it.ravel()).reshape(shape) for it in fields)
        light = np.where(values - dark > 0.05 * self.unit, values - dark, np.nan)
        return np.log(light) - flat, np.nan_to_num(self.unit / light)


def _alike(pulls: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return how many observations count as one, from their summed misfits."""
    return np.maximum(pulls**2 / (weights + 1e-30), 0.05)


def _fields(
    values: np.ndarray, flats: np.ndarray, darks: np.ndarray, given: Fields | None
) -> tuple[Fields, np.ndarray]:
    """Return the fields of some unknowns, and the flat field's derivatives by them."""
    if given:
        return given, flats
    # A lens darkens as the fourth power of the cosine, which polynomials then amend.
    lens = terms.lens_derivatives(_NODES, values[_LENS])
    flats = np.hstack([lens, flats[:, _LENS.stop :]])
    count = flats.shape[1]
    flat = (
        flats[:, _LENS.stop :] @ values[_LENS.stop : count]
        + terms.lens(_NODES, values[_LENS]).ravel()
    )
    dark = darks @ values[count : _SLOPE.start]
    return Fields(flat.reshape(NODES, NODES), dark.reshape(NODES, NODES)), flats


def _bases(given: Fields | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the flat and the dark field's terms, and the group of each unknown."""
    if given:
        none = np.zeros((given.flat.size, 0))
        return none, none, np.array([0, 0])
    (flats, flat_degree), (darks, dark_degree) = map(
        legendre, (_FLAT_DEGREE, _DARK_DEGREE)
    )
    names = np.r_[-2, -2, -1, -1, flat_degree[2:], 100 + dark_degree, 200, 200]
    return (
        np.hstack([flats[:, :2], flats]),
        darks,
        np.unique(names, return_inverse=True)[1],
    )


def broad_part(flat: np.ndarray) -> np.ndarray:
    """Return what polynomials of a low degree hold of a flat field, less its mean."""
    shapes = legendre(_BROAD_DEGREE)[0]
    shapes = shapes - shapes.mean(axis=0)
    return (shapes @ np.linalg.lstsq(shapes, flat.ravel())[0]).reshape(flat.shape)


@cache
def legendre(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the polynomials up to a degree, but the constant, and their degrees."""
    return terms.polynomials(_NODES, degree), terms.exponents(degree).sum(axis=1)
