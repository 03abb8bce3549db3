"""Fit the light across a shadow's edge, to a fraction of a pixel.

With the cover of `shape`, the light is ``1 - cover * (1 - exp(-step))``. The unknowns
are each point's shift along its normal, the blur along the edge, one flatness, a step
for each outline and channel, and a tilt of those steps across the image. They minimise

    Σ w (difference of image / light)²  +  Σ log(1 + (change of curvature / usual)²)

plus weak priors, by Gauss-Newton steps. `differences` has the first sum. The second
keeps the edge smooth where the specimen hides it, and lets it turn at corners.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from napari_aniso_osmosis.numerics.threads import checkpoint, each

from .differences import SIDES, TERMS, Cells, Normal, normal_equations
from .shape import Edge, Zone, cover

# The usual change of curvature in each step of each round, at a blur of one pixel. It
# starts loose, so that the edge can reach into corners that the trace has cut off.
_BENDS = (0.1, 0.04, 0.02), (0.006, 0.002, 0.002)
_BLURS_SEEN, _CELLS_SEEN = 3, 1.75  # how far from the edge differences are taken
_KNOTS, _CLOSEST_KNOTS = 32, 40  # of the blur, and the points between two
# The priors' spreads: of a shift in pixels, of the log blur from knot to knot, of the
# flatness, of a step, and of the tilt.
_SHIFT, _BLUR_CHANGE, _FLATNESS, _STEP, _TILT = 2.0, 0.08, 0.35, 1.0, 0.3
_BLUR_RANGE, _FLATNESS_RANGE = (0.2, 8), (-0.7, 1.2)
_SHAPELESS, _SHARP = 0.7, 1.1  # blurs from which pixels begin to show the shape, and do
# The true errors over the stated ones, which leave out the specimen's broad shading.
_UNDERSTATED = 2.2
_MOST_TILTED = 0.6  # of a step, however far from the edge
_CLEAR_TILT = 3  # errors by which a tilt must stand out


@dataclass(frozen=True)
class Penumbra:
    """The light across an edge.

    Attributes
    ----------
    steps, variances : (channel, outline) arrays
        The log of the light outside over that inside, and its variance.
    tilt : (2,) array
        The share by which the steps grow with each row and column from `middle`.
    """

    edge: Edge
    flatness: float
    steps: np.ndarray
    variances: np.ndarray
    tilt: np.ndarray
    middle: np.ndarray

    def depth(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the factor that the tilt puts on the steps."""
        down, across = rows - self.middle[0], columns - self.middle[1]
        tilted = self.tilt[0] * down + self.tilt[1] * across
        return 1 + tilted.astype(np.float32).clip(-_MOST_TILTED, _MOST_TILTED)

    def enlarged(self, side: int) -> "Penumbra":
        """Return in pixels a penumbra that was fitted in cells."""
        edge, middle = self.edge.enlarged(side), (self.middle + 0.5) * side - 0.5
        return replace(self, edge=edge, tilt=self.tilt / side, middle=middle)


def fit_penumbra(light: np.ndarray, edge: Edge, step: float) -> Penumbra:
    """Fit (channel, row, column) light of about 1, from an edge and a step nearby.

    Pixels that lack data in any channel are left out.
    """
    steps = np.full((len(light), len(edge.outlines)), step)
    fitted = Penumbra(edge, 0, steps, 0 * steps, np.zeros(2), edge.points.mean(axis=0))
    tilts = False
    for bends in _BENDS:
        fit = _Round(light, fitted, tilts, may_tilt=tilts or bends is _BENDS[0])
        for bend in bends:
            checkpoint()
            fit.improve(bend)
        fitted = fit.result()
        tilts = bends is not _BENDS[-1] and fit.asks_for_tilt()
    return fitted


class _Round:
    """Gauss-Newton steps, in which each pixel keeps its nearest point of the edge."""

    def __init__(
        self, light: np.ndarray, start: Penumbra, tilts: bool, may_tilt: bool
    ) -> None:
        self._may_tilt = may_tilt
        self._now, self._tilts, edge = start, tilts, start.edge
        seen = _BLURS_SEEN * edge.blurs
        zone = edge.zone(light.shape[1:], seen + _CELLS_SEEN * SIDES[-1])
        values = light[:, zone.rows, zone.columns]
        has_data = np.isfinite(values).all(axis=0)
        self._zone: Zone = zone.where(has_data)
        self._values = values[:, has_data]
        beyond = abs(self._zone.distance) - seen[self._zone.point]
        self._scales = each(
            lambda side: Cells(self._zone, beyond < _CELLS_SEEN * side + 1, side), SIDES
        )

        self._shifts, self._to_points = np.zeros(len(seen)), _interpolation(edge)
        self._knots = self._to_points.T @ np.log(edge.blurs) / self._to_points.sum(0)
        first, second = edge.differences(1), edge.differences(2)
        # A curvature that is missing at an open end does not change.
        self._bending = edge.differences(3)
        curvature = ((second @ edge.points) * edge.normals).sum(axis=1)
        self._bends = first @ curvature * (abs(self._bending).sum(axis=1) > 0)
        slopes = first @ self._to_points
        spacing = len(seen) / len(self._knots)
        self._blur_prior = slopes.T @ slopes * spacing / _BLUR_CHANGE**2

    def improve(self, usual_bend: float) -> None:
        """Take one step."""
        now = self._now
        self._equations = self._evidence(), self._prior(usual_bend), self._basis()
        change, self._covariance = self._solve(self._tilts)
        cuts = np.cumsum([len(self._shifts), len(self._knots), 1, now.steps.size])
        shifts, knots, flatness, steps, tilt = np.split(change, cuts)
        # Each change is limited to where the linear model holds.
        self._shifts += shifts.clip(-1, 1)
        self._knots = (self._knots + knots.clip(-0.4, 0.4)).clip(*np.log(_BLUR_RANGE))
        flatness = now.flatness + flatness[0].clip(-0.3, 0.3)
        self._now = replace(
            now,
            flatness=np.clip(flatness, *_FLATNESS_RANGE),
            steps=now.steps + steps.reshape(now.steps.shape).clip(-0.2, 0.2),
            tilt=now.tilt + tilt / self._radius,
        )

    def result(self) -> Penumbra:
        """Return the penumbra as it is now."""
        now = self._now
        variances = self._covariance.diagonal()[:-2].reshape(now.steps.shape)
        edge = now.edge.moved(self._shifts, self._blurs)
        return replace(now, edge=edge, variances=variances)

    def asks_for_tilt(self) -> bool:
        """Whether the last step would have found a clear tilt, had it been free to."""
        change, covariance = self._solve(tilts=True)
        square = change[-2:] @ np.linalg.solve(covariance[-2:, -2:], change[-2:])
        return bool(square > _CLEAR_TILT**2)

    def _solve(self, tilts: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns' change, and the covariance of the steps and the tilt."""
        (pull, information), (prior, prior_pull), basis = self._equations
        terms, _, points = information.shape
        columns = np.arange(terms) * points + np.arange(points)[:, None]
        by_point = sparse.csr_array(
            (
                information.swapaxes(1, 2).ravel(),
                np.tile(columns.ravel(), terms),
                np.arange(terms * points + 1) * terms,
            )
        )
        if not tilts:
            basis = basis @ sparse.diags_array(
                np.r_[np.ones(len(prior_pull) - 2), 0, 0]
            )
        matrix = (basis.T @ (by_point @ basis) + prior).tocsc()
        factors = splu(matrix, "NATURAL", 0, options={"SymmetricMode": True})
        count = self._now.steps.size + 2
        units = np.eye(len(prior_pull), count, count - len(prior_pull))
        covariance = _UNDERSTATED**2 * factors.solve(units)[-count:]
        return factors.solve(basis.T @ pull.ravel() - prior_pull), covariance

    @property
    def _blurs(self) -> np.ndarray:
        return np.exp(self._to_points @ self._knots)

    @property
    def _radius(self) -> float:
        return float(np.hypot(*self._now.edge.points.std(axis=0))) + 1

    def _evidence(self) -> Normal:
        """Return the terms of the shift, log blur, flatness and channels' steps."""
        now, point, channels = self._now, self._zone.point, len(self._values)
        blur = self._blurs.astype(np.float32)[point]
        blurs_out = (self._zone.distance - self._shifts.astype("f4")[point]) / blur
        hidden, slope, by_flatness = cover(blurs_out, now.flatness)
        depth = now.depth(*now.edge.points.T)
        places = now.edge.points * self._may_tilt
        is_sharp = np.exp(self._knots.mean()) < _SHARP

        def of_channel(at: int) -> Normal:
            left = np.exp(-now.steps[at, now.edge.owner] * depth).astype("f4")[point]
            light = 1 - hidden * (1 - left)
            by_cover = (left - 1) / light
            by_shift = -by_cover * slope
            values = (
                self._values[at] / light,
                by_shift / blur,
                by_shift * blurs_out,
                by_cover * by_flatness,
                -hidden * left / light,
            )
            return normal_equations(
                self._scales, np.stack(values, 1), places, is_sharp=is_sharp
            )

        terms = TERMS - 1 + channels
        total = Normal(
            np.zeros((terms, len(depth))), np.zeros((terms, terms, len(depth)))
        )
        for at, own in enumerate(each(of_channel, range(channels))):
            # The channels show much the same specimen, so together they count as one.
            index = [*range(TERMS - 1), TERMS - 1 + at]
            total.pull[index] += own.pull / channels
            total.information[np.ix_(index, index)] += own.information / channels
        return total

    def _basis(self) -> sparse.csr_array:
        """Return how each term at each point follows from the unknowns."""
        now, edge, count = self._now, self._now.edge, len(self._shifts)
        places = (edge.points - now.middle) / self._radius
        steps = sparse.csr_array(
            (now.depth(*edge.points.T), edge.owner, np.arange(count + 1))
        )
        own = sparse.block_diag(
            [sparse.eye_array(count), self._to_points, np.ones((count, 1))]
            + [steps] * len(now.steps)
        )
        tilts = [np.zeros(((TERMS - 1) * count, 2))]
        tilts += [of_channel[edge.owner, None] * places for of_channel in now.steps]
        return sparse.hstack([own, sparse.coo_array(np.vstack(tilts))], format="csr")

    def _prior(self, usual_bend: float) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the priors' second and first derivatives."""
        now, knots = self._now, len(self._knots)
        bends = self._bends + self._bending @ self._shifts
        usual = usual_bend / np.exp(self._knots.mean())
        weights = 1 / (usual**2 + ndimage.gaussian_filter1d(bends**2, 1) / 1.5)
        smooth = self._bending.T @ (sparse.diags_array(weights) @ self._bending)
        flatness = _FLATNESS * np.interp(
            np.exp(self._knots.mean()), [_SHAPELESS, _SHARP], [1e-3, 1]
        )
        spreads = np.repeat(
            [_SHIFT, knots**0.5 / 2, flatness, _STEP, _TILT],
            [len(bends), knots, 1, now.steps.size, 2],
        )
        rest = sparse.coo_array((now.steps.size + 3,) * 2)
        matrix = sparse.block_diag([smooth, self._blur_prior, rest], "csr")
        # The priors of the shifts, blurs and steps are centred on where they are now.
        pulls = (
            self._bending.T @ (weights * bends),
            self._blur_prior @ self._knots,
            [now.flatness / flatness**2],
            np.zeros(now.steps.size),
            now.tilt * self._radius / _TILT**2,
        )
        return matrix + sparse.diags_array(spreads**-2.0), np.concatenate(pulls)


def _interpolation(edge: Edge) -> sparse.csr_array:
    """Return the (point, knot) matrix that interpolates along each outline."""
    owner, lengths = edge.owner, np.bincount(edge.owner)
    spans = np.maximum(lengths // max(len(owner) // _KNOTS, _CLOSEST_KNOTS), 1)
    knots = spans + [not outline.is_closed for outline in edge.outlines]
    along = np.arange(len(owner)) - (np.cumsum(lengths) - lengths)[owner]
    share, before = np.modf(along * (spans / lengths)[owner])
    ends = np.add.outer([0, 1], before.astype(int)) % knots[owner]
    ends += (np.cumsum(knots) - knots)[owner]
    return sparse.csr_array(
        (np.r_[1 - share, share], (np.tile(np.arange(len(owner)), 2), ends.ravel()))
    )
