"""Share work among the cores, and stop it on request."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from threading import Event
from typing import Any, TypeVar

from .blas import one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")

# Below this many elements, waking a thread costs more than it saves.
_SMALLEST_SHARE = 100_000
_LARGEST_SHARE = 1_000_000

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)
_stop: ContextVar[Event | None] = ContextVar("stop", default=None)


class Cancelled(Exception):
    """The work was stopped on request."""


def core_count() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def _holding(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def all_cores() -> Iterator[None]:
    """Lend helper threads to the enclosed work. None outlives the block."""
    if _pool.get() is not None:
        yield
        return
    pool = ThreadPoolExecutor(core_count() + 1, thread_name_prefix="aniso-osmosis")
    with one_blas_thread(), pool, _holding(_pool, pool):
        yield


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

    def work_alone() -> None:
        # The cores are taken, so nested calls gain nothing from more threads.
        with _holding(_pool, None):
            work()

    pool = _pool.get()
    helper_count = min(core_count() + spare, len(items)) - 1
    if pool is None or helper_count < 1:
        work()
    else:
        helpers = [
            pool.submit(copy_context().run, work_alone) for _ in range(helper_count)
        ]
        work_alone()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[index] for index in range(len(items))]


def meanwhile(function: Callable[[], Result]) -> Callable[[], Result]:
    """Start `function` on a spare thread, if any. Return the call for its result."""
    if (pool := _pool.get()) is None or core_count() < 2:
        return function

    def work_alone() -> Result:
        with _holding(_pool, None):
            return function()

    future = pool.submit(copy_context().run, work_alone)
    return lambda: function() if future.cancel() else future.result()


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
