"""Reduce a plane to the means of small cells, and say how noisy it is."""

import numpy as np

from napari_aniso_osmosis.numerics import cells
from napari_aniso_osmosis.numerics.jit import kernel

_LEAST_DATA = 0.7  # the share of a cell that needs data: less lets a canvas's rim in
_NOISE_SAMPLE = 16_000  # squares of four pixels: accuracy against time
_BLANK_CELLS = 32**2  # into which a plane is cut, to see whether it shows anything
# Noise alone makes the cells differ by 1 in these units. A camera's own row and column
# patterns add a little.
_BLANK_SPREAD = 1.5


def cell_means(values: np.ndarray, height: int, width: int) -> np.ndarray:
    """Return the means of cells over the last two axes, NaN where data is scarce.

    The cells at the far ends may be smaller.
    """
    planes = np.ascontiguousarray(values, np.float32).reshape(-1, *values.shape[-2:])
    shape = -(-planes.shape[1] // height), -(-planes.shape[2] // width)
    means = np.empty((len(planes), *shape), np.float32)
    _fill_means(np.require(planes, requirements="W"), height, width, means)
    return means.reshape(*values.shape[:-2], *shape)


def cell_medians(values: np.ndarray, side: int) -> np.ndarray:
    """Return the medians of the data in square cells of (plane, row, column) values."""
    count, (rows, columns) = len(values), (-(-n // side) for n in values.shape[1:])
    padded = np.full((count, rows * side, columns * side), np.nan, np.float32)
    padded[:, : values.shape[1], : values.shape[2]] = values
    squares = padded.reshape(count, rows, side, columns, side).swapaxes(2, 3)
    ordered = np.sort(squares.reshape(count, rows, columns, -1))  # NaN comes last.
    known = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    middles = np.concatenate([(known - 1) // 2, known // 2], axis=-1)
    return np.take_along_axis(ordered, middles, axis=-1).mean(axis=-1)


def pixel_noise(plane: np.ndarray) -> float:
    """Return the standard deviation of a plane's noise, or 0 if it has no data.

    A square of four pixels with alternating signs cancels any smooth specimen, and
    leaves the noise (Donoho and Johnstone 1994, "Ideal spatial adaptation by wavelet
    shrinkage", doi:10.1093/biomet/81.3.425). The mean size is taken, because the median
    of whole counts is coarse.
    """
    step = max(int(np.sqrt(plane.size / _NOISE_SAMPLE)), 1)
    upper, lower = plane[:-1:step], plane[1::step]
    with np.errstate(invalid="ignore"):
        across = upper[:, :-1:step] - upper[:, 1::step]
        sizes = abs(across - lower[:, :-1:step] + lower[:, 1::step]) / 2
    sizes = sizes[np.isfinite(sizes)]
    return float(np.sqrt(np.pi / 2) * sizes.mean(dtype=float)) if sizes.size else 0.0


def is_blank(plane: np.ndarray, noise: float | None = None) -> bool:
    """Whether a plane shows nothing but noise: no specimen, and no pattern of light."""
    side = min(cells.cell_side(plane.shape, _BLANK_CELLS), *plane.shape)
    rows, columns = (length // side * side for length in plane.shape)
    means = cell_means(plane[:rows, :columns], side, side)
    means = means[np.isfinite(means)]
    if means.size < 2 or means.min() == means.max():
        return True
    noise = pixel_noise(plane) if noise is None else noise
    return bool(means.std(dtype=float) < _BLANK_SPREAD * noise / side)


def lacks_its_zero(light: np.ndarray) -> bool:
    """Whether parts of a plane lie well below 0, as no light does.

    A background was then subtracted, and a gain has no level to start from.
    """
    side = cells.cell_side(light.shape, _BLANK_CELLS)
    means = cell_means(light, side, side)
    if not (means < 0).any():
        return False
    low, high = np.nanquantile(means, [0.05, 0.95])
    return bool(low < -0.1 * (high - low) - 4 * pixel_noise(light) / side)


@kernel
def _fill_means(planes: np.ndarray, height: int, width: int, means: np.ndarray) -> None:
    columns = planes.shape[2]
    totals, counts = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for at in range(len(planes)):
        for y in range(means.shape[1]):
            band = planes[at, y * height : (y + 1) * height]
            totals[:], counts[:] = 0, 0
            for row in band:
                for x in range(columns):
                    has_data = abs(row[x]) < np.inf
                    totals[x] += row[x] if has_data else np.float32(0)
                    counts[x] += np.float32(has_data)
            for cell in range(means.shape[2]):
                start, stop = cell * width, min((cell + 1) * width, columns)
                total, count = np.float32(0), np.float32(0)
                for x in range(start, stop):
                    total += totals[np.uint64(x)]
                    count += counts[np.uint64(x)]
                enough = count >= _LEAST_DATA * len(band) * (stop - start)
                means[at, y, cell] = total / count if enough else np.nan
