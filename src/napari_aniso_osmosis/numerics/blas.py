"""Hold BLAS to one thread while any run is at work.

Our matrices are small, and its idle threads spin on the cores that we need. Its
rounding follows the number of threads, so the limit must last until the last run ends.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)
_lock, _held, _runs = Lock(), ExitStack(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS in the enclosed work. Several threads may do so at once."""
    global _runs
    with _lock:
        if not _runs:
            # Only the thread that set a limit can lift it, and any run may be the last.
            keeper = _held.enter_context(ThreadPoolExecutor(1))
            limit = keeper.submit(_libraries().limit, limits=1, user_api="blas")
            _held.callback(keeper.submit, limit.result().restore_original_limits)
        _runs += 1
    try:
        yield
    finally:
        with _lock:
            _runs -= 1
            if not _runs:
                _held.close()
