"""Let long work say how far it is, to whoever started it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import get_ident
from typing import Any

from .threads import checkpoint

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


@contextmanager
def telling_of_chunks(doing: str) -> Iterator[None]:
    """Tell how far each Dask computation of this thread is, and let it be stopped."""
    from dask.callbacks import Callback

    thread = get_ident()

    def tell(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
        if get_ident() == thread:  # Dask has one list of callbacks for all threads.
            checkpoint()
            left = len(state["waiting"]) + len(state["ready"]) + len(state["running"])
            tell_progress(doing, 1 - left / (left + len(state["finished"])))

    with Callback(posttask=tell):
        yield
