"""Run a generator in a napari thread worker, with a stop that it soon obeys."""

from collections.abc import Callable, Iterator
from threading import Event
from time import monotonic
from typing import Any

from napari.qt.threading import GeneratorWorker
from qtpy.QtCore import QTimer

from napari_aniso_osmosis.numerics.progress import listening
from napari_aniso_osmosis.numerics.threads import Cancelled, checkpoint, stoppable

_SECONDS_PER_ITEM = 0.04  # at least, so that the eye can follow
_TURNS, _TURN_MS = 2, 5  # of the event loop, in which the canvas draws an item
_GLANCE = 0.05  # seconds between two looks at whether to stop


class Task:
    """Calls `on_item` with each item, and then `on_end`, both on the GUI thread.

    An item is handed on only when the viewer has had time to draw the one before, so
    a slow screen misses none. The next is worked out in the meantime.
    After `stop`, no more items arrive. `error` is what made it fail.
    """

    def __init__(
        self,
        items: Iterator[Any],
        on_item: Callable[[Any], None],
        on_end: Callable[["Task"], None],
    ) -> None:
        self.error: Exception | None = None
        self.stopped = Event()
        self._drawn = Event()
        self._drawn.set()
        self.started = monotonic()
        self.progress: tuple[str, float] | None = None  # as told since the last item
        self._callbacks: tuple[Callable[..., None], ...] = on_item, on_end
        self._worker = GeneratorWorker(self._guarded, items)
        self._worker.yielded.connect(self._deliver)
        self._worker.finished.connect(self._end)
        self._worker.start()

    def stop(self, *_: Any) -> None:
        """Ask the work to stop at its next checkpoint."""
        self.stopped.set()

    def _guarded(self, items: Iterator[Any]) -> Iterator[Any]:
        # Nothing may escape: after a RuntimeError, the worker would never finish.
        last = 0.0
        try:
            with stoppable(self.stopped), listening(self._hear):
                for item in items:
                    while not self._drawn.wait(_GLANCE):
                        checkpoint()
                    self._drawn.clear()
                    if self.stopped.wait(last + _SECONDS_PER_ITEM - monotonic()):
                        return
                    last, self.progress = monotonic(), None
                    yield item
        except Cancelled:
            pass
        except Exception as error:
            self.error = error

    def _hear(self, doing: str, share: float) -> None:
        self.progress = doing, share

    def _deliver(self, item: Any) -> None:
        if self.stopped.is_set():
            return
        try:
            self._callbacks[0](item)
        except Exception as error:
            self.error = error
            self.stop()
        self._let_draw(_TURNS)

    def _let_draw(self, turns: int) -> None:
        # Qt paints when it is idle, and a timer that is due may fire just before that.
        if turns:
            QTimer.singleShot(_TURN_MS, lambda: self._let_draw(turns - 1))
        else:
            self._drawn.set()

    def _end(self) -> None:
        # The callbacks hold the run's arrays, and Qt may hold this task for a while.
        on_end, self._callbacks = self._callbacks[1], ()
        del self._worker
        on_end(self)
