"""Minimise a weighted sum of absolute differences on a ring of bands, by ADMM.

Each step solves one equation like Poisson's: by an FFT across, and elimination along.
Each term keeps one array, the sum of its split variable and its multiplier.

This is the scaled form with over-relaxation, from Boyd and others 2011, "Distributed
optimization and statistical learning via the alternating direction method of
multipliers", doi:10.1561/2200000016. "Ring" means that the last column is followed by
the first.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from napari_aniso_osmosis.numerics.jit import kernel
from napari_aniso_osmosis.numerics.threads import split

_PENALTY = 12  # times a term's usual weight: it sets how fast the steps converge
_RELAXATION = np.float32(1.8)
_SHARP = np.float32(1)  # the slope of a term with no slack
_HALO = 16  # columns that are repeated round the ring: more than any lag


class Admm:
    """The problem of `separation`. `priors` are the usual λ and μ.

    A misfit within its `slack` counts by its square, as in Huber's loss.
    """

    def __init__(
        self,
        lags: Sequence[int],
        differences: Sequence[np.ndarray],
        weights: Sequence[np.ndarray],
        slack: Sequence[np.ndarray],
        priors: tuple[np.ndarray, np.ndarray],
        *,
        dark: bool,
    ) -> None:
        usual = [
            term.sum() / (np.count_nonzero(term) + 1) + 1e-6
            for term in (*weights, *priors)
        ]
        shares = np.divide(usual, [*np.add(lags, 1), 1, 1])
        self._penalties = penalties = (_PENALTY * shares).astype(np.float32)
        self._lags, self._targets = np.array([*lags]), np.array(differences)
        self.light = np.zeros_like(differences[0])
        self._limits = np.array([*weights, self.light, self.light], np.float32)
        self._limits /= penalties[:, None, None]
        self._slopes = self._limits[:-2] / (self._limits[:-2] + slack + 1e-9)
        self._states = np.array([*-self._targets, self.light, self.light])
        self._brightest = np.float32(np.inf if dark else 0)
        bands, column_count = self.light.shape
        waves = 2 - 2 * np.cos(
            2 * np.pi * np.outer(self._lags, fft.rfftfreq(column_count))
        )
        diagonal = (penalties[:-2] @ waves + penalties[-1]).repeat(2)
        self._pivots = np.zeros((bands, len(diagonal)), np.float32)
        along, last = float(penalties[-2]), 0.0
        for y in range(bands):
            neighbours = (y > 0) + (y < bands - 1)
            self._pivots[y] = last = 1 / (
                diagonal + along * (neighbours - along * last)
            )
        self._pull = np.empty_like(self.light)
        self._spectrum = np.empty((bands, column_count // 2 + 1), np.complex64)

    def weigh(self, steady: np.ndarray, sparse: np.ndarray) -> None:
        """Set the weights of the light's change along the stripes, and of its size."""
        self._limits[-2:] = steady / self._penalties[-2], sparse / self._penalties[-1]

    def step(self) -> None:
        """Bring `light` nearer."""
        bands, column_count = self.light.shape
        along = self.light, self._states[-2], self._limits[-2], self._penalties[-2]
        split(_update_along, 0, bands - 1, *along, self._pull, cost=column_count)
        split(self._transform, 0, bands, cost=column_count)
        _eliminate(self._spectrum.view(np.float32), self._pivots, self._penalties[-2])
        split(self._transform_back, 0, bands, cost=column_count)

    def _transform(self, first: int, last: int) -> None:
        total = np.empty_like(self.light[first:last])
        terms = (
            self._lags,
            self._targets,
            self._slopes,
            self._states,
            self._limits,
            self._penalties,
        )
        _update_across(first, self.light, *terms, self._brightest, self._pull, total)
        self._spectrum[first:last] = fft.rfft(total)

    def _transform_back(self, first: int, last: int) -> None:
        self.light[first:last] = fft.irfft(
            self._spectrum[first:last], len(self.light.T)
        )


@kernel
def _update(
    state: np.float32,
    value: np.float32,
    low: np.float32,
    high: np.float32,
    slope: np.float32,
) -> tuple[np.float32, np.float32]:
    """Return a term's next state, and the value that it then pulls towards."""
    state += _RELAXATION * (value - state + min(max(slope * state, low), high))
    return state, state - np.float32(2) * min(max(slope * state, low), high)


@kernel
def _update_along(
    first: int,
    last: int,
    light: np.ndarray,
    states: np.ndarray,
    limits: np.ndarray,
    penalty: np.float32,
    pull: np.ndarray,
) -> None:
    for y in range(first, last):
        for x in range(light.shape[1]):
            change, limit = light[y + 1, x] - light[y, x], limits[y, x]
            states[y, x], wanted = _update(states[y, x], change, -limit, limit, _SHARP)
            pull[y, x] = penalty * wanted


@kernel
def _update_across(
    first: int,
    light: np.ndarray,
    lags: np.ndarray,
    targets: np.ndarray,
    slopes: np.ndarray,
    states: np.ndarray,
    limits: np.ndarray,
    penalties: np.ndarray,
    brightest: np.float32,
    pull: np.ndarray,
    total: np.ndarray,
) -> None:
    """Update the other terms of some bands, and sum up the equation's right side."""
    bands, column_count = light.shape
    row, back = (
        np.empty(column_count + _HALO, np.float32),
        np.empty(column_count + _HALO, np.float32),
    )
    for y in range(first, first + len(total)):
        out, state, limit = total[y - first], states[-1, y], limits[-1, y]
        for x in range(column_count):
            row[x] = light[y, x]
        for x in range(column_count):
            high = limit[x] + brightest
            state[x], wanted = _update(state[x], row[x], -limit[x], high, _SHARP)
            out[x] = penalties[-1] * wanted
        for x in range(column_count * (y > 0)):
            out[x] += pull[y - 1, x]
        for x in range(column_count * (y < bands - 1)):
            out[x] -= pull[y, x]
        for x in range(_HALO):
            row[column_count + x] = row[x]
        for at in range(len(lags)):
            target, state, limit = targets[at, y], states[at, y], limits[at, y]
            slope = slopes[at, y]
            ahead, own, behind = row[lags[at] :], back[_HALO:], back[_HALO - lags[at] :]
            for x in range(column_count):
                misfit = ahead[x] - row[x] - target[x]
                state[x], wanted = _update(
                    state[x], misfit, -limit[x], limit[x], slope[x]
                )
                own[x] = wanted + target[x]
            for x in range(_HALO):
                back[x] = back[column_count + x]
            penalty = penalties[at]
            for x in range(column_count):
                out[x] += penalty * (behind[x] - own[x])


@kernel
def _eliminate(values: np.ndarray, pivots: np.ndarray, coupling: np.float32) -> None:
    bands, count = values.shape
    for x in range(count):
        values[0, x] *= pivots[0, x]
    for y in range(1, bands):
        row, above = values[y], values[y - 1]
        for x in range(count):
            row[x] = (row[x] + coupling * above[x]) * pivots[y, x]
    for y in range(bands - 2, -1, -1):
        row, below = values[y], values[y + 1]
        for x in range(count):
            row[x] += coupling * pivots[y, x] * below[x]
