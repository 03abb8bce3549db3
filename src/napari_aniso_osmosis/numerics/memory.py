"""Refuse a solve that cannot fit in memory, before it starts."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def available() -> int:
    """Return the bytes that can be had, within the limits of a job or a container."""
    process = psutil.Process()
    used, room = process.memory_info(), [psutil.virtual_memory().available]
    room += [limit - used.rss for limit in _group_limits()]
    if hasattr(process, "rlimit"):  # ulimit -v and -d, where they are enforced
        for kind, taken in (
            (psutil.RLIMIT_AS, used.vms),
            (psutil.RLIMIT_DATA, used.data),
        ):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(int(min(room)), 0)


def _group_limits() -> Iterator[int]:
    """Yield the limits of this process's control group, and of those around it."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers:
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # It may be missing, or say "max".
                    yield int((_GROUPS / controllers / group / name).read_text())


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
