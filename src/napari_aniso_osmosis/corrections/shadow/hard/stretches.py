"""What the two sides of the band say about the gains, and about the camera's offset.

On a short stretch of the band, the specimen is much the same on both sides. So the
sides' values less the offset are in the ratio of the gains, as far as the texture and
the noise on each side let one tell. Stretches are near enough to independent.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.channel import Channel
from napari_aniso_osmosis.numerics.graphs import components

from ..osmosis.regions import Regions
from .ratio_fit import FREEDOM, fit_ratios, misfit_scale, seam_sums

_LINES = 6000  # across the band: accuracy against time
_ALIKE = 1.7  # stretches that one structure makes alike: higher widens the intervals
# In the log: less shuns offsets that make a wild gain, and deep shadows.
_USUAL_STEP = 1.0
_DEEPEST = 1e3  # ratio, beyond which an offset is no less likely
_STEEP = 0.4  # the sine at which structures are followed: flatter ones stray too far
_CALM = 0.25  # the quantile of the stretches' variances that each has at least
_ROUNDING = 1e-4  # of the values' range: the error of a value in a drawing
_LEAST_SCALE = 0.5  # of the misfits: a closer fit than that is luck
_FEWEST_LINES = 16  # that outweigh a gap's: fewer trust a corner over a whole seam
_ALIKE_IN_LEVEL = 8  # like _ALIKE, for the offset: a background is alike for long


class Scale(NamedTuple):
    """A stretch's size in pixels. A large one averages noise, and mixes structures."""

    length: int
    depth: int
    carried: float  # the share of the slope away from the band that goes on under it


SCALES = Scale(6, 1, 0.5), Scale(8, 3, 0.4), Scale(12, 10, 0.2)
PHOTON_SCALES = Scale(12, 10, 0.2), Scale(48, 24, 0)


class Ratios(NamedTuple):
    """For each seam, the log of one side's light over the other's, and its variance."""

    log: np.ndarray
    variance: np.ndarray


class Lines(NamedTuple):
    """Short lines across the band, from one region to another."""

    points: np.ndarray  # (D, 2, line): their ends
    labels: np.ndarray  # (2, line): the lower one first

    @classmethod
    def across(cls, regions: Regions, course: np.ndarray | None) -> "Lines":
        """Draw them straight, or along `course`: a vector for each band pixel."""
        middle = regions.middle
        ends = np.array([middle.one_side, middle.other_side])[:, ~middle.idle]
        labels = regions.labels.take(ends)
        ends = np.where(labels[0] < labels[1], ends, ends[::-1])
        points, labels = (
            np.array(np.unravel_index(ends, regions.shape)),
            np.sort(labels, 0),
        )
        if course is not None:
            half, along = (
                (points[:, 0] - points[:, 1]) / 2,
                course[middle.which[~middle.idle]].T,
            )
            square, shared = (half**2).sum(axis=0), (half * along).sum(axis=0)
            steep = shared**2 > _STEEP**2 * square
            half = along * square / np.where(steep, shared, 1)
            turned = points.mean(axis=1, keepdims=True) + np.stack(
                [half, -half], axis=1
            )
            pixels = _pixels(turned, regions)
            steep &= (regions.labels.take(pixels) == labels).all(axis=0)
            points = np.where(steep, np.unravel_index(pixels, regions.shape), points)
        return cls(points, labels)

    def with_data(self, channel: Channel) -> "Lines":
        """Keep those that end on data, and those that alone link regions over a gap."""
        if channel.valid is None:
            return self
        direct = channel.valid[tuple(self.points)].all(axis=0)
        seams, counts = np.unique(self.labels[:, direct], axis=1, return_counts=True)
        group = components(
            self.labels.max(initial=0) + 1, *seams[:, counts >= _FEWEST_LINES]
        )
        kept = direct | (group[self.labels[0]] != group[self.labels[1]])
        return Lines(self.points[..., kept], self.labels[:, kept])


@dataclass(frozen=True)
class Stretches:
    """N stretches of one channel. Those between the same two regions make a seam."""

    sides: np.ndarray  # (seam, 2): the regions' labels
    seam: np.ndarray  # (N,), sorted
    values: np.ndarray  # (2, N)
    variances: np.ndarray  # (2, N): of each value, as a guess of the other side

    @classmethod
    def of(
        cls, regions: Regions, lines: Lines, channel: Channel, scale: Scale
    ) -> "Stretches":
        """Sample a channel on both sides of the band."""
        (points, labels), depth = lines, scale.depth
        cell = points.sum(axis=1) // (2 * scale.length)
        keys = np.vstack([labels, cell])
        order = np.lexsort(keys[::-1])
        starts = np.diff(keys[:, order], prepend=-1).any(axis=0)
        every = max(min(len(order) // _LINES, scale.length // 2), 1)
        chosen = starts | (np.arange(len(order)) % every == 0)
        stretch, order = np.cumsum(starts)[chosen] - 1, order[chosen]
        points, labels = points[..., order], labels[:, order]

        # Near the band, and again as far beyond that as the other side is.
        across = points - points[:, ::-1]
        width = np.linalg.norm(across, axis=0)
        steps = np.arange(depth)[:, None, None]
        near, far = (
            _mean_at(
                regions,
                channel,
                points[:, None] + across[:, None] * (distances / width),
                labels,
            )
            for distances in (steps, steps + np.maximum(width, depth))
        )
        whole = np.isfinite(near).all(axis=0)
        _, first, stretch = np.unique(
            stretch[whole], return_index=True, return_inverse=True
        )
        near, change = near[:, whole], np.nan_to_num((near - far)[:, whole])
        count = np.bincount(stretch)

        def mean(rows: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(stretch, row) / count for row in rows])

        values = mean(near)
        along = mean((near - values[:, stretch]) ** 2)
        values += scale.carried * mean(change)
        # The change over the same distance within a side shows how far the specimen
        # changes across the band. The other two terms are the noise of the means.
        variances = (
            mean(change) ** 2 + mean(change**2) / count + 2 * along / count
        ) / 2
        if len(count):  # A stretch of few lines may look calm by chance.
            calm = np.quantile(variances * count, _CALM, axis=1, keepdims=True)
            rounding = _ROUNDING * np.ptp(np.quantile(values, [0.1, 0.9]))
            variances += calm / count + rounding**2 + 1e-60
        sides, seam = np.unique(
            labels[:, whole][:, first].T, axis=0, return_inverse=True
        )
        return cls(sides, seam.ravel(), values, variances)

    def ratios(self, dark: float) -> Ratios:
        """Return the seams' ratios for one offset. Some may not be finite.

        The variance is a sandwich estimate, with the typical misfit as one more sample.
        """
        if not len(self.seam):
            return Ratios(np.empty(0), np.empty(0))
        fit = fit_ratios(self.values, self.variances, self.seam, np.array([dark]))
        ratio, misfit, weight, specimen, variance = (values[0] for values in fit)
        scale, total = misfit_scale(misfit), partial(seam_sums, seam=self.seam)
        with np.errstate(divide="ignore", invalid="ignore"):
            information = weight * specimen**2 / variance
            effective_count = total(information) ** 2 / total(information**2)
            observed = total(information * weight * misfit)
            expected = max(scale, _LEAST_SCALE) * total(information)
            scatter = (effective_count * observed + 2 * expected) / (
                effective_count + 1
            )
            # The second derivative of Student's cost, which is 0 far out in its tails.
            bending = np.maximum(1 - 2 * weight * misfit / (FREEDOM * scale), 0)
            curvature = total(information * bending)
            return Ratios(np.log(ratio), _ALIKE * scatter / (curvature * ratio) ** 2)

    def likelihood(self, offsets: np.ndarray) -> np.ndarray:
        """Return each offset's log likelihood, with the ratios that suit it best.

        That is Student's, with a normal prior on the log ratios.
        """
        if not len(self.seam):
            return np.zeros(len(offsets))
        fit = fit_ratios(self.values, self.variances, self.seam, offsets)
        log_ratios = np.log(fit.ratio.clip(1 / _DEEPEST, _DEEPEST))
        prior = -(log_ratios**2).mean(axis=1) / (2 * _USUAL_STEP**2)
        # One scale for all offsets, or a worse fit would excuse itself.
        scale = max(float(misfit_scale(fit.squared_misfit).min()), _LEAST_SCALE**2)
        costs = np.log1p(fit.squared_misfit / (FREEDOM * scale)).sum(axis=1)
        return prior - (FREEDOM + 1) / (2 * _ALIKE_IN_LEVEL) * costs


def _pixels(points: np.ndarray, regions: Regions) -> np.ndarray:
    return np.ravel_multi_index(
        tuple(np.rint(points).astype(int)), regions.shape, "clip"
    )


def _mean_at(
    regions: Regions,
    channel: Channel,
    points: np.ndarray,
    labels: np.ndarray,
) -> np.ndarray:
    """Average over the first axis of (D, ...) points near data in `labels`."""
    pixels = _pixels(points, regions)
    good = regions.labels.take(pixels) == labels
    if channel.valid is not None:
        good &= channel.near_data.take(pixels)
    with np.errstate(invalid="ignore"):
        return (good * channel.filled.take(pixels)).sum(axis=0, dtype=float) / good.sum(
            axis=0
        )
