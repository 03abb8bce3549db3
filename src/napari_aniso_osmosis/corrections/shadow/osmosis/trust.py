"""Weigh the band by how well it can tell the gain.

A region's gain balances the flow across its boundary. Where an object's edge runs
along the shadow's, where there is only noise, and at hot pixels, that flow says
nothing about the light, so those pairs are weakened.
"""

from itertools import product

import numpy as np

from napari_aniso_osmosis.core.camera.channel import Channel

from .pairs import Pairs
from .regions import Regions
from .system import Guess

_NEIGHBOURHOOD = 6.0  # pixels of band that share a mismatch: steady against local
_LEAST_TRUST, _LEAST_RIM_WEIGHT = 1e-4, 0.02  # lower ones slow the solver
_CONTINUED = 1e-3  # likewise: enough to span a gap where nothing else tells the gain
# Each of these trades outliers that count against evidence that is lost.
_HOT, _HOT_POWER = 2, 3  # times the neighbours, and how fast trust then falls
_FLAT_TOP = 1.5  # times the top tenth of the other values
_QUIET = 0.05  # added to the band's mean light, so that the dark has no mismatch
_NOISE, _NOISE_POWER = 2, 4  # times the noise that halves trust, and how fast
_BACKGROUND, _OVER_BACKGROUND = 0.25, 10  # its quantile, and the band's limit over it


def rim_weights(epsilon: np.ndarray) -> np.ndarray:
    """Weaken the isotropic pairs at the band's rim, which blur oriented structures."""
    return np.maximum(np.sqrt(epsilon), _LEAST_RIM_WEIGHT)


def without_missing(pairs: Pairs, channel: Channel) -> Pairs:
    """Weaken pairs with a pixel that has no data, and more so far from any."""
    if channel.valid is None:
        return pairs
    trust = np.where(channel.near_data.take(pairs.pixels), _CONTINUED, _CONTINUED**2)
    trust[channel.valid.take(pairs.pixels) | (pairs.labels == 0)] = 1
    return pairs.scaled(trust.take(pairs.second))


def without_hot_pixels(pairs: Pairs, image: np.ndarray, usual: float) -> Pairs:
    """Weaken pairs with a pixel that outshines its neighbours, and a `usual` level."""
    partners = pairs.pixels[pairs.band_count :]
    second_brightest = np.sort(_neighbours(image, partners), axis=0)[-2]
    values = image.take(partners)
    trust = np.ones(len(pairs.pixels))
    bound = _HOT * np.maximum(second_brightest, usual)
    # A flat top that was not known for clipped may still be alike on both sides.
    if 1 < (top := values == values.max()).sum() < top.size / 4 and not usual:
        bound[top] = np.minimum(bound[top], _FLAT_TOP * np.quantile(values[~top], 0.9))
    trust[pairs.band_count :] = np.minimum(bound / values, 1) ** _HOT_POWER
    return pairs.scaled(np.maximum(trust, 1e-12).take(pairs.second))


def by_agreement(
    pairs: Pairs, guess: Guess, channel: Channel, regions: Regions, spacing: np.ndarray
) -> Pairs:
    """Weaken pairs where the relit sides disagree, or hold nothing but noise."""
    count = pairs.band_count
    logs = np.log(guess.values + _QUIET * guess.values[:count].mean())
    jumps = (logs.take(pairs.first) - logs.take(pairs.second)) ** 2
    mismatch = np.bincount(pairs.first, pairs.weight * jumps, count)
    mismatch = mismatch / (np.bincount(pairs.first, pairs.weight, count) + 1e-300)
    light = guess.values[:count]
    signal = 1 / (1 + (_NOISE * _dark_noise(channel, pairs) / light) ** _NOISE_POWER)
    mismatch, signal = regions.smooth(
        np.stack([mismatch, signal]), _NEIGHBOURHOOD / spacing
    )

    flow = signal * light
    typical = np.average(np.sqrt(mismatch), weights=flow) + 1e-4
    trust = signal / (1 + mismatch / typical**2)
    trust = np.maximum(trust / np.average(trust, weights=flow), _LEAST_TRUST)
    # A dark background conducts badly. The band must conduct worse still, or each
    # bright object that touches it would take a gain of its own.
    background = np.quantile(guess.values[count:], _BACKGROUND)
    trust *= min(1, _OVER_BACKGROUND * background / np.average(light, weights=flow))
    at_pixels = np.concatenate([trust, np.full(len(pairs.pixels) - count, np.inf)])
    return pairs.scaled(
        np.minimum(at_pixels.take(pairs.first), at_pixels.take(pairs.second))
    )


def _dark_noise(channel: Channel, pairs: Pairs) -> float:
    """Estimate the noise among the darker half of the pixels next to the band."""
    partners = pairs.pixels[pairs.band_count :]
    sample = _neighbours(channel.positive, partners[:: len(partners) // 4000 + 1])
    level = sample.mean(axis=0)
    darker = sample[:, level <= np.median(level)]
    return max(float(np.median(darker.std(axis=0))), channel.floor)


def _neighbours(image: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Return the values around the flat indices, mirrored at the border."""
    index = np.unravel_index(pixels, image.shape)
    moved = [
        {
            step: np.where((at + step >= 0) & (at + step < n), at + step, at - step)
            for step in (-1, 0, 1)
        }
        for at, n in zip(index, image.shape, strict=True)
    ]
    return np.array(
        [
            image.take(
                np.ravel_multi_index(
                    [along[step] for along, step in zip(moved, steps, strict=True)],
                    image.shape,
                    mode="clip",
                )
            )
            for steps in product((-1, 0, 1), repeat=image.ndim)
            if any(steps)
        ]
    )
