"""End in good order when the system or a cluster's scheduler asks to."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from napari_aniso_osmosis.numerics.threads import stoppable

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
