"""The log brightness that the mask is judged against."""

from collections.abc import Sequence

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


def all_dark(lights: list[np.ndarray]) -> bool:
    """Whether images less their offset have data, and all of it lies below."""
    return not any((it > 0).any() for it in lights) and any(
        (it < 0).any() for it in lights
    )
