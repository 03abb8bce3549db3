"""Connected parts of masks and of graphs, and the way out of a mask."""

import numpy as np

from .jit import kernel
from .threads import checkpoint, split


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return each node's connected part, numbered from 0 in the nodes' order."""
    parent = np.arange(count)
    _unite(
        first.astype(np.int64, copy=False), second.astype(np.int64, copy=False), parent
    )
    return parent


def label(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Label the parts of a mask that share faces, as `scipy.ndimage.label` does.

    It works on runs of pixels, so large parts are quick and their sizes come free.

    Returns the labels, and for each label from 0 its size and its first and last
    coordinates. The extent of label 0 is not measured.
    """
    width = mask.shape[-1]
    rows = mask.reshape(-1, width)
    # Runs are numbered along rows that have one more column, so that none wraps.
    changes = np.concatenate(split(_changes, 0, len(rows), rows, cost=width))
    starts, stops = changes[::2], changes[1::2]
    *leading, column = np.unravel_index(starts, (*mask.shape[:-1], width + 1))
    firsts, seconds, stride = [], [], width + 1
    for along in reversed(range(len(leading))):
        low = np.searchsorted(stops, starts - stride, "right")
        count = np.searchsorted(starts, stops - stride) - low
        count *= leading[along] > 0
        firsts.append(np.repeat(np.arange(len(starts)), count))
        skipped = np.repeat(np.cumsum(count) - count - low, count)
        seconds.append(np.arange(len(skipped)) - skipped)
        stride *= mask.shape[along]
    part = components(len(starts), np.concatenate(firsts), np.concatenate(seconds)) + 1

    lengths = stops - starts
    labels = np.zeros(mask.shape, np.int32)
    runs = starts - starts // (width + 1), lengths, part, labels.reshape(-1)
    split(_fill, 0, len(part), *runs, cost=mask.size // max(len(part), 1))
    sizes = np.bincount(part, lengths, 1).astype(np.int64)
    sizes[0] = mask.size - sizes.sum()
    extents = np.full((len(sizes), 2, mask.ndim), -1)
    extents[1:, 0] = max(mask.shape)
    for axis, (low, high) in enumerate(
        [*((along, along) for along in leading), (column, column + lengths - 1)]
    ):
        np.minimum.at(extents[:, 0, axis], part, low)
        np.maximum.at(extents[:, 1, axis], part, high)
    return labels, sizes, extents


def nearest_outside(mask: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """For all of a mask's flat `pixels`, find a closest pixel that is not in it.

    The search spreads inwards, so its cost follows the mask and not the image.
    """
    checkpoint()
    nearest = np.full(len(pixels), -1)
    slot = np.zeros(mask.size, np.int32)
    slot[pixels] = np.arange(1, len(pixels) + 1)
    depth, height, width = (1, *mask.shape)[-3:]
    _spread(pixels, slot, (depth, height, width), np.empty_like(nearest), nearest)
    return nearest


def _changes(first: int, last: int, rows: np.ndarray) -> np.ndarray:
    padded = np.zeros((last - first, rows.shape[1] + 2), bool)
    padded[:, 1:-1] = rows[first:last]
    return np.flatnonzero(padded[:, 1:] != padded[:, :-1]) + first * (rows.shape[1] + 1)


@kernel
def _fill(
    first: int,
    last: int,
    starts: np.ndarray,
    lengths: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    for run in range(first, last):
        value = values[run]
        for i in range(np.uint64(starts[run]), np.uint64(starts[run] + lengths[run])):
            out[i] = value


@kernel
def _unite(first: np.ndarray, second: np.ndarray, parent: np.ndarray) -> None:
    for edge in range(len(first)):
        i, j = first[edge], second[edge]
        while parent[i] != parent[j]:  # Rem's algorithm
            if parent[i] < parent[j]:
                i, j = j, i
            above = parent[i]
            parent[i] = parent[j]
            i = above
    count = 0
    for node in range(len(parent)):
        if parent[node] == node:
            parent[node] = count
            count += 1
        else:
            parent[node] = parent[parent[node]]


@kernel
def _spread(
    pixels: np.ndarray,
    slot: np.ndarray,
    shape: tuple[int, int, int],
    queue: np.ndarray,
    nearest: np.ndarray,
) -> None:
    _, height, width = shape
    strides = (height * width, width, 1)
    # First visit every pixel to find the rim, and then those in the queue.
    visit, queued = -len(pixels), 0
    while visit < queued:
        index = visit + len(pixels) if visit < 0 else queue[visit]
        pixel, best = pixels[index], np.inf
        here = (pixel // strides[0], pixel // width % height, pixel % width)
        for axis in range(3):
            for step in (-1, 1):
                if not 0 <= here[axis] + step < shape[axis]:
                    continue
                source = pixel + step * strides[axis]
                other = slot[source] - 1
                if other >= 0:
                    if visit < 0:
                        continue
                    source = nearest[other]
                    if source == -1:
                        nearest[other], queue[queued] = -2, other
                        queued += 1
                    if source < 0:
                        continue
                z, y = (
                    source // strides[0] - here[0],
                    source // width % height - here[1],
                )
                x = source % width - here[2]
                if z * z + y * y + x * x < best:
                    nearest[index], best = source, z * z + y * y + x * x
        if visit < 0 and best < np.inf:
            queue[queued] = index
            queued += 1
        visit += 1
