"""Refuse a solve that cannot fit in memory, before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

from ..solvers.krylov import BASIS_SIZE

# Peak bytes, rounded up from what the speed benchmark measures.
_SOLVER_PER_PIXEL = 100
_CHANNEL_PER_PIXEL = 20
_EVOLUTION_PER_PIXEL = 4 * BASIS_SIZE + 40
_PER_BAND_PIXEL = {2: 900, 3: 1800}


def available() -> int:
    """Return the bytes that can be had, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = int(Path("/sys/fs/cgroup", name).read_text())
            free = min(free, limit - psutil.Process().memory_info().rss)
    return free


def to_solve(pixels: int, channels: int) -> int:
    """Estimate the bytes to solve a window's channels one after another."""
    return pixels * (_SOLVER_PER_PIXEL + _CHANNEL_PER_PIXEL * channels)


def to_evolve(pixels: int, channels: int) -> int:
    """Estimate the bytes to keep all of a window's channels evolving."""
    return channels * (to_solve(pixels, 1) + pixels * _EVOLUTION_PER_PIXEL)


def for_band(pixels: int, ndim: int) -> int:
    """Estimate the bytes that the band's stencils add."""
    return pixels * _PER_BAND_PIXEL[ndim]


def is_plentiful(needed: int) -> bool:
    """Whether `needed` bytes leave most of the memory free."""
    return 3 * needed < available()


def require(needed: int, task: str, remedy: str) -> None:
    """Raise `MemoryError` unless `needed` bytes are available."""
    if needed > (free := available()):
        raise MemoryError(
            f"{task} needs about {needed / 1e9:.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB is available. {remedy}"
        )
