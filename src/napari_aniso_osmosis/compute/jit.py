"""Compile kernels with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# No parallel=True: Numba's fallback threading layer aborts the process when two
# threads enter it. Kernels release the GIL, and `threads.split` shares them out.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


class _Compilations(event.Listener):
    """Counts the compilations under way. Numba's lock keeps them on one thread."""

    running = 0

    def on_start(self, _: event.Event) -> None:
        self.running += 1

    def on_end(self, _: event.Event) -> None:
        self.running -= 1


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def is_compiling() -> bool:
    """Whether Numba is compiling now, on any thread."""
    return _compilations.running > 0


def _compile(function: Function, fastmath: set[str]) -> Function:
    try:
        compiled = numba.njit(cache=True, fastmath=fastmath, **_OPTIONS)(function)
    except RuntimeError:  # Numba found no writable cache folder.
        compiled = numba.njit(fastmath=fastmath, **_OPTIONS)(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, keeping the order of floating-point operations."""
    return _compile(function, {"contract"})


def reduction(function: Function) -> Function:
    """Compile on first use, and let sums be reordered so that they vectorise."""
    return _compile(function, {"contract", "reassoc", "nsz"})
