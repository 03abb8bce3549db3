"""Fit the tiles' gains, and what the flat field lacks, to the steps in the overlaps.

A cell that two tiles share is equally bright in both, once they are corrected. So its
step, the log of their ratio, is

    light[first] - light[second] + lacking(place in first) - lacking(place in second).

The fit minimises a Cauchy cost of the misfits, with normal priors on the tiles' lights
and on the polynomial that is lacking. The priors settle what overlaps cannot tell: a
tilt of the flat field looks just like a ramp of the lights. The spread of the lights is
found by expectation maximisation (Dempster, Laird and Rubin 1977,
doi:10.1111/j.2517-6161.1977.tb01600.x).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

_ROUNDS = 12  # of reweighting
_CAUCHY = 2.4  # standard deviations at which a misfit has half its weight
_LEAST_MISFIT, _LEAST_SPREAD = 0.002, 0.003  # in the log
_FIRST_SPREAD = 0.2  # of the lights, in the log
_ALIKE = 4  # neighbouring cells err alike, so this many count as one


class OverlapSteps(NamedTuple):
    """One channel's cells that two tiles share."""

    tiles: np.ndarray  # (cell, 2): the first and the second
    logs: np.ndarray  # (cell,): of the first's light over the second's
    weights: np.ndarray  # (cell,): from 0 in the dark, to 1
    terms: np.ndarray  # (cell, term): in the first tile, less that in the second


class Adjusted(NamedTuple):
    """The fit, all in the log."""

    lights: np.ndarray  # (tile,), with a mean of 0
    errors: np.ndarray  # (tile,): their standard errors
    coefficients: np.ndarray  # (term,)
    misfits: np.ndarray  # (cell,)


def adjust(steps: OverlapSteps, tile_count: int, term_spreads: np.ndarray) -> Adjusted:
    """Fit the steps. `term_spreads` are the prior standard deviations of the terms."""
    tiles = sparse.eye_array(tile_count, format="csr")
    differences = tiles[steps.tiles[:, 0]] - tiles[steps.tiles[:, 1]]
    design = sparse.hstack([differences, sparse.csr_array(steps.terms)], format="csr")
    misfits, spread = steps.logs, _FIRST_SPREAD
    for _ in range(_ROUNDS):
        scale = max(1.48 * typical(misfits, steps.weights), _LEAST_MISFIT)
        weights = steps.weights / (scale**2 + (misfits / _CAUCHY) ** 2) / _ALIKE
        priors = np.append(np.full(tile_count, spread), term_spreads)
        normal = ((design.T * weights) @ design).toarray() + np.diag(priors**-2.0)
        covariance = np.linalg.inv(normal)
        fit = covariance @ (design.T @ (weights * steps.logs))
        misfits = steps.logs - design @ fit
        lights, of_lights = fit[:tile_count], covariance[:tile_count, :tile_count]
        variances = np.maximum(of_lights.diagonal() - of_lights.mean(), 0)
        spread = max(np.sqrt(np.mean(lights**2 + variances)), _LEAST_SPREAD)
    return Adjusted(lights, np.sqrt(variances), fit[tile_count:], misfits)


def typical(logs: np.ndarray, weights: np.ndarray) -> float:
    """Return the weighted median size of some steps."""
    if not weights.any():
        return 0
    return float(np.quantile(abs(logs), 0.5, weights=weights, method="inverted_cdf"))
