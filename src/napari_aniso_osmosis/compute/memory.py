"""Refuse a solve that cannot fit in memory, before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil


def available() -> int:
    """Return the bytes that can be had, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limit = int(Path("/sys/fs/cgroup", name).read_text())
            free = min(free, limit - psutil.Process().memory_info().rss)
    return free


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
