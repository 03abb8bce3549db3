"""What makes the gain of a shadow, hard or soft, worth a warning."""

from collections.abc import Iterable

import numpy as np

from ..report import Gain

# Each of these trades missed faults against needless warnings, in a gain's log.
SOME_CHANGE = 0.02  # below which a run has changed next to nothing
OFFSET_MATTERS = 0.03  # by which an offset that was ignored would change it


def is_uncertain(gain: Gain, tolerated: float) -> bool:
    """Whether half of a gain's 95% interval is wider than `tolerated`, in the log."""
    return bool(gain.gain_high > gain.gain_low * np.exp(2 * tolerated))


def listed(levels: Iterable[float]) -> str:
    """Return the channels' offsets as a user would type them."""
    return ", ".join(f"{level:.5g}" for level in levels)
