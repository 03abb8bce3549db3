"""The light of each plane in a series, from the ratios between many pairs of planes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import each

from .ratios import PlaneCells, Ratio, overlap

_APART = 1, 4, 16, 64  # planes: near pairs follow flicker, far ones hold the slow fade
_HELD_BACK, _HELD_PAIRS = (2, 7, 23), 16  # other distances, and pairs, for the check
_CAUTION = 2  # times the variance: the errors of a specimen that changes are not random
_SHARED = 0.01  # of a change: the parts of a specimen do not bleach quite alike
_ROUNDS = 5  # of reweighting
_AT_ONCE = 128  # planes whose pairs are compared, and whose smoothed copies are kept
_CHECKED = 128  # planes whose variance is computed: the others' is interpolated


class PlaneLights(NamedTuple):
    """The log of each plane's light over the first's, and three standard errors.

    Attributes
    ----------
    by_chance : array
        From the pairs' own errors, which average out.
    by_offset, by_specimen : array
        From the `Doubts`, which all pairs share.
    """

    logs: np.ndarray
    by_chance: np.ndarray
    by_offset: np.ndarray
    by_specimen: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        """The whole standard error."""
        return np.linalg.norm([*self[1:], _SHARED * self.logs], axis=0)


def light_of(views: Sequence[PlaneCells], offset: Offset) -> PlaneLights:
    """Return the light of some planes, in their order."""
    ratios: dict[tuple[int, int], Ratio] = {}
    for start in range(0, len(views), _AT_ONCE):
        tell_progress("Comparing planes", start / len(views))
        ratios |= _ratios(views, start, offset)
    lights = adjusted(len(views), ratios)
    logs, errors = lights.logs, lights.by_chance
    # Changes that are hardly more than their errors are shrunk (James and Stein 1961).
    measured = errors < 0.9
    chance = _CAUTION * np.sum(errors[measured] ** 2) / (logs @ logs + 1e-30)
    return lights._replace(logs=logs * max(1 - chance, 0))


def held_back_ratios(
    views: Sequence[PlaneCells], offset: Offset, logs: np.ndarray
) -> np.ndarray:
    """Return (pair, 2) log ratios that the fit did not use, before and after it."""
    pairs = [(at, at + gap) for gap in _HELD_BACK for at in range(len(views) - gap)]
    pairs = evenly_spread(pairs, _HELD_PAIRS)
    found = each(lambda pair: overlap(views[pair[0]], views[pair[1]], offset), pairs)
    rows = [
        (both[1].log, both[1].log - logs[later] + logs[earlier])
        for (earlier, later), both in zip(pairs, found, strict=True)
        if both
    ]
    return np.reshape(rows, (-1, 2))


def _ratios(
    views: Sequence[PlaneCells], start: int, offset: Offset
) -> dict[tuple[int, int], Ratio]:
    """Return the ratios of the pairs that begin in one batch of planes."""
    stop = min(start + _AT_ONCE, len(views))
    pairs = [(at, at + apart) for at in range(start, stop) for apart in _APART]
    pairs = [pair for pair in pairs if pair[1] < len(views)]
    # These copies take their smoothed cells with them when the batch ends.
    near = {at: replace(views[at]) for pair in pairs for at in pair}
    found = each(lambda pair: overlap(near[pair[0]], near[pair[1]], offset), pairs)
    return {pair: both[1] for pair, both in zip(pairs, found, strict=True) if both}


def adjusted(count: int, ratios: dict[tuple[int, int], Ratio]) -> PlaneLights:
    """Return the logs whose differences are nearest to the ratios of pairs.

    This minimises the sum of ``log(1 + misfit² / (4 variance))``, so a pair that the
    others contradict has little weight. It is a surveyor's adjustment of a level
    network. The pairs' doubts are carried through the same weights.
    """
    if not ratios:
        none = np.zeros(count)
        return PlaneLights(none, np.append(0, np.ones(count))[:count], none, none)
    rows = [(ratio.log, ratio.variance, *ratio.doubts) for ratio in ratios.values()]
    measured, variance, *doubts = np.transpose(rows)
    planes = sparse.eye_array(count, format="csr")
    earlier, later = np.transpose(list(ratios))
    differences = (planes[later] - planes[earlier])[:, 1:]
    # A plane that no pair reaches keeps its brightness, with an error of 1.
    prior = sparse.eye_array(count - 1)
    misfit, scale = np.zeros(len(measured)), 1.0
    for _ in range(_ROUNDS):
        weighted = differences.T * (1 / (variance + misfit**2 / (4 * scale)))
        factors = splu(sparse.csc_array(weighted @ differences + prior))
        logs = factors.solve(weighted @ measured)
        misfit = measured - differences @ logs
        scale = max(float(np.median(misfit**2 / variance)) / 0.3, 1)
    checked = np.unique(np.linspace(0, count - 2, _CHECKED).astype(int))
    covariance = factors.solve(prior.tocsc()[:, checked].toarray())
    variances = scale * covariance[checked, np.arange(len(checked))]
    errors = np.sqrt(np.interp(np.arange(count - 1), checked, variances))
    by_offset, by_specimen = (abs(factors.solve(weighted @ it)) for it in doubts)
    parts = logs, errors, by_offset, by_specimen
    return PlaneLights(*(np.append(0, part) for part in parts))
