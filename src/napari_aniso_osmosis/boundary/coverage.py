"""Check that the band covers the whole penumbra."""

from collections.abc import Sequence

import numpy as np

from .brightness import log_brightness
from .regions import Regions

_BEYOND = 7  # pixels from the band at which the light should have settled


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
    # Texture makes about six neighbouring samples alike.
    error = (fall - slope * darkness).std() * np.sqrt(6 / (darkness**2).sum())
    return float(slope / (1 + slope)) if slope > 3 * error else 0.0
