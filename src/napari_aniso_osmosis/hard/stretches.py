"""What the two sides of the band say about the gains, and about the camera's offset.

On a short stretch of the band, the specimen is much the same on both sides. So the
sides' values less the offset are in the ratio of the gains, as far as the texture and
the noise on each side let one tell. Stretches are near enough to independent.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..camera.channel import Channel
from ..compute.graphs import components
from ..model.regions import Regions

_LINES = 6000  # across the band: accuracy against time
# Student's degrees of freedom: fewer shrug off objects' edges, and waste data.
_TAILS = 4
_ALIKE = 1.7  # stretches that one structure makes alike: higher widens the intervals
# In the log: less shuns offsets that make a wild gain, and deep shadows.
_USUAL_STEP = 1.0
_APART = 3  # errors from the background: fewer let noise vote, more mute dim objects
_STEEP = 0.4  # the sine at which structures are followed: flatter ones stray too far
_ROUNDS = 6  # of reweighting: accuracy against time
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
    doubt: (
        np.ndarray
    )  # (2, N): the variance of each value, as a guess of the other side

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
        doubt = (mean(change) ** 2 + mean(change**2) / count + 2 * along / count) / 2
        # A stretch of few lines may look calm by chance.
        if len(count):
            calm = np.quantile(doubt * count, 0.25, axis=1, keepdims=True)
            doubt += (
                calm / count
                + (1e-4 * np.ptp(np.quantile(values, [0.1, 0.9]))) ** 2
                + 1e-60
            )
        sides, seam = np.unique(
            labels[:, whole][:, first].T, axis=0, return_inverse=True
        )
        return cls(sides, seam.ravel(), values, doubt)

    def ratios(self, dark: float) -> Ratios:
        """Return the seams' ratios for one offset. Some may not be finite.

        The variance is a sandwich estimate, with the typical misfit as one more sample.
        """
        if not len(self.seam):
            return Ratios(np.empty(0), np.empty(0))
        ratio, misfit, weight, signal, noise = (
            values[0] for values in self._fit(np.array([dark]))
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = weight * signal**2 / noise
            count = self._sum(pull) ** 2 / self._sum(pull**2)
            typical = max(_typical(misfit), 0.5) * self._sum(pull)
            scatter = self._sum(pull * weight * misfit)
            scatter = (count * scatter + 2 * typical) / (count + 1)
            slope = self._sum(
                pull
                * np.maximum(1 - 2 * weight * misfit / (_TAILS * _typical(misfit)), 0)
            )
            return Ratios(np.log(ratio), _ALIKE * scatter / (slope * ratio) ** 2)

    def likelihood(self, offsets: np.ndarray) -> np.ndarray:
        """Return each offset's log likelihood, with the gains that suit it best."""
        if not len(self.seam):
            return np.zeros(len(offsets))
        ratio, misfit, *_ = self._fit(offsets)
        unlikely = (np.log(ratio.clip(1e-3, 1e3)) ** 2).mean(axis=1) / (
            2 * _USUAL_STEP**2
        )
        scale = max(float(np.min(_typical(misfit))), 0.25)
        terms = np.log1p(misfit / (_TAILS * scale)).sum(axis=1)
        return -(_TAILS + 1) / (2 * _ALIKE_IN_LEVEL) * terms - unlikely

    def _fit(self, offsets: np.ndarray) -> tuple[np.ndarray, ...]:
        """Fit ratios for each offset, with errors on both sides, by reweighting."""
        one, other = self.values[:, None] - offsets[:, None]
        start = 1 / np.sqrt(self.doubt.sum(axis=0))
        ratio = self._sum(start * abs(one)) / (self._sum(start * abs(other)) + 1e-300)
        for _ in range(_ROUNDS):
            each = (ratio := ratio.clip(1e-6, 1e6))[:, self.seam]
            noise = self.doubt[0] + each**2 * self.doubt[1]
            misfit = (one - each * other) ** 2 / noise
            weight = 1 / (1 + misfit / (_TAILS * _typical(misfit)[:, None]))
            signal = (each * one * self.doubt[1] + other * self.doubt[0]) / noise
            # Where a stretch is like the background, its own level is mostly noise.
            background = np.median(signal, axis=1, keepdims=True)
            apart = ((signal - background) ** 2 * noise / self.doubt.prod(axis=0)) ** 2
            signal = background + (signal - background) * apart / (apart + _APART**4)
            say = weight * signal / noise
            ratio = self._sum(say * one) / (self._sum(say * other) + 1e-300)
        return ratio, misfit, weight, signal, noise

    def _sum(self, values: np.ndarray) -> np.ndarray:
        starts = np.searchsorted(self.seam, np.arange(len(self.sides)))
        return np.add.reduceat(values, starts, axis=-1)


def _pixels(points: np.ndarray, regions: Regions) -> np.ndarray:
    return np.ravel_multi_index(
        tuple(np.rint(points).astype(int)), regions.shape, "clip"
    )


def _typical(misfit: np.ndarray) -> np.ndarray:
    """Return the scale of squared residuals, from their median."""
    return np.median(misfit, axis=-1) / 0.55 + 1e-12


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
