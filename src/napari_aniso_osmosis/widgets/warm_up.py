"""Get the kernels ready while the user is still painting."""

import atexit
import logging
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from threading import Event, Thread

from napari_aniso_osmosis.core.correction import Correction, Rehearsal
from napari_aniso_osmosis.numerics.jit import NotCached, cached_only
from napari_aniso_osmosis.numerics.processes import start_python
from napari_aniso_osmosis.numerics.threads import (
    Cancelled,
    checkpoint,
    core_count,
    stoppable,
)
from napari_aniso_osmosis.pipeline.chain import rehearse

_GLANCE = 0.05  # seconds between two looks at whether to stop


class WarmUp:
    """Loads the kernels of some rehearsals on a thread.

    Compiling there would hold the interpreter's lock, and make the brush stutter. So
    other processes compile what is missing into Numba's cache. A run waits only for the
    first rehearsal, with which the second helps. The rest follow in the background.
    """

    def __init__(self, parts: Sequence[Rehearsal]) -> None:
        self.compiling = False
        self._parts, self._stop = parts, Event()
        self._thread = Thread(target=self._work, name="warm-up", daemon=True)
        self._thread.start()
        atexit.register(self._end)

    def wait(self) -> None:
        """Return once nothing is compiling, unless the caller's work is cancelled."""
        while self.compiling:
            checkpoint()
            self._thread.join(_GLANCE)

    def _work(self) -> None:
        try:
            with stoppable(self._stop):
                self._load()
        except Cancelled:
            pass
        except Exception:  # The run will compile for itself, and report any fault.
            logger = logging.getLogger("napari_aniso_osmosis")
            logger.debug("The warm-up failed.", exc_info=True)

    def _load(self) -> None:
        first, later = self._parts[:2], self._parts[2:]
        if not _loads(first[0]):
            self.compiling = True
            try:
                with suppress(OSError):
                    _compile_elsewhere(first[: core_count()])
            finally:
                self.compiling = False
            rehearse(first[0])
        for part in later:
            if not _loads(part):
                with suppress(OSError):
                    _compile_elsewhere([part])
                rehearse(part)

    def _end(self) -> None:
        # Python must not shut down under a thread that is inside LLVM.
        self._stop.set()
        self._thread.join()


_STARTED: dict[Correction, WarmUp] = {}


def warm_up(kind: Correction) -> WarmUp:
    """Return the warm-up for a kind of correction, which starts on the first call."""
    if kind not in _STARTED:
        _STARTED[kind] = WarmUp(kind.rehearsals)
    return _STARTED[kind]


def _loads(part: Rehearsal) -> bool:
    """Load a rehearsal's kernels, and return whether the cache had them all."""
    try:
        with cached_only():
            rehearse(part)
    except NotCached:
        return False
    return True


def _compile_elsewhere(parts: Sequence[Rehearsal]) -> None:
    with ExitStack() as stack:
        processes = []
        for part in parts:
            code = (
                f"from {rehearse.__module__} import rehearse; "
                f"from {part.__module__} import {part.__name__} as part; rehearse(part)"
            )
            processes.append(process := stack.enter_context(start_python(code)))
            stack.callback(process.kill)
        while processes[0].poll() is None:
            checkpoint()
            with suppress(subprocess.TimeoutExpired):
                processes[0].wait(_GLANCE)
