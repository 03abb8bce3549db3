"""Compile kernels with Numba."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No parallel=True: Numba's fallback threading layer aborts the process when two
# threads enter it. Kernels release the GIL, and `threads.split` shares them out.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_NOTICE = "Compiling for this computer. That takes some seconds, and happens only once."


class _Compilations(event.Listener):
    """Counts our compilations under way. Numba's lock keeps them on one thread."""

    running, has_told = 0, False

    def on_start(self, started: event.Event) -> None:
        self.running += _is_ours(started)
        if self.running and not self.has_told:
            self.has_told = True
            with suppress(
                AttributeError, OSError, ValueError
            ):  # There may be no stderr.
                if sys.stderr.isatty():
                    print(_NOTICE, file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        self.running -= _is_ours(ended)


def _is_ours(compilation: event.Event) -> bool:
    function = getattr(compilation.data.get("dispatcher"), "py_func", None)
    module = getattr(function, "__module__", None) or ""
    return module.partition(".")[0] == __name__.partition(".")[0]


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def is_compiling() -> bool:
    """Whether Numba is compiling one of our kernels now, on any thread."""
    return _compilations.running > 0


class NotCached(Exception):
    """A kernel would have to be compiled, within `cached_only`."""


_may_compile = ContextVar("may_compile", default=True)


@contextmanager
def cached_only() -> Iterator[None]:
    """Make the enclosed work raise `NotCached` where it would add to the cache."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


class _OptionalCache(FunctionCache):
    """A cache that only saves time: a full disk or a damaged file stops nothing."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            code = super().load_overload(sig, target_context)
        except Exception:  # Unpickling half a file can raise anything.
            self._drop_index()
            code = None
        if code is None and not _may_compile.get():
            raise NotCached
        return code

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now name an older kernel's code.
            self._drop_index()

    def _drop_index(self) -> None:
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)


def _compile(function: Function, fastmath: set[str]) -> Function:
    compiled: Any = numba.njit(fastmath=fastmath, **_OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no writable cache folder.
        compiled._cache = _OptionalCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, keeping the order of floating-point operations."""
    return _compile(function, {"contract"})


def reduction(function: Function) -> Function:
    """Compile on first use, and let sums be reordered so that they vectorise."""
    return _compile(function, {"contract", "reassoc", "nsz"})
