"""The weighted pixel pairs that have an end on the band."""

from dataclasses import dataclass, replace

import numpy as np

from napari_aniso_osmosis.numerics.graphs import components
from napari_aniso_osmosis.numerics.jit import kernel
from napari_aniso_osmosis.numerics.threads import checkpoint, split

from .regions import Regions
from .stencil import selling

# Offsets up to this length cannot pass over anything that counts as a region.
_SHORT_OFFSET = 3


@dataclass(frozen=True)
class Pairs:
    """Pairs among the band's pixels and their partners off the band.

    The same pair can stand twice, once for each end's stencil.
    """

    pixels: np.ndarray  # flat indices: the band's, and then the partners'
    labels: np.ndarray  # the region of each, 0 on the band
    band_count: int
    first: np.ndarray  # positions in `pixels`, always on the band
    second: np.ndarray
    weight: np.ndarray

    def scaled(self, factor: float | np.ndarray) -> "Pairs":
        """Return the pairs with their weights multiplied."""
        return replace(self, weight=self.weight * factor)

    def contracted(self) -> np.ndarray:
        """Return numbers from 0 for the band's pixels, and then for whole regions."""
        number = self.band_count - 1 + self.labels.astype(np.int64)
        number[: self.band_count] = np.arange(self.band_count)
        return number


def band_pairs(
    regions: Regions,
    tensors: np.ndarray,
    spacing: np.ndarray,
    rim: np.ndarray | float = 1.0,
) -> Pairs:
    """Discretise ``div(W grad)`` with W given on the band and the identity off it.

    `rim` scales what the pixels off the band add to their pairs with each band pixel.

    The pairs always connect all pixels, so the operator is irreducible. Where a
    stencil alone does not, as when it leaves the image at a corner, the pixels that
    are cut off are also linked to their neighbours along the axes.
    """
    count = len(tensors)
    weights, offsets = selling(tensors / np.outer(spacing, spacing))
    rescue, rim = np.zeros(count), np.full(count, rim)
    pairs = _gather(regions, weights, offsets, spacing, rescue, rim)
    number = pairs.contracted()
    part = components(
        count + len(regions.sizes) - 1, number[pairs.first], number[pairs.second]
    )
    if not part.any():
        return pairs
    cut_off = part[:count] != np.bincount(part).argmax()
    rescue[cut_off] = np.linalg.eigvalsh(tensors[cut_off])[:, 0]
    return _gather(regions, weights, offsets, spacing, rescue, rim)


def _gather(
    regions: Regions,
    weights: np.ndarray,
    offsets: np.ndarray,
    spacing: np.ndarray,
    rescue: np.ndarray,
    rim: np.ndarray,
) -> Pairs:
    count, per_pixel, ndim = offsets.shape
    labels = regions.labels.reshape(-1)

    def gather(start: int, stop: int) -> tuple[np.ndarray, ...]:
        most = (stop - start) * 2 * (per_pixel + ndim)
        found = np.empty(most, np.int32), np.empty(most, np.int64), np.empty(most)
        total = _list_pairs(
            start,
            stop,
            regions.pixels,
            labels,
            np.array(regions.shape),
            weights,
            offsets,
            spacing**-2.0,
            rescue,
            rim,
            *found,
        )
        return tuple(part[:total] for part in found)

    shares = split(gather, 0, count, cost=20)
    first, target, weight = map(np.concatenate, zip(*shares, strict=True))
    checkpoint()
    position = np.zeros(labels.size, np.int32)
    outside = target[labels.take(target) > 0]
    # Of equal indices the last written wins, which drops repeats without a sort.
    position[outside] = np.arange(len(outside))
    partners = outside[position.take(outside) == np.arange(len(outside))]
    pixels = np.concatenate([regions.pixels, partners])
    position[pixels] = np.arange(len(pixels))
    return Pairs(
        pixels, labels.take(pixels), count, first, position.take(target), weight
    )


@kernel
def _list_pairs(
    start: int,
    stop: int,
    pixels: np.ndarray,
    labels: np.ndarray,
    shape: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    axis_weights: np.ndarray,
    rescue: np.ndarray,
    rim: np.ndarray,
    first: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
) -> int:
    ndim, per_pixel = len(shape), weights.shape[1]
    here, offset = np.empty(3, np.int64), np.empty(3, np.int64)
    total = 0
    for index in range(start, stop):
        rest = pixels[index]
        for axis in range(ndim - 1, -1, -1):
            rest, here[axis] = rest // shape[axis], rest % shape[axis]
        # The pixel's own stencil, then what its neighbours along the axes add.
        for entry in range(2 * (per_pixel + ndim)):
            k, sign = entry // 2, 1 - entry % 2 * 2
            other, length, inside = 0, 0, True
            for axis in range(ndim):
                step = (
                    offsets[index, k, axis] if k < per_pixel else k - per_pixel == axis
                )
                offset[axis] = sign * step
                inside &= 0 <= here[axis] + offset[axis] < shape[axis]
                other = other * shape[axis] + here[axis] + offset[axis]
                length = max(length, abs(offset[axis]))
            if not inside:
                continue
            if k < per_pixel:
                value = weights[index, k]
            else:
                value = axis_weights[k - per_pixel] * (
                    rescue[index] + rim[index] * (labels[other] > 0)
                )
            # A long offset must not pass over a region that it does not end in.
            for along in range(1, length if length > _SHORT_OFFSET else 0):
                passed = 0
                for axis in range(ndim):
                    moved = (2 * along * offset[axis] + length) // (2 * length)
                    passed = passed * shape[axis] + here[axis] + moved
                if labels[passed] > 0 and labels[passed] != labels[other]:
                    value = 0.0
            if value > 0:
                first[total], target[total], weight[total] = index, other, value / 2
                total += 1
    return total
