"""Peak memory, each case in a process of its own. It needs Linux."""

import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import dask.array as da
import numpy as np

from napari_aniso_osmosis import level_mosaic, remove_shadow

from ..cases import sheets, speed_case, texture
from ..scores import print_table


def main() -> None:
    """Print the table."""
    print_table(
        ["What", "Peak memory"],
        (_alone(case) for case in (_volume, _huge_plane, _small_slide, _slide)),
    )


def _alone(case: Callable[[], tuple[str, ...]]) -> tuple[str, ...]:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(case).result()


def _bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", status)[0])


def _volume() -> tuple[str, ...]:
    case, start = sheets((128, 256, 256)), perf_counter()
    remove_shadow(case.image, case.boundary, spatial_ndim=3)
    return "128 × 256 × 256 volume, whole process", _peak(start)


def _huge_plane() -> tuple[str, ...]:
    case, box = speed_case(1852), np.s_[9000:10852, 20000:21852]
    image = da.full((32768, 32768), 100, dtype=np.uint16, chunks=2048)
    boundary = da.zeros(image.shape, dtype=bool, chunks=2048)
    image[box], boundary[box] = case.image.astype(np.uint16), case.boundary
    start = perf_counter()
    remove_shadow(image, boundary).mean().compute()
    what = "32768² uint16 in Dask, shadow 1000 across, all chunks computed"
    return what, _peak(start)


def _slide(tiles: int = 24) -> tuple[str, ...]:
    side, rng = 1024, np.random.default_rng(0)
    pattern = texture((3 * side + 211, 3 * side + 211)) ** 0.5 * 300
    across = np.linspace(-1, 1, side, dtype=np.float32)
    flat = (1 + 0.2 * np.add.outer((across - 0.2) ** 2, (across + 0.1) ** 2)) ** -2
    gains = rng.lognormal(0, 0.1, (tiles, tiles)).astype(np.float32)

    def specimen(block_id: tuple[int, ...]) -> np.ndarray:
        # Mirrored at its ends, so that it goes on across the seams.
        period = 2 * len(pattern)
        places = ((at * side + np.arange(side)) % period for at in block_id)
        rows, columns = (np.minimum(it, period - 1 - it) for it in places)
        return pattern[rows][:, columns]

    def recorded(block_id: tuple[int, ...]) -> np.ndarray:
        return (specimen(block_id) * flat * gains[block_id]).astype(np.uint16)

    chunks = ((side,) * tiles,) * 2
    image = da.map_blocks(recorded, chunks=chunks, meta=np.empty((0, 0), np.uint16))
    truth = da.map_blocks(specimen, chunks=chunks, meta=np.empty((0, 0), np.float32))
    start, result = perf_counter(), level_mosaic(image)
    pairs = (result, result), (result, truth), (truth, truth)
    own, shared, true = da.compute(*((a * b).sum(dtype=float) for a, b in pairs))
    error = np.sqrt(1 - shared**2 / (own * true))
    what = (
        f"{side * tiles}² uint16 slide in Dask, all chunks computed, {error:.1%} wrong"
    )
    return what, _peak(start)


def _small_slide() -> tuple[str, ...]:
    return _slide(12)


def _peak(start: float) -> str:
    return f"{_bytes('VmHWM') / 1e9:.2f} GB, in {perf_counter() - start:.1f} s"
