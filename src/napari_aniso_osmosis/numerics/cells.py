"""Reduce an array to cells of equal sides, and interpolate them back."""

from math import ceil, prod

import numpy as np


def cell_side(shape: tuple[int, ...], cells: int) -> int:
    """Return the side that leaves about so many cells."""
    return max(ceil((prod(shape) / cells) ** (1 / len(shape))), 1)


def reduced(
    values: np.ndarray, side: int | tuple[int, ...], how: np.ufunc = np.maximum
) -> np.ndarray:
    """Combine the values of each cell. Those at the far ends may be smaller."""
    for axis, size in enumerate(np.broadcast_to(side, values.ndim)):
        if size == 1:
            continue
        lines = np.moveaxis(values, axis, 0)
        total = lines[::size].copy(order="K")
        for start in range(1, size):  # Whole lines at once are quicker than reduceat.
            part = lines[start::size]
            how(total[: len(part)], part, out=total[: len(part)])
        values = np.moveaxis(total, 0, axis)
    return values


def enlarged(cells: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate linearly between the cells' middles. Equal cells give equal bits."""
    values = cells.astype(np.float32)
    for axis in reversed(range(len(shape))):
        places = np.maximum((np.arange(shape[axis]) + 0.5) / side - 0.5, 0)
        share, before = np.modf(places.astype(np.float32))
        last = values.take([-1], axis)
        rise = np.diff(values, axis=axis, append=last).take(before.astype(int), axis)
        rise *= share.reshape(-1, *[1] * (len(shape) - axis - 1))
        values = np.add(rise, values.take(before.astype(int), axis), out=rise)
    return values
