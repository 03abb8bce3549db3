"""Share work among the cores, and stop it on request."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from threading import Event, Lock
from typing import Any, TypeVar

from .blas import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many elements, waking a thread costs more than it saves.
_SMALLEST_SHARE = 100_000
_LARGEST_SHARE = 1_000_000

LIMIT = "ANISO_OSMOSIS_THREADS"
"""The environment variable that limits the threads."""

_helpers: ContextVar[set[Future[Any]] | None] = ContextVar("helpers", default=None)
_is_alone = ContextVar("is_alone", default=False)
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)


class Cancelled(Exception):
    """The work was stopped on request."""


def thread_limit() -> int | None:
    """Return the most threads that the user or a cluster's job allows, if any."""
    if own := os.environ.get(LIMIT):
        if not own.isdecimal() or int(own) < 1:
            raise ValueError(f"Set {LIMIT} to a whole number from 1, not {own!r}.")
        return int(own)
    usual = os.environ.get("OMP_NUM_THREADS", "")
    return int(usual) if usual.isdecimal() and int(usual) else None


def core_count() -> int:
    """Return the number of cores that this process may use."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return min(cores, thread_limit() or cores)


def dask_options() -> dict[str, Any]:
    """Return the keywords that hold Dask's own threads to the limit."""
    return {"num_workers": core_count()} if thread_limit() else {}


class _SharedPool:
    """The process's one pool of helper threads, which lasts while anyone uses it."""

    def __init__(self) -> None:
        self._lock, self._users = Lock(), 0
        self._held = ExitStack()
        self.executor: ThreadPoolExecutor

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._held.enter_context(one_blas_thread())
                self.executor = self._held.enter_context(
                    ThreadPoolExecutor(core_count() + 1, "aniso-osmosis")
                )
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._held.close()


_pool = _SharedPool()


@contextmanager
def _holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def all_cores() -> Iterator[None]:
    """Lend helper threads to the enclosed work. No help outlives the block."""
    if _helpers.get() is not None or _is_alone.get():
        yield
        return
    helpers: set[Future[Any]] = set()
    with _pool, _holding(_helpers, helpers):
        try:
            yield
        finally:
            wait([helper for helper in helpers if not helper.cancel()])


def _may_share() -> bool:
    return _helpers.get() is not None and not _is_alone.get() and thread_limit() != 1


def _alone(function: Callable[[], Result]) -> Result:
    """Call a function while the cores are taken, so that it asks for no helpers."""
    with _holding(_is_alone, True):
        return function()


def _helper(function: Callable[[], Result]) -> Callable[[], Result]:
    """Start a function on the pool. Return the call that waits for it, or makes it."""
    future = _pool.executor.submit(copy_context().run, _alone, function)
    helpers = _helpers.get()
    assert helpers is not None
    helpers.add(future)

    def result() -> Result:
        try:
            return function() if future.cancel() else future.result()
        finally:
            if future.done():
                helpers.discard(future)

    return result


@contextmanager
def stoppable(stop: Event) -> Iterator[None]:
    """Make the enclosed work raise `Cancelled` soon after `stop` is set."""
    with _holding(_stop, stop):
        checkpoint()
        yield


def checkpoint() -> None:
    """Raise `Cancelled` if a stop was requested."""
    stop = _stop.get()
    if stop is not None and stop.is_set():
        raise Cancelled


def each(
    function: Callable[[Item], Result], items: Sequence[Item], *, spare: int = 0
) -> list[Result]:
    """Map `function` over `items` on all cores and `spare` threads more."""
    results: dict[int, Result] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        for index in waiting:
            checkpoint()
            results[index] = function(items[index])

    threads = min(core_count() + spare, len(items), thread_limit() or len(items))
    if threads < 2 or not _may_share():
        work()
    else:
        helpers = [_helper(work) for _ in range(threads - 1)]
        _alone(work)
        for finish in helpers:
            finish()
    return [results[index] for index in range(len(items))]


def meanwhile(function: Callable[[], Result]) -> Callable[[], Result]:
    """Start `function` on a spare thread, if any. Return the call for its result."""
    return _helper(function) if _may_share() and core_count() > 1 else function


def split(
    function: Callable[..., Result], start: int, stop: int, *args: Any, cost: int = 1
) -> list[Result]:
    """Call ``function(first, last, *args)`` on shares of ``range(start, stop)``.

    `cost` is the number of elements behind one index. The shares do not depend on
    the number of cores, so neither do the results.
    """
    count = stop - start
    work = count * cost
    if work < 2 * _SMALLEST_SHARE:
        return [function(start, stop, *args)]
    shares = 2 * max(min(work // (2 * _SMALLEST_SHARE), 4), work // _LARGEST_SHARE)
    shares = min(shares, count)
    cuts = [start + count * share // shares for share in range(shares + 1)]
    return each(lambda at: function(cuts[at], cuts[at + 1], *args), range(shares))
