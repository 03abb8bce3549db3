"""Let long work say how far it is, to whoever started it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], object]
"""Takes what is being done, and the share of that which is done."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Hear the progress of the enclosed work, on any of its threads."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tell_progress(doing: str, share: float) -> None:
    """Tell the listener, if there is one."""
    if listener := _listener.get():
        listener(doing, share)
