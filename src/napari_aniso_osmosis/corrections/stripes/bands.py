"""A grid that is coarse along the stripes, and has each of them in one column.

The columns form a ring, so that a stripe which enters at one side of the image takes
the place of one that has left at the other. Only the light is interpolated back: the
image is never resampled.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from napari_aniso_osmosis.numerics.jit import kernel
from napari_aniso_osmosis.numerics.threads import split

ROWS = 8  # in a band: fewer follow a stripe's start more closely, and cost more
_GAP = 48  # columns between the two sides: the widest difference, and two bands' slant
_DARK = 0.02  # of the mean, added before the log so that noise in the dark stays quiet
_DIM = 0.1  # of the mean: a cell this bright has half the weight
_UNIT = 10  # times the usual difference across added stripes


class BandCells(NamedTuple):
    """Each cell's level, and its weight, from 0 with no data up to 1.

    A level is the log of the cell's mean, or for added stripes that mean in `unit`s.
    """

    levels: np.ndarray
    weights: np.ndarray
    unit: float = 1


@dataclass(frozen=True)
class Bands:
    """The grid on a plane, which is transposed first if the stripes are `lying`.

    The middle stripe moves by `slope` columns with each row. The slope of the others
    grows by `fan` with each column, as in a beam that spreads.
    """

    space: tuple[int, ...]
    lying: bool
    slope: float
    fan: float = 0

    @classmethod
    def along(cls, space: tuple[int, ...], angle: float) -> "Bands":
        """Return the grid for parallel stripes, at degrees anticlockwise from flat."""
        lying = not 45 <= angle % 180 <= 135
        turn = np.radians(-angle if lying else angle - 90)
        return cls(space, lying, round(float(np.tan(turn)), 12))

    @property
    def angle(self) -> float:
        """The middle stripe's angle."""
        turn = np.degrees(np.arctan(self.slope))
        return float(-turn if self.lying else 90 + turn) % 180

    @property
    def main(self) -> "Bands":
        """The straight grid that is nearest to this one, which is itself."""
        return self

    def angles(self) -> tuple[float, float]:
        """Return the middle of the stripes' angles, and their range, in degrees."""
        half = self.fan * self.upright[1] / 2
        return self.angle, float(
            np.ptp(np.degrees(np.arctan([self.slope - half, self.slope + half])))
        )

    @property
    def upright(self) -> tuple[int, ...]:
        """The plane's rows and columns, with the stripes running down."""
        return self.space[::-1] if self.lying else self.space

    @property
    def shape(self) -> tuple[int, int]:
        """The bands, and the columns of the ring."""
        height, width = self.upright
        widest = int(width / (1 - abs(self.fan) * height / 2))
        return -(-height // ROWS), next_fast_len(widest + _GAP, real=True)

    def stood_up(self, image: np.ndarray) -> np.ndarray:
        """Return a plane with the stripes running down, or undo that."""
        return _transposed(image) if self.lying else np.ascontiguousarray(image)

    def slopes(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the columns by which stripes move with each row, once stood up."""
        return self.slope + self.fan * (columns - self.upright[1] / 2) + 0 * rows

    def turned(self, slope: float, fan: float = 0) -> "Bands":
        """Return the grid with so much more slope and fan."""
        return replace(self, slope=self.slope + slope, fan=self.fan + fan)

    def cells(self, light: np.ndarray, *, added: bool = False) -> BandCells:
        """Pool a plane less its offset, which is NaN where there is no data."""
        total, count = np.zeros((2, *self.shape), np.float32)
        image = self.stood_up(light)
        cost = ROWS * total.shape[1]
        split(_pool, 0, len(total), image, self._rows(), total, count, cost=cost)
        if added:
            return _linear(total / np.maximum(count, 1), count / ROWS)
        np.maximum(total, 0, out=total)
        unit = float(total.sum(dtype=float)) / max(float(count.sum()), 1) or 1.0
        mean = total / (np.maximum(count, 1) * unit)
        return BandCells(np.log(mean + _DARK), count / ROWS * mean / (mean + _DIM))

    def columns(self) -> np.ndarray:
        """Return the ring's column at the left and the right side of each band."""
        start, step = self._rows()[ROWS // 2 - 1 :: ROWS].T
        ends = (np.array([[0], [self.upright[1]]]) - start) / step
        return np.pad(ends, [(0, 0), (0, self.shape[0] - len(start))], "edge")

    def joined(self) -> np.ndarray:
        """Return which cells go on in the next band, as none does through the gap."""
        column_count = self.shape[1]
        middle = np.rint((self.columns().sum(axis=0) + column_count) / 2).astype(int)
        joined = np.ones(self.shape, bool)
        np.put_along_axis(
            joined, (middle[:, None] + range(-5, 6)) % column_count, False, 1
        )
        joined[-1] = False
        return joined

    def spread(self, cells: np.ndarray) -> np.ndarray:
        """Interpolate the cells at the plane's pixels."""
        image = np.empty(self.upright, np.float32)
        split(_spread, 0, len(image), cells, self._rows(), image, cost=image.shape[1])
        return self.stood_up(image)

    def _rows(self) -> np.ndarray:
        """Return where each row has the ring's column 0, and the step to the next."""
        height, width = self.upright
        y = np.arange(max(height, ROWS)) - (height - 1) / 2
        return np.stack([(self.slope - self.fan * width / 2) * y, 1 + self.fan * y], 1)


def _linear(means: np.ndarray, weights: np.ndarray) -> BandCells:
    """Return cells in a unit that makes the stripes as large as shadows in the log."""
    steps = (means[:, 4:] - means[:, :-4])[(weights[:, 4:] * weights[:, :-4]) > 0]
    unit = _UNIT * float(np.median(abs(steps[::7]))) if steps.size else 0
    unit = unit or float(abs(means).mean()) or 1
    return BandCells(means / np.float32(unit), weights, unit)


def _transposed(image: np.ndarray) -> np.ndarray:
    result = np.empty(image.shape[::-1], image.dtype)
    for start in range(0, len(image), 64):  # Strips stay in the cache.
        result[:, start : start + 64] = image[start : start + 64].T
    return result


@kernel
def _resample(source: np.ndarray, start: float, step: float, out: np.ndarray) -> None:
    """Read `source` from ``1 + start`` on, with Catmull-Rom interpolation."""
    done = 0
    while done < len(out):  # In runs whose pixels are consecutive, which vectorise.
        place = max(start + step * done, 0.0)
        whole, t = int(place), place - int(place)
        room = (1 - t) / (step - 1) if step > 1 else t / max(1 - step, 1e-12) + 1e-9
        count = len(out) - done if step == 1 else min(int(room) + 1, len(out) - done)
        part, run = source[whole:], out[done : done + count]
        done += count
        if step == 1 and t == 0:  # No neighbour is read, as it may have no data.
            for x in range(count):
                run[x] = part[x + 1]
            continue
        for x in range(count):
            u, half = (
                np.float32(t) + np.float32(step - 1) * np.float32(x),
                np.float32(0.5),
            )
            a, b, c, d = part[x], part[x + 1], part[x + 2], part[x + 3]
            bend = (b - c) + half * (c - a)
            twist = bend + (b - c) + half * (d - b)
            run[x] = b + u * (half * (c - a) + u * (u * twist - bend - twist))


@kernel
def _pool(
    first: int,
    last: int,
    image: np.ndarray,
    rows: np.ndarray,
    total: np.ndarray,
    count: np.ndarray,
) -> None:
    column_count, width = total.shape[1], image.shape[1]
    padded, row = np.empty(width + 6, np.float32), np.empty(column_count, np.float32)
    for y in range(first * ROWS, min(last * ROWS, len(image))):
        start, step = rows[y, 0], rows[y, 1]
        for x in range(width):
            padded[x + 1] = image[y, x]
        padded[0] = padded[1]
        padded[width + 1 :] = padded[width]
        left = int(np.ceil(-start / step))
        inside = row[: int(np.floor((width - 1 - start) / step)) + 1 - left]
        _resample(padded, start + step * left, step, inside)
        cut = column_count - left % column_count
        for values, at in ((inside[:cut], left % column_count), (inside[cut:], 0)):
            sums, counts = total[y // ROWS, at:], count[y // ROWS, at:]
            for x in range(len(values)):
                known = abs(values[x]) < np.inf
                sums[x] += values[x] if known else np.float32(0)
                counts[x] += np.float32(known)


@kernel
def _spread(
    first: int, last: int, cells: np.ndarray, rows: np.ndarray, image: np.ndarray
) -> None:
    bands, column_count = cells.shape
    unrolled = np.empty(column_count, np.float32)
    for y in range(first, last):
        place = min(max((y + 0.5) / ROWS - 0.5, 0.0), bands - 1.0)
        share, start = np.float32(place - int(place)), -rows[y, 0] / rows[y, 1]
        left = int(np.floor(start)) - 1
        cut = column_count - left % column_count
        for part, at in ((unrolled[:cut], left % column_count), (unrolled[cut:], 0)):
            above = cells[int(place), at:]
            below = cells[min(int(place) + 1, bands - 1), at:]
            for x in range(len(part)):
                part[x] = above[x] + share * (below[x] - above[x])
        _resample(unrolled, start - left - 1, 1 / rows[y, 1], image[y])
