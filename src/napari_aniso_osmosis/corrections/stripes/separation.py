"""Split the log of banded pixels, g, into the specimen and the light s.

The light minimises ``Σ w |D (g - s)| + λ |∂ s| + μ |s|``. The D are differences across
the stripes, ∂ is the one along them, and w is the inverse of a difference's roughness.
Where a first pass finds stripes, λ and μ then yield, so that the light follows those
closely and leaves the rest alone.

All arrays are (band, column), in the log. Differences that run one way only are the
model of Bouali and Ladjal 2011, "Toward optimal destriping of MODIS data using a
unidirectional variational model", doi:10.1109/TGRS.2011.2119399. Weights that yield
follow Candès, Wakin and Boyd 2008, "Enhancing sparsity by reweighted l1 minimization",
doi:10.1007/s00041-008-9045-x.
"""

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.numerics.filters import blur
from napari_aniso_osmosis.numerics.threads import each

from .admm import Admm
from .bands import BandCells
from .differences import POOLED_BANDS, Differences

PASSES, _STEPS = 3, 12  # of ADMM in each pass: more change the error by under 0.1%
STEPS = PASSES * _STEPS
_LAGS = {1: 1.5, 4: 1.0, 12: 0.5}  # and their weights: wide stripes need the long ones
_SMOOTH = 0.025  # the roughness below which a difference is no surer
_SLACK = 1.0  # of the roughness: more keeps noise out of the light, and faint stripes
_STEADY, _SPARSE = 12.0, 0.15  # λ and μ: higher ones spare more of the specimen
_TEXTURED = 0.65  # the power of w in λ: at 1, coarse texture passes for stripes
_FAINT = 0.016  # the depth of stripes at which λ and μ have yielded by half
_YIELDED = 0.1, 0.02  # their least shares
_THIN = 0.7  # a likeness of ridges that marks a detector's thin stripes
_WIDEST_THIN = 11  # columns that a few of those may cover
_DWARFS = 12  # a broad object's depth over the stripes' own: crowds of them reach 8
_WIDEST, _EDGE = 71, 0.15  # a step this high, with no other within so many columns
_CALM_WEIGHT = 1.2  # of a difference with no roughness, against λ and μ
_LEAST_STEADY, _LEAST_SPARSE = 0.02, 0.01  # the w in λ and μ, where there is no data
_LONG = 8  # bands over which profiles are pooled, to find objects among the stripes
_AROUND = 3, 3  # pooled bands, and columns, that share a depth of stripes
_STRONG = 0.8  # the quantile of the ridges that stands for the stripes


class Separation:
    """One channel's light, which `advance` brings nearer step by step."""

    def __init__(
        self, cells: BandCells, joined: np.ndarray, *, dark: bool, strength: float
    ) -> None:
        steps = each(lambda lag: Differences.of(cells, lag), list(_LAGS))
        weights = [
            _SMOOTH * _CALM_WEIGHT * step.weights / (step.roughness + _SMOOTH)
            for step in steps
        ]
        self._steady = joined * (blur(weights[0], (2, 0)) + _LEAST_STEADY) ** _TEXTURED
        self._steady *= _STEADY / strength
        self._sparse = _SPARSE / strength * (weights[0] + _LEAST_SPARSE)
        profiles = steps[0].profiles(_LONG, _SMOOTH)
        clear = _off_edges(profiles, dark=dark)
        broad = _broad_objects(profiles, _widest_stripe(steps[0]))
        broad = broad.repeat(POOLED_BANDS, axis=0)[: len(joined)]
        for weight, (lag, share) in zip(weights, _LAGS.items(), strict=True):
            spanned = ndimage.minimum_filter1d(
                clear, lag, mode="wrap", origin=-(lag // 2)
            )
            weight *= share * spanned.repeat(POOLED_BANDS, axis=0)[: len(weight)]
        self._admm = Admm(
            list(_LAGS),
            [
                step.values - _periodic_differences(broad, lag)
                for step, lag in zip(steps, _LAGS, strict=True)
            ],
            weights,
            [_SLACK * step.roughness for step in steps],
            (self._steady, self._sparse),
            dark=dark,
        )
        self._dark, self.done = dark, 0

    @property
    def light(self) -> np.ndarray:
        """The log of the light so far."""
        return np.minimum(self._admm.light, 0) if self._dark else self._admm.light

    def advance(self, until: int) -> None:
        """Take the steps up to that one, of the `STEPS` that there are."""
        while self.done < min(until, STEPS):
            if self.done % _STEPS == 0:
                firm = self._firmness() if self.done else 1
                steady, sparse = (least + (1 - least) * firm for least in _YIELDED)
                self._admm.weigh(self._steady * steady, self._sparse * sparse)
            self._admm.step()
            self.done += 1

    def _firmness(self) -> np.ndarray:
        """Return about 1 where the light so far is even, and less on its stripes."""
        light = self._admm.light
        flanks = abs(np.roll(light, 2, 1) - np.roll(light, -2, 1))
        sums = np.add.reduceat(flanks, range(0, len(light), POOLED_BANDS))
        depth = blur(sums / POOLED_BANDS, _AROUND)
        firm = 1 / (1 + depth / _FAINT)
        return firm.repeat(POOLED_BANDS, axis=0)[: len(light)]


def _widest_stripe(steps: Differences) -> int:
    """Return how many columns may belong to one stripe. A detector's are single."""
    ridges = steps.values - np.roll(steps.values, 1, axis=1)
    weights = steps.weights / (steps.roughness + _SMOOTH) ** 2
    if _persistence(ridges, weights) < _THIN:
        return _WIDEST
    # Ridges over three columns are no higher than over one, if that holds the stripe.
    thin = np.median(ridges[:: len(ridges) // 32 + 1], axis=0)
    wider = np.convolve(thin, [1, 2, 3, 2, 1], "same")
    are_thin = np.quantile(abs(thin), _STRONG) > _THIN * np.quantile(
        abs(wider), _STRONG
    )
    return _WIDEST_THIN if are_thin else _WIDEST


def _persistence(ridges: np.ndarray, weights: np.ndarray) -> float:
    """Return how alike (band, column) ridges are in the first third and in the last."""
    third = max(len(ridges) // 3, 1)
    first, last = (
        (weights * ridges)[bands].sum(axis=0) / (weights[bands].sum(axis=0) + 1e-30)
        for bands in (np.s_[:third], np.s_[-third:])
    )
    return float(2 * first @ last / (first @ first + last @ last + 1e-30))


def _broad_objects(profiles: np.ndarray, widest: int) -> np.ndarray:
    """Return the levels of objects that run with the stripes, as in a sinogram.

    Stripes that crowd together make broad dips too, but none much deeper than their own
    fine structure. So a broad profile is the specimen's as far as it dwarfs that.
    """
    skip = widest // 16 + 1  # A few of the columns are enough for a broad filter.

    def every_column(some: np.ndarray) -> np.ndarray:
        return some.repeat(skip, axis=1)[:, : profiles.shape[1]]

    some = ndimage.median_filter(
        profiles[:, ::skip], (1, widest // skip | 1), mode="nearest"
    )
    broad = ndimage.uniform_filter1d(every_column(some), 2 * skip - 1, axis=1)
    around = 3 * _WIDEST // skip
    fine = ndimage.uniform_filter1d(abs(profiles - broad)[:, ::skip], around, axis=1)
    depth = ndimage.morphological_gradient(some, (1, around))
    share = 1 / (1 + np.minimum(_DWARFS * fine / (depth + 1e-6), 100) ** 6)
    slopes = np.diff(broad, append=broad[:, -1:]) * every_column(share)
    return np.cumsum(slopes, axis=1, dtype=np.float32) - slopes


def _periodic_differences(levels: np.ndarray, lag: int) -> np.ndarray:
    """Return differences over `lag` columns, with no step where the ring closes."""
    beyond = levels[:, :lag] - levels[:, :1] + levels[:, -1:]
    return np.hstack([levels[:, lag:], beyond]) - levels


def _off_edges(profiles: np.ndarray, *, dark: bool) -> np.ndarray:
    """Return 1, but 0 where the specimen has an edge that runs with the stripes.

    A stripe has two sides, so it leaves no step once narrow dips are filled. Nor does
    a curtain, once narrow peaks are cut.
    """
    fillings = [ndimage.grey_closing, *[ndimage.grey_opening] * (not dark)]
    heights = [
        ndimage.morphological_gradient(fill(profiles, (1, _WIDEST)), (1, 5))
        for fill in fillings
    ]
    return 1 / (1 + (np.min(heights, axis=0) / _EDGE) ** 4)
