"""Tell whether the colours of an RGB picture have lights of their own.

They were recorded through one lens under one lamp, so they share one light unless the
picture shows otherwise. Estimated apart, each colour takes a different part of the
specimen for light, and the result gets a cast. A light that all share cannot change the
hue. So their own lights are believed only if they make the hue clearly more even.
"""

import numpy as np

from .checking import check

_PARTS = 4  # along a side. Each part is one piece of evidence, as neighbours are alike.


def colours_differ(logs: np.ndarray, own_lights: np.ndarray) -> bool:
    """Whether the colours' own lights make the hue more even, beyond chance.

    The logs are (colour, frame, row, column), in coarse cells, and may be NaN. Those of
    the lights have no axis of frames. Neighbouring cells are compared, because the calm
    parts of a specimen show the light best.
    """
    pair = np.array([logs, logs - own_lights[:, None]])
    hues = pair - pair.mean(axis=1, keepdims=True)
    rows, columns = (np.arange(n - 1) * _PARTS // n for n in logs.shape[2:])
    corners = hues[..., :-1, :-1]
    slopes = [hues[..., 1:, :-1] - corners, hues[..., :-1, 1:] - corners]
    before, after = np.stack(slopes, axis=1)
    return check(before, after, _PARTS * rows[:, None] + columns).helps
