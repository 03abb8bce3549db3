"""Time steps that are quick enough to watch: the light spreads on a coarse grid.

On an even specimen, osmosis gives ``result - m (result - input)``, where m starts at 1
and follows the heat equation, held at 0 where the image keeps its values.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..compute.cells import cell_side, enlarged, reduced
from ..compute.threads import checkpoint

FRAMES = 8
_CELLS = {2: 4096, 3: 1728}  # by dimension: detail against time
_STEPS, _GROWTH = 12, 6  # implicit steps of one size, and its growth after them
_SOURCE = 0.1  # if all cells change, the light spreads from this share that do least


def preview(
    image: np.ndarray, result: np.ndarray
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield times and frames between two ``(channel, *space)`` arrays."""
    with np.errstate(invalid="ignore"):
        change = result - image
    change[~np.isfinite(change)] = 0
    shape = image.shape[1:]
    side = cell_side(shape, _CELLS[len(shape)])
    size = np.max([reduced(abs(it), side) for it in change], axis=0)
    moving = size > 0
    if moving.mean() > 1 - _SOURCE:
        moving.put(size.argsort(None)[: max(int(_SOURCE * size.size), 1)], False)
    for at, (time, missing) in enumerate(_missing(moving), 1):
        checkpoint()
        # Shadows that are smaller than a cell lift too.
        missing = np.maximum(missing, 0.3 * (1 - at / (FRAMES + 1)))
        frame = change * enlarged(missing, side, shape)
        yield time * side**2, np.subtract(result, frame, out=frame)


def _missing(moving: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the times by which m has fallen by equal parts, each with m."""
    cells = np.flatnonzero(moving)
    rates = reduce(sparse.kronsum, map(_second_differences, moving.shape[::-1]))
    rates = sparse.csr_array(rates)[cells][:, cells]
    states, times, step = [np.ones(len(cells))], [0.0], 0.3
    while len(cells) and states[-1].mean() > 1 / (FRAMES + 2):
        factors = splu(sparse.csc_array(sparse.eye_array(len(cells)) + step * rates))
        for _ in range(_STEPS):
            states.append(factors.solve(states[-1]))
            times.append(times[-1] + step)
        step *= _GROWTH
    left = [it.sum() / max(len(cells), 1) for it in states]
    for share in np.linspace(1, 0, FRAMES + 2)[1:-1]:
        place = np.interp(-share, np.negative(left), range(len(states)))
        before, after = states[int(place)], states[int(np.ceil(place))]
        missing = np.zeros(moving.shape)
        missing.put(cells, before + place % 1 * (after - before))
        yield float(np.interp(place, range(len(times)), times)), missing


def _second_differences(length: int) -> sparse.sparray:
    steps = sparse.eye_array(length - 1, length, k=1) - sparse.eye_array(
        length - 1, length
    )
    return steps.T @ steps
