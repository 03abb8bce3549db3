"""A grid along stripes that bend, or fan out widely.

Each row of the upright plane is resampled so that every stripe lies in one column. That
copy only serves to find the light, which is then carried back.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from napari_aniso_osmosis.numerics.jit import kernel

from .bands import ROWS, BandCells, Bands

_COLUMNS = 8  # between the stripes that are traced


@dataclass(frozen=True, eq=False)
class BentBands:
    """Stripes near a `main` direction, whose slopes are known at a grid of places.

    Attributes
    ----------
    places : two arrays
        The grid's rows and columns, on the upright plane.
    field : (row, column) array
        The columns by which a stripe moves with each row.
    """

    main: Bands
    places: tuple[np.ndarray, np.ndarray]
    field: np.ndarray

    def slopes(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the field at any points. It goes on straight for one step beyond."""
        inside = [
            np.clip(at, along[0], along[-1])
            for at, along in zip((rows, columns), self.places, strict=True)
        ]
        slopes = self._spline.ev(*inside)
        for axis, (at, near) in enumerate(zip((rows, columns), inside, strict=True)):
            reach = self.places[axis][1] - self.places[axis][0]
            rise = self._spline.ev(*inside, dx=1 - axis, dy=axis)
            slopes += rise * np.clip(at - near, -reach, reach)
        return slopes

    def angles(self) -> tuple[float, float]:
        """Return the middle of the stripes' angles, and their range, in degrees."""
        ends = np.arctan([self.field.min(), self.field.max()])
        middle = replace(self.main, slope=float(np.tan(ends.mean())))
        return middle.angle, float(np.degrees(np.ptp(ends)))

    def straightened(self, light: np.ndarray) -> np.ndarray:
        """Return the upright copy of a plane, NaN where it shows none of that."""
        straight = np.empty(self._straight.space, np.float32)
        _resample_rows(self.main.stood_up(light), self.traces, straight)
        return straight

    def cells(self, light: np.ndarray, *, added: bool = False) -> BandCells:
        """Pool a plane less its offset."""
        return self._straight.cells(self.straightened(light), added=added)

    def joined(self) -> np.ndarray:
        """Return which cells go on in the next band."""
        return self._straight.joined()

    def spread(self, cells: np.ndarray) -> np.ndarray:
        """Interpolate the cells at the plane's pixels."""
        width, traces = self.main.upright[1], self.traces
        columns = np.arange(0, width + 2 * _COLUMNS, _COLUMNS)
        own = _COLUMNS * np.arange(traces.shape[1])
        back = np.array([np.interp(columns, row, own) for row in traces])
        image = np.empty(self.main.upright, np.float32)
        _resample_rows(self._straight.spread(cells), back, image)
        return self.main.stood_up(np.nan_to_num(image, copy=False))

    @cached_property
    def traces(self) -> np.ndarray:
        """The column of every eighth stripe, at every eighth row.

        They are traced from the middle row, by the midpoint rule.
        """
        height, width = self.main.upright
        count, margin = (
            height // ROWS + 2,
            abs(self.field).max() * height / 2 + _COLUMNS,
        )
        traces = np.empty((count, int((width + 2 * margin) / _COLUMNS) + 2))
        traces[count // 2] = _COLUMNS * np.arange(traces.shape[1]) - round(margin)
        for way, end in ((1, count - 1), (-1, 0)):
            for at in range(count // 2, end, way):
                rows, step = np.full(traces.shape[1], ROWS * at), way * ROWS
                halfway = traces[at] + step / 2 * self.slopes(rows, traces[at])
                traces[at + way] = traces[at] + step * self.slopes(
                    rows + step / 2, halfway
                )
        return np.maximum.accumulate(traces, axis=1)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import RectBivariateSpline  # Slow to import.

        return RectBivariateSpline(*self.places, self.field)

    @cached_property
    def _straight(self) -> Bands:
        width = _COLUMNS * (self.traces.shape[1] - 1)
        return Bands((self.main.upright[0], width), False, 0)


@kernel
def _resample_rows(image: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """Read each row at columns that are given for every eighth pixel, cubically."""
    last = image.shape[1] - 1
    for y in range(len(out)):
        row, i, down = image[y], y // ROWS, y % ROWS / ROWS
        coarse = columns[i] + down * (columns[i + 1] - columns[i])
        for x in range(out.shape[1]):
            j = x // _COLUMNS
            place = coarse[j] + x % _COLUMNS / _COLUMNS * (coarse[j + 1] - coarse[j])
            if not 0 <= place <= last:
                out[y, x] = np.nan
                continue
            at = int(place)
            a, b, u = row[max(at - 1, 0)], row[at], place - at
            c, d = row[min(at + 1, last)], row[min(at + 2, last)]
            bend = (b - c) + (c - a) / 2
            twist = bend + (b - c) + (d - b) / 2
            out[y, x] = b + u * ((c - a) / 2 + u * (u * twist - bend - twist))
