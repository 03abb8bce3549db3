"""Gaussian filters in single precision, evaluated only near chosen pixels."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from math import ceil, prod
from typing import Any

import numpy as np

from .jit import kernel
from .threads import each

Box = tuple[slice, ...]
Index = tuple[Any, ...]  # an array of coordinates for each axis
Sigma = float | Sequence[float] | np.ndarray
_SCHARR = np.array([[0.1875, 0.625, 0.1875], [-0.5, 0, 0.5]], np.float32)


def reach(sigma: Sigma) -> np.ndarray:
    """Return how far `blur` reads on each side."""
    return np.ceil(3 * np.asarray(sigma)).astype(int)


def blur(array: np.ndarray, sigma: Sigma, ndim: int | None = None) -> np.ndarray:
    """Smooth the last `ndim` axes, by default all, with zeros beyond the border.

    This vectorises, and takes a fraction of the time of SciPy's filter.
    """
    ndim = ndim or array.ndim
    result = np.require(array, np.float32, ["C", "W"])
    for axis, width in enumerate(np.broadcast_to(sigma, ndim), array.ndim - ndim):
        if width > 0:
            lines = result.reshape(prod(array.shape[:axis]), -1)
            result = np.zeros(array.shape, np.float32)
            stride = prod(array.shape[axis + 1 :])
            _correlate(lines, _taps(float(width)), stride, result.reshape(lines.shape))
    return result


def gradient(array: np.ndarray, sigma: Sigma) -> np.ndarray:
    """Return Gaussian derivatives along each axis, stacked first.

    Each difference is smoothed across by Scharr's weights, which keeps the angle of
    fine stripes true. Values repeat beyond the border.
    """
    margin = np.broadcast_to(reach(sigma), array.ndim) + 1
    for axis, more in enumerate(margin.tolist()):  # On small boxes, np.pad is slower.
        array = array.take(
            np.arange(-more, array.shape[axis] + more), axis, mode="clip"
        )
    smooth = blur(array, sigma)
    derivatives = np.zeros((array.ndim, *array.shape), np.float32)
    for along, derivative in enumerate(derivatives):
        part = smooth.reshape(1, -1)
        for axis in range(array.ndim):
            out = derivative if axis == array.ndim - 1 else np.zeros_like(smooth)
            taps, stride = _SCHARR[int(axis == along)], prod(array.shape[axis + 1 :])
            _correlate(part, taps, stride, out.reshape(1, -1))
            part = out.reshape(1, -1)
    return derivatives[:, *(slice(more, -more) for more in margin)]


def grow(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """Dilate a mask by a square or cube."""
    grown = mask.copy()
    for axis in range(mask.ndim):
        view = np.moveaxis(grown, axis, 0)
        for _ in range(steps):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return grown


def around(
    pixels: np.ndarray,
    shape: tuple[int, ...],
    margin: int | np.ndarray,
    function: Callable[[Box, Index], np.ndarray],
) -> np.ndarray:
    """Evaluate a filter at the flat indices `pixels`, one block at a time.

    ``function(box, index)`` gets a box that holds some of the pixels and `margin`
    more, and their index within it. Its result has the pixels along the last axis.
    """
    margin = np.broadcast_to(margin, len(shape))
    side = max(192 if len(shape) == 2 else 64, 2 * int(margin.max()))
    position = np.unravel_index(pixels, shape)
    block = np.ravel_multi_index(
        [along // side for along in position], [ceil(n / side) for n in shape]
    )
    order = np.argsort(block, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(block[order])) + 1)

    def evaluate(group: np.ndarray) -> np.ndarray:
        index = [along[group] for along in position]
        box = bounding_box(index, shape, margin)
        return function(
            box, tuple(i - s.start for i, s in zip(index, box, strict=True))
        )

    values = np.concatenate(each(evaluate, groups), axis=-1)
    result = np.empty_like(values)
    result[..., order] = values
    return result


def bounding_box(
    index: Sequence[np.ndarray], shape: tuple[int, ...], margin: int | np.ndarray = 0
) -> Box:
    """Return the box within `shape` that holds the points and `margin` more."""
    margins = np.broadcast_to(margin, len(shape))
    return tuple(
        slice(max(int(along.min() - more), 0), min(int(along.max() + more) + 1, length))
        for along, more, length in zip(index, margins, shape, strict=True)
    )


@lru_cache(maxsize=64)
def _taps(sigma: float) -> np.ndarray:
    radius = int(reach(sigma))
    offsets = np.arange(-radius, radius + 1)
    taps = np.exp(-0.5 * (offsets / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


@kernel
def _correlate(
    lines: np.ndarray, taps: np.ndarray, stride: int, out: np.ndarray
) -> None:
    length = lines.shape[1]
    for line in range(len(lines)):
        source, target = lines[line], out[line]
        for run in range(0, length, 2048):
            for tap in range(len(taps)):
                offset, weight = (tap - len(taps) // 2) * stride, taps[tap]
                begin, end = max(run, -offset), min(run + 2048, length, length - offset)
                to, origin = np.uint64(begin), np.uint64(begin + offset)
                for i in range(np.uint64(max(end - begin, 0))):
                    target[to + i] += weight * source[origin + i]
