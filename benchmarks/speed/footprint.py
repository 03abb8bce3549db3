"""Peak memory, each case in a process of its own. It needs Linux."""

import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter

import dask
import dask.array as da
import numpy as np
from dask.diagnostics import ProgressBar

from napari_aniso_osmosis import (
    estimate_flat_field,
    flatten_field,
    level_mosaic,
    remove_shadow,
)
from napari_aniso_osmosis.samples.simulation import frame_light

from ..cases import sheets, speed_case, texture
from ..scores import print_table


def main() -> None:
    """Print the table."""
    print_table(
        ["What", "Peak memory"],
        (
            _alone(case)
            for case in (_volume, _huge_plane, _small_slide, _slide, _plate, _cluster)
        ),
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


def _lazy_frames(count: int) -> tuple[da.Array, np.ndarray]:
    """Return frames of 2048² that are made when they are read, and their light."""
    side = 2048
    light = frame_light((side, side), np.random.default_rng(0)).astype(np.float32)
    specimen = (texture((2 * side, 2 * side)) ** 0.5 * 300).astype(np.uint16)

    def frame(specimen: np.ndarray, light: np.ndarray, at: int) -> np.ndarray:
        top, left = np.random.default_rng(at).integers(side, size=2)
        return (specimen[top:, left:][:side, :side] * light).astype(np.uint16)

    shared = dask.delayed(specimen), dask.delayed(light)
    frames = (dask.delayed(frame)(*shared, at) for at in range(count))
    return da.stack(
        [da.from_delayed(it, light.shape, np.uint16) for it in frames]
    ), light


def _plate() -> tuple[str, ...]:
    (frames, light), start = _lazy_frames(2000), perf_counter()
    with ProgressBar(minimum=5, out=sys.stderr):
        field = estimate_flat_field(frames)
        flatten_field(frames, field).mean().compute()
    error = np.log(field.flat / light).std()
    what = f"2000 uint16 frames of 2048² in Dask, all flattened, {error:.1%} wrong"
    return what, _peak(start)


def _cluster() -> tuple[str, ...]:
    from dask.distributed import Client

    def sums() -> np.ndarray:
        pixels = flatten_field(frames).map_blocks(
            np.ndarray.view, np.uint32, dtype="u4"
        )
        return pixels.sum(axis=(1, 2)).compute()

    frames = _lazy_frames(2000)[0]
    alone, start = sums(), perf_counter()
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        same = np.count_nonzero(sums() == alone)
    what = f"The same on a local cluster, where {same} frames have the same checksum"
    return what, _peak(start)


def _small_slide() -> tuple[str, ...]:
    return _slide(12)


def _peak(start: float) -> str:
    return f"{_bytes('VmHWM') / 1e9:.2f} GB, in {perf_counter() - start:.1f} s"
