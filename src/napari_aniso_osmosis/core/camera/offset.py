"""Find the camera's offset, from its noise and from what else a kind knows.

This is Bayes's rule on a grid of candidates. Each piece of evidence gives a log
likelihood. The prior is a spike at 0, as most images have no offset, and a density
below the dimmest signal. That density is even near the dimmest signal, where a
fluorescence image has its offset, and falls as one over the distance further off.
The result is the posterior's median, with its 95% interval. All values are in counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .noise import Noise
from .shot_noise import Doubts, Evidence, shot_noise_evidence

_EVEN_STRETCH = 30  # in resolutions: a shorter one draws offsets to the dimmest pixels
_FINEST = 1e-3  # of the values' span: the resolution in an image with no noise
_NEGLIGIBLE = 12  # in the log, below the best candidate: the second pass skips those


class Offset(NamedTuple):
    """A dark level, with its 95% interval."""

    level: float
    low: float
    high: float

    @property
    def error(self) -> float:
        """The standard error that the interval stands for."""
        return (self.high - self.low) / 4


class Prior(NamedTuple):
    """What is expected of some kind of image, before looking.

    Attributes
    ----------
    odds : float
        That it has an offset. Higher ones find faint offsets, and false ones.
    negative : float
        How much less likely an offset below 0 is, if no value lies there.
    candidates : int
        In each of two passes: accuracy against time.
    """

    odds: float
    negative: float
    candidates: int
    doubts: Doubts


ANY_PICTURE = Prior(0.01, 0, 48, Doubts(0.011, 1e-7, 0, skewness=False))
RAW_FRAMES = Prior(0.9, 0.05, 128, Doubts(0.003, 1e-4, 0.09, skewness=True))
"""Frames mostly still have their offset, and have evidence to overrule the noise."""


def find_offset(
    noise: Noise | None, evidence: Sequence[Evidence] = (), prior: Prior = ANY_PICTURE
) -> Offset:
    """Return the offset of a channel with this noise. Without evidence, it is 0."""
    if noise is None:
        return Offset(0, 0, 0)
    dimmest_noise = np.sqrt(noise.variance[0])
    span = float(np.ptp(noise.level) + dimmest_noise)
    from_noise = shot_noise_evidence(noise, prior.doubts)
    # Offsets are looked for this far below the ceiling. That reaches below 0 if some
    # values do and the noise can say so, or if the prior allows for it.
    negative = prior.negative
    if not noise.positive and (from_noise or negative):
        negative = 1
    depth = max(noise.ceiling, 0) + span if negative else noise.ceiling
    if depth <= 0:
        return Offset(0, 0, 0)
    resolution = min(max(dimmest_noise / 2, _FINEST * span), depth)
    even_stretch = _EVEN_STRETCH * resolution
    sources = [*evidence, from_noise] if from_noise else evidence

    def posterior(log_distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return offsets at evenly spaced log distances, then 0, and their logs."""
        offsets = np.append(noise.ceiling + resolution - np.exp(log_distances), 0)
        logs = sum((source(offsets) for source in sources), np.zeros(len(offsets)))
        # The density 1 / (distance + even_stretch), times each candidate's width.
        spacing = log_distances[0] - log_distances[1]
        masses = spacing / (1 + even_stretch * np.exp(-log_distances))
        total_mass = np.log1p(depth / (resolution + even_stretch))
        masses *= np.where(offsets[:-1] < 0, negative or 1, 1)
        logs[:-1] += np.log(prior.odds * masses / total_mass)
        if noise.ceiling < -resolution:  # No light is negative, so 0 is ruled out.
            logs[-1] = -np.inf
        return offsets, logs

    count = prior.candidates
    coarse = np.linspace(np.log(depth + resolution), np.log(resolution), count)
    logs = posterior(coarse)[1][:-1]
    likely = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)
    ends = coarse[np.clip([likely[0] - 1, likely[-1] + 1], 0, count - 1)]
    offsets, logs = posterior(np.linspace(ends[0], ends[1], count))
    order = np.argsort(offsets, kind="stable")
    cumulative = np.cumsum(np.exp(logs - logsumexp(logs))[order])
    quantiles = offsets[order][np.searchsorted(cumulative, [0.5, 0.025, 0.975])]
    return Offset(*quantiles.tolist())
