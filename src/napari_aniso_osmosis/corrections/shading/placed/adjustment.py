"""Fit the tiles' gains, and what the flat field lacks, to the steps in the overlaps.

A cell that two tiles share is equally bright in both, once they are corrected. So its
step, the log of their ratio, is

    light[first] - light[second] + lacking(place in first) - lacking(place in second).

The fit minimises a Cauchy cost of the misfits, with normal priors on the tiles' lights
and on the terms that are lacking. The priors settle what overlaps cannot tell: a tilt
of the flat field looks just like a ramp of the lights. Their widths maximise the
evidence, so tiles get gains of their own only as far as the overlaps call for them
(MacKay 1992, "Bayesian interpolation", doi:10.1162/neco.1992.4.3.415).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from napari_aniso_osmosis.numerics.threads import checkpoint

_ROUNDS, _UPDATES = 7, 3  # of reweighting, and of the priors in each
_CAUCHY = 2.4  # standard deviations at which a misfit has half its weight
_LEAST_MISFIT, _LEAST_SPREAD = 0.001, 0.001  # in the log
_FIRST_SPREAD = 0.2  # of the lights, in the log
_RUN = 16  # neighbouring cells, whose summed misfit tells how many count as one
_PROBES = 256  # random vectors that give the lights' variances, in a larger scan


class OverlapSteps(NamedTuple):
    """One channel's cells that two tiles share. Those of an overlap are in a row."""

    tiles: np.ndarray  # (cell, 2): the first and the second
    logs: np.ndarray  # (cell,): of the first's light over the second's
    weights: np.ndarray  # (cell,): from 0 in the dark, to 1
    terms: np.ndarray  # (cell, term): in the first tile, less that in the second


class Priors(NamedTuple):
    """The terms of a group have one standard deviation, which lies within bounds."""

    groups: np.ndarray  # (term,)
    least: np.ndarray  # (group,)
    most: np.ndarray


NO_TERMS = Priors(np.zeros(0, int), np.zeros(0), np.zeros(0))


class Adjusted(NamedTuple):
    """The fit, all in the log."""

    lights: np.ndarray  # (tile,), with a mean of 0
    errors: np.ndarray  # (tile,): their standard errors
    coefficients: np.ndarray  # (term,)
    misfits: np.ndarray  # (cell,)


def adjust(steps: OverlapSteps, tile_count: int, priors: Priors) -> Adjusted:
    """Fit the steps."""
    tiles = sparse.eye_array(tile_count, format="csr")
    between = tiles[steps.tiles[:, 0]] - tiles[steps.tiles[:, 1]]
    misfits, spread, spreads = steps.logs, _FIRST_SPREAD, priors.most
    for done in range(_ROUNDS):
        checkpoint()
        equations = _Equations(steps, between, _weights(misfits, steps.weights))
        # Until the weights are right, the overlaps seem to say less than they do.
        for _ in range(_UPDATES if done > 1 else 0):
            fit = equations.solved(spread, spreads[priors.groups])
            told = tile_count - 1 - fit.variances.sum() / spread**2
            spread = max(float(_spread(fit.lights @ fit.lights, told)), _LEAST_SPREAD)
            sums = (np.bincount(priors.groups, own) for own in (fit.terms**2, fit.told))
            spreads = np.clip(_spread(*sums), priors.least, priors.most)
        fit = equations.solved(spread, spreads[priors.groups])
        explained = steps.terms @ fit.terms.astype(np.float32)
        misfits = steps.logs - between @ fit.lights - explained
    return Adjusted(fit.lights, np.sqrt(fit.variances), fit.terms, misfits)


def _spread(squares: np.ndarray, told: np.ndarray) -> np.ndarray:
    """Return the width of a prior, from unknowns of which the data has told so many."""
    return np.sqrt(squares / np.maximum(told, 1e-6))


def _weights(misfits: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Return each cell's inverse variance, less for outliers and for cells alike."""
    if not trust.any():
        return trust
    sizes = abs(misfits) * np.sqrt(trust)
    usual = np.quantile(sizes, 0.5, weights=trust, method="inverted_cdf")
    weights = trust / (max(1.48 * usual, _LEAST_MISFIT) ** 2 + (sizes / _CAUCHY) ** 2)
    pulls = weights * misfits
    runs = np.add.reduceat(pulls, np.arange(0, len(pulls), _RUN))
    return weights / max(runs @ runs / (pulls @ pulls + 1e-30), 1)


class _Solution(NamedTuple):
    lights: np.ndarray
    variances: np.ndarray  # of the lights, about their mean
    terms: np.ndarray
    told: np.ndarray  # the share of each term's prior variance that the data removes


class _Equations:
    """The normal equations. The lights' part is sparse, and is eliminated first."""

    def __init__(
        self, steps: OverlapSteps, between: sparse.csr_array, weights: np.ndarray
    ) -> None:
        weighted, count = between.T * weights, between.shape[1]
        self._of_lights = weighted @ between
        self._sides = np.column_stack([weighted @ steps.terms, weighted @ steps.logs])
        rooted = steps.terms * np.sqrt(weights)[:, None]
        self._of_terms = rooted.T @ rooted
        self._pull = rooted.T @ (np.sqrt(weights) * steps.logs)
        if count <= _PROBES:
            probes = np.eye(count)
        else:  # Hutchinson's estimate of a diagonal takes linear time.
            signs = np.random.default_rng(0).choice([-1, 1], (count, _PROBES))
            probes = signs / np.sqrt(_PROBES)
        self._probes = probes - probes.mean(axis=0)

    def solved(self, spread: float, spreads: np.ndarray) -> _Solution:
        """Solve under priors of these widths, for the lights and for each term."""
        prior = sparse.eye_array(len(self._sides)) / spread**2
        solve = splu((self._of_lights + prior).tocsc()).solve
        solved, coupling = solve(self._sides), self._sides[:, :-1]
        # How the lights make up for each term, and the lights if there were no terms.
        making_up, alone = solved[:, :-1], solved[:, -1]
        # In units of the priors' widths, their matrix is the identity.
        normal = (self._of_terms - coupling.T @ making_up) * np.outer(spreads, spreads)
        covariance = np.linalg.inv(normal + np.eye(len(spreads)))
        terms = spreads * (covariance @ (spreads * (self._pull - coupling.T @ alone)))
        own = np.maximum((self._probes * solve(self._probes)).sum(axis=1), 0)
        scaled = making_up * spreads
        variances = own + ((scaled @ covariance) * scaled).sum(axis=1)
        lights = alone - making_up @ terms
        return _Solution(lights, variances, terms, 1 - covariance.diagonal())
