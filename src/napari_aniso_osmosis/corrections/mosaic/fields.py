"""Fit the flat field and the dark field that the tiles share, and each tile's level.

Tile t shows ``offset + dark + exp(flat + level[t]) * specimen``. The fit minimises the
robust misfit of `equations`, plus a normal prior on each group of unknowns, by
reweighted Gauss-Newton steps. With x for the shared unknowns and y for the levels, a
step solves

    [ A  B' ] [x]   [a]
    [ B  C  ] [y] = [c].

There may be thousands of tiles, but C is sparse, as only neighbours share a seam. So y
is eliminated, which leaves the small Schur complement, ``(A - B' C⁻¹ B) x = a - B' C⁻¹
c``. Cameras and points are treated so in Triggs and others 2000, "Bundle adjustment: a
modern synthesis", doi:10.1007/3-540-44480-7_21.

The data chooses each group's prior variance, so what is not there fades to 0 (MacKay
1992, "Bayesian interpolation", doi:10.1162/neco.1992.4.3.415).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from napari_aniso_osmosis.numerics.threads import checkpoint

from .cells import TileCells
from .equations import MosaicEquations, Observations, TileView
from .nodes import NODES, Fields
from .unknowns import ROUND, TILT, Unknowns

# Rounds of reweighting: before any variance is updated, until the check, and in all.
_FIRST_ROUNDS, _TRIAL_ROUNDS, _ROUNDS = 2, 4, 7
_UPDATES = 6  # of the variances, in a round: accuracy against time
_MOST_DENSE = 300  # tiles, up to which a dense solve is the quicker
_FIRST_VARIANCE, _FIRST_LEVEL_VARIANCE = 0.3, 0.05  # of one unknown, and of a level
_FINER = 4  # the power of a group's size by which its first variance falls
_VARIANCES = 1e-10, 1  # the least and the most, in the log of the light


@dataclass(frozen=True)
class Fit:
    """The fields, and the (tile,) log of each tile's own light, with its variance."""

    fields: Fields
    levels: np.ndarray
    variance: np.ndarray
    misfit: float  # the steps that are left at the seams


class Fitting:
    """One channel of some planes. `trial` comes before `final`.

    Parameters
    ----------
    known : Fields, optional
        With these, only the tiles' levels are fitted, beyond those of `base`.
    lanes : int, optional
        The only axis that has seams, if the tiles run far along the other.
    few : bool
        So few tiles cannot tell a tilted field from a ramp in their levels. Theirs
        tilts only as far as a vignette that is off centre.
    """

    def __init__(
        self,
        views: Sequence[TileView],
        cells: TileCells,
        known: Fields | None = None,
        *,
        base: np.ndarray | float = 0.0,
        lanes: int | None = None,
        few: bool = False,
    ) -> None:
        self._data = data = Observations(
            views, cells, len(known.flat) if known else NODES
        )
        dark_unit = data.unit * (known is None and data.shows_dark_field())
        self._unknowns = Unknowns(known, dark_unit=dark_unit, lanes=lanes)
        self._base, self._few = base, few and known is None and lanes is None
        self._levels, self._variance = np.zeros((2, cells.shape[0]))
        # The finer a group's terms are, the more of them it has.
        sizes = np.bincount(self._unknowns.group)
        if lanes is not None:
            sizes = sizes + np.arange(len(sizes))
        self._priors, self._level_prior = (
            _FIRST_VARIANCE / sizes**_FINER,
            _FIRST_LEVEL_VARIANCE,
        )
        # A sliver may be all seam line, so its level says nothing of the others'.
        self._slivers, self._done = cells.slivers, 0

    def trial(self) -> Fit:
        """Return a fit that has not seen what the cells and the seams hold back."""
        return self._advanced(_TRIAL_ROUNDS, holding_back=True)

    def final(self) -> Fit:
        """Return the fit to all of the evidence."""
        return self._advanced(_ROUNDS, holding_back=False)

    def _advanced(self, rounds: int, *, holding_back: bool) -> Fit:
        while self._done < rounds:
            checkpoint()
            self._round(holding_back)
            self._done += 1
        fields = self._unknowns.fields()
        misfit = self._data.misfit(fields, self._levels + self._base)
        return Fit(fields, self._levels, self._variance, misfit)

    def _round(self, holding_back: bool) -> None:
        values, levels = self._unknowns.values, self._levels
        change = self._data.equations(
            self._unknowns, levels + self._base, holding_back=holding_back
        )
        # The priors are on the values, so the equations are made those of the values.
        equations = change._replace(
            shared_pull=change.shared_pull
            + change.shared @ values
            + levels @ change.coupling,
            level_pull=change.level_pull
            + change.coupling @ values
            + change.levels @ levels,
        )
        if self._done < _FIRST_ROUNDS:
            # Until the weights are right, the data would seem to say less than it does.
            self._solve(equations)
            return
        for _ in range(_UPDATES):
            self._update_priors(self._solve(equations))

    def _solve(self, equations: MosaicEquations) -> np.ndarray:
        """Set the unknowns. Return each one's posterior over its prior variance."""
        shared, shared_pull, of_levels, coupling, level_pull = equations
        priors = np.where(self._slivers, 1, self._level_prior)
        solved = _solved(of_levels, 1 / priors, np.column_stack([coupling, level_pull]))
        # C⁻¹ B: how the levels make up for each unknown. C⁻¹ c: the levels, if x = 0.
        compensation, levels_alone = solved[:, :-1], solved[:, -1]
        # In units of the prior's standard deviations, its matrix is the identity.
        scale = np.sqrt(self._priors[self._unknowns.group])
        complement = (shared - coupling.T @ compensation) * np.outer(scale, scale)
        covariance = np.linalg.inv(complement + np.eye(len(scale)))
        pull = scale * (shared_pull - coupling.T @ levels_alone)
        self._unknowns.values = scale * (covariance @ pull)
        self._levels = levels_alone - compensation @ self._unknowns.values
        # A level's variance is its own, plus what it inherits from the unknowns. Its
        # neighbours are as uncertain as it is, which halves what its seams tell.
        own_variance = 1 / (of_levels.diagonal() / 2 + 1 / priors)
        sensitivity = compensation * scale
        inherited = ((sensitivity @ covariance) * sensitivity).sum(axis=1)
        self._variance = own_variance + inherited
        return covariance.diagonal()

    def _update_priors(self, variance_left: np.ndarray) -> None:
        """Set each variance to its group's squares over its effective parameters.

        The data pins down an unknown by 1 less the share of its variance that is left.
        """
        group, levels = self._unknowns.group, self._levels[~self._slivers]
        squares = np.bincount(group, self._unknowns.values**2)
        effective_parameters = np.bincount(group, 1 - variance_left)
        self._priors = np.clip(squares / (effective_parameters + 1e-9), *_VARIANCES)
        if self._few:
            self._priors[TILT] = min(self._priors[TILT], squares[ROUND] / 2 + 1e-10)
        effective_levels = np.maximum(
            1 - self._variance[~self._slivers] / self._level_prior, 0
        ).sum()
        self._level_prior = float(
            np.clip(levels @ levels / (effective_levels + 1e-9), *_VARIANCES)
        )


def _solved(
    matrix: sparse.csr_array, diagonal: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    """Solve the levels' equations, with a `diagonal` added, for several right sides."""
    if len(diagonal) <= _MOST_DENSE:
        return np.linalg.solve(matrix.toarray() + np.diag(diagonal), sides)
    return splu((matrix + sparse.diags_array(diagonal)).tocsc()).solve(sides)
