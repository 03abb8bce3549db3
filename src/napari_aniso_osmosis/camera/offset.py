"""Find the camera's offset, from its noise and from what else a kind knows.

Shot noise makes the variance a line in the signal, which reaches the read noise at the
offset. Each piece of evidence gives a log likelihood, and their sum a posterior.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import logsumexp, ndtri

from .noise import Noise

Evidence = Callable[[np.ndarray], np.ndarray]
"""The log likelihood of each of some offsets, but for a constant."""

# The belief that there is one before looking. More finds faint offsets, and false ones.
_PRIOR = 0.01
# Read noise in electrons, its spread in the log, and how common it is: in scientific
# CMOS cameras, and in others. Wider ones suit more cameras, and widen the intervals.
_READ_NOISE = (1.5, 0.3, 0.985), (5.0, 0.6, 0.015)
_EVEN = 30  # in half the noise: a shorter stretch draws offsets to the dimmest pixels
_MIMIC = 0.011  # how common such texture is: more finds fewer offsets, true or false
_STRAY = 1e-7  # the chance that noise which looks like a camera's misleads altogether
_CANDIDATES = 48  # in each of two passes: accuracy against time


class Offset(NamedTuple):
    """A dark level, with its 95% interval."""

    level: float
    low: float
    high: float


def find_offset(noise: Noise | None, evidence: Sequence[Evidence] = ()) -> Offset:
    """Return the offset of a channel with this noise. In doubt, it is 0."""
    if noise is None:
        return Offset(0, 0, 0)
    # An offset is negative only if some values are, and the noise says so.
    span = float(np.ptp(noise.level) + np.sqrt(noise.variance[0]))
    shot = _shot_noise(noise)
    room = noise.ceiling if noise.positive or not shot else max(noise.ceiling, 0) + span
    if room <= 0:
        return Offset(0, 0, 0)
    grain = min(max(np.sqrt(noise.variance[0]) / 2, 1e-3 * span), room)
    sources = [*evidence, *shot]

    def belief(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The prior is even near the dimmest signal, and further off in the log.
        offsets = np.append(noise.ceiling + grain - np.exp(logs), 0)
        total = sum((source(offsets) for source in sources), np.zeros(len(offsets)))
        even = _EVEN * grain
        prior = _PRIOR * (logs[0] - logs[1]) / (1 + even * np.exp(-logs))
        total[:-1] += np.log(prior / np.log1p(room / (grain + even)))
        return offsets, total

    logs = np.linspace(np.log(room + grain), np.log(grain), _CANDIDATES)
    coarse = belief(logs)[1][:-1]
    first, *_, last = np.flatnonzero(coarse > coarse.max() - 12).repeat(2)
    ends = logs[np.clip([first - 1, last + 1], 0, _CANDIDATES - 1)]
    offsets, total = belief(np.linspace(ends[0], ends[1], _CANDIDATES))
    order = np.argsort(offsets, kind="stable")
    share = np.cumsum(np.exp(total - logsumexp(total))[order])
    return Offset(*offsets[order][np.searchsorted(share, [0.5, 0.025, 0.975])].tolist())


def _shot_noise(noise: Noise) -> list[Evidence]:
    """Return what the variance says, if it is a camera's."""
    if noise.white.sum() < 3:
        return []
    # From the dimmest level, so that a large offset costs no digits.
    signal = noise.level[noise.white] - noise.level[0]
    variance, error = noise.variance[noise.white], noise.error[noise.white]
    design, weight = np.column_stack([signal**0, signal]) / error[:, None], signal**0
    for _ in range(6):  # A level that texture inflates has less say.
        spread = np.linalg.pinv((design.T * weight) @ design, 1e-30, hermitian=True)
        line = spread @ design.T @ (weight * variance / error)
        misfit = (variance / error - design @ line) ** 2
        weight = 1 / (1 + misfit / 4)
    spread *= (scale := max(1, weight @ misfit / (len(signal) - 2)))
    base, slope = line
    if slope < 3 * np.sqrt(abs(spread[1, 1])):
        return []
    # Fine texture grows with the square of the light, which can mimic an offset.
    powers = (noise.level[noise.white, None] / abs(noise.level).max()) ** np.arange(3)
    rest = nnls(
        powers * (weight**0.5 / error)[:, None], weight**0.5 * variance / error
    )[1]
    without = _MIMIC * np.exp(min(weight @ misfit - rest**2, 0) / (2 * scale))
    usual, width, share = np.transpose(_READ_NOISE)[..., None]
    electrons = (usual * np.exp(width * ndtri(np.arange(0.5, 32) / 32))).ravel()

    def likelihood(offsets: np.ndarray) -> np.ndarray:
        # At the offset less the read noise's worth of signal, the line is zero.
        zero = offsets[:, None] - noise.level[0] - slope * electrons**2
        doubt = spread[0, 0] + 2 * zero * spread[0, 1] + zero**2 * spread[1, 1]
        doubt += (0.1 * (slope * electrons) ** 2) ** 2
        fit = (1 + (base + slope * zero) ** 2 / (8 * doubt)) ** -4.5
        return np.log(fit @ share.repeat(32) / 32 + _STRAY + without * (offsets == 0))

    return [likelihood]
