"""The command as a process: its threads, and an orderly end when it is asked for."""

import os
import signal
import threading
from argparse import ArgumentTypeError
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from napari_aniso_osmosis.numerics.threads import LIMIT, dask_options, stoppable

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU"  # Windows lacks the last two.


class Signalled(KeyboardInterrupt):
    """Unwinds like Ctrl+C, so that drafts are removed."""

    def __init__(self, number: int) -> None:
        self.status = 128 + number


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise `Signalled` on the first request to end, and stop the helper threads."""
    stop = threading.Event()

    def end(number: int, _: object) -> None:
        # Schedulers repeat a signal, which must not cut the clearing up short.
        if not stop.is_set() or number == signal.SIGINT:
            stop.set()
            raise Signalled(number)

    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    before = {
        number: signal.signal(number, end)
        for number in numbers
        if threading.current_thread() is threading.main_thread()
        and signal.getsignal(number) not in (signal.SIG_IGN, None)  # as under nohup
    }
    try:
        with stoppable(stop):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def thread_count(text: str) -> int:
    """Read the value of ``--threads``."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"give a whole number from 1, not {text!r}")
    return int(text)


@contextmanager
def limited_to(count: int | None) -> Iterator[None]:
    """Hold our threads and Dask's to `count`, or else to the environment's limit."""
    with ExitStack() as undo:
        if count:
            if (before := os.environ.get(LIMIT)) is None:
                undo.callback(os.environ.pop, LIMIT)
            else:
                undo.callback(os.environ.update, {LIMIT: before})
            os.environ[LIMIT] = str(count)
        if options := dask_options():
            import dask

            undo.enter_context(dask.config.set(options))
        yield
