"""Check a flat field on frames, and on pairs of places, that its fit did not see."""

import numpy as np

from napari_aniso_osmosis.core.evidence.checking import Check, check
from napari_aniso_osmosis.core.evidence.slopes import Frames

_APART = 0.2, 0.45  # as shares of the frame
_OBJECT = 1.5  # in the log: a larger step leads from background to an object


def check_field(frames: Frames, flat: np.ndarray, dark: np.ndarray) -> Check:
    """Compare places that lie diagonally far apart, before and after flattening.

    The fit only sees slopes along the axes. The fields have one value for each cell,
    and each frame has the `flat` field that the others give. Each frame counts as one
    independent piece of evidence.
    """
    flattened = (frames.cells - dark) / flat + dark.mean()
    lights = np.array([frames.cells, flattened])
    usable = (lights > 0) & (frames.cells < frames.ceilings[:, None, None])
    logs = np.log(np.where(usable, lights, np.nan))
    differences, faintest = [], np.log(frames.faintest / 3 + 1e-30)
    for share in _APART:
        down, right = (max(round(share * length), 1) for length in dark.shape)
        for side in (logs, logs[..., ::-1]):
            ends, starts = side[..., down::3, right::3], side[..., :-down:3, :-right:3]
            steps = ends - starts
            # Neither choice favours the steps before or after.
            telling = (ends + starts)[0] > 2 * faintest
            telling &= abs(steps.mean(axis=0)) < _OBJECT
            steps = np.where(telling, steps, np.nan)
            differences.append(steps.reshape(2, len(frames), -1))
    before, after = np.concatenate(differences, axis=2)
    return check(before, after, groups=np.arange(len(frames))[:, None])
