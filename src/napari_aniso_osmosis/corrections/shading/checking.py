"""Check a flat field on pairs of places that its fit never compares."""

import numpy as np

from napari_aniso_osmosis.core.evidence.checking import Check, check
from napari_aniso_osmosis.core.evidence.slopes import Frames

_APART = 0.2, 0.45  # as shares of the frame


def check_field(frames: Frames, flat: np.ndarray, dark: np.ndarray) -> Check:
    """Compare places that lie diagonally far apart, before and after flattening.

    The fit only sees slopes along the axes. The fields have one value for each cell,
    and each frame counts as one independent piece of evidence.
    """
    flattened = (frames.cells - dark) / flat + dark.mean()
    lights = np.array([frames.cells, flattened])
    logs = np.log(np.where(lights > frames.faintest, lights, np.nan))
    differences = []
    for share in _APART:
        down, right = (max(round(share * length), 1) for length in flat.shape)
        for side in (logs, logs[..., ::-1]):
            steps = side[..., down::3, right::3] - side[..., :-down:3, :-right:3]
            differences.append(steps.reshape(2, len(frames), -1))
    before, after = np.concatenate(differences, axis=2)
    return check(before, after, groups=np.arange(len(frames))[:, None])
