"""Silence a library's warnings on this thread, and on no other.

`warnings.catch_warnings` changes the filters of the whole process, so it would swallow
the warnings of other plugins' threads.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Lock
from typing import Any

_is_quiet = ContextVar("is_quiet", default=False)
_lock, _users = Lock(), 0


class _MatchesWhileQuiet(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return _is_quiet.get()


class _Silenced(Warning, metaclass=_MatchesWhileQuiet):
    """A filter for this category matches any warning of a quiet thread."""


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Ignore the warnings of the enclosed work."""
    global _users
    with _lock:
        _users += 1
        warnings.simplefilter("ignore", _Silenced)
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
        with _lock, suppress(ValueError):  # Someone may have reset the filters.
            _users -= 1
            if not _users:
                filters: Any = warnings.filters
                filters.remove(("ignore", None, _Silenced, None, 0))
