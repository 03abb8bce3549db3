"""The log brightness that the mask is judged against."""

from collections.abc import Iterable, Sequence

import numpy as np

# Added to images of brightness 1, so that noise in the dark stays quiet in the log.
DARK = 0.02


def log_brightness(
    channels: Sequence[np.ndarray], pixels: np.ndarray | None = None
) -> np.ndarray:
    """Return the log of the channels' mean, everywhere or at flat indices."""
    total = sum(
        channel if pixels is None else channel.take(pixels) for channel in channels
    )
    return np.log(total / len(channels) + DARK)


def all_dark(lights: Iterable[np.ndarray]) -> bool:
    """Whether images less their offset have data, and all of it lies below."""
    below = False
    for light in lights:
        if (light > 0).any():
            return False
        below |= bool((light < 0).any())
    return below
