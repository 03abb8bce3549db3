"""Check that the band covers the whole penumbra, and that it can tell the gain."""

from collections.abc import Sequence

import numpy as np

from .brightness import log_brightness, saturated
from .regions import Regions

_BEYOND = 7  # pixels from the band at which the light should have settled
_ALIKE = 6  # neighbouring samples that texture makes alike


def uncovered_share(
    regions: Regions, channels: Sequence[np.ndarray], gains: np.ndarray
) -> float:
    """Return how much more of the step lies outside the band, or 0 if unclear.

    A penumbra that spills over keeps darkening into regions with a high gain, and
    keeps brightening into those with a low one. `gains` has one for each label.
    """
    near, far = regions.nearest[regions.rim], regions.along_normal(regions.rim, _BEYOND)
    region = regions.labels.take(near)
    same = region == regions.labels.take(far)
    if same.sum() < 30:
        return 0.0
    darkness = np.log(gains[region[same]])
    darkness -= darkness.mean()
    if darkness.std() < 0.02:
        return 0.0
    fall = log_brightness(channels, near[same]) - log_brightness(channels, far[same])
    slope = (darkness * fall).sum() / (darkness**2).sum()
    error = (fall - slope * darkness).std() * np.sqrt(_ALIKE / (darkness**2).sum())
    return float(slope / (1 + slope)) if slope > 3 * error else 0.0


def gain_error(
    regions: Regions,
    region: int,
    channels: Sequence[np.ndarray],
    gains: Sequence[np.ndarray],
) -> float:
    """Estimate the error of a region's log gain, from the mismatch across the band."""
    middle = regions.middle
    sides = np.array([middle.one_side, middle.other_side])[:, ~middle.idle]
    sides = sides[:, (regions.labels.take(sides) == region).any(axis=0)]
    sides = sides[:, ~saturated(log_brightness(channels, sides)).any(axis=0)]
    relit = sum(
        c.take(sides) * g.take(sides) for c, g in zip(channels, gains, strict=True)
    )
    one, other = np.asarray(relit, float)
    light = np.minimum(one, other)
    # The clip keeps a hot pixel from counting for more than a plain mismatch.
    scatter = np.linalg.norm(light * np.log(one / other).clip(-2, 2))
    return float(np.sqrt(_ALIKE) * scatter / (light.sum() + 1e-30))
