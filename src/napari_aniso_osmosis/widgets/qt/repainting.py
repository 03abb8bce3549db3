"""Notice when the user has changed a mask."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication

_SETTLING_MS = 120


class RepaintWatcher:
    """Calls `on_change` after a stroke or an undo, while `enabled`."""

    def __init__(self, parent: QObject, on_change: Callable[[], None]) -> None:
        self.enabled = False
        self._on_change = on_change
        self._layer: Layer | None = None
        self._seen: int | None = None
        self._timer = QTimer(parent)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._compare)

    def follow(self, layer: Layer | None, *, enabled: bool) -> None:
        """Watch this layer, as it is now, instead of the one before."""
        for emitter, callback in self._connections():
            emitter.disconnect(callback)
        self._layer, self.enabled = layer, enabled
        for emitter, callback in self._connections():
            emitter.connect(callback)
        self._seen = self._fingerprint()

    def _connections(self) -> list[tuple[Any, Callable[[], None]]]:
        if self._layer is None:
            return []
        events = self._layer.events
        # Undo emits only set_data, and so does a slider. The fingerprint tells which.
        pairs = [(events.data, self._edited), (events.set_data, self._schedule)]
        if isinstance(self._layer, Labels):
            pairs.append((events.paint, self._edited))
        return pairs

    def _edited(self) -> None:
        self._seen = -1
        self._schedule()

    def _schedule(self) -> None:
        if self.enabled:
            self._timer.start(_SETTLING_MS)

    def _compare(self) -> None:
        if QApplication.mouseButtons() != Qt.MouseButton.NoButton:
            self._schedule()
        elif self.enabled and (now := self._fingerprint()) != self._seen:
            self._seen = now
            self._on_change()

    def _fingerprint(self) -> int | None:
        watched = self.enabled and self._layer is not None
        return fingerprint(self._layer) if watched else None


def fingerprint(layer: Layer) -> int:
    """Return a number that changes when a layer is painted on."""
    if isinstance(layer.data, np.ndarray):
        return zlib.crc32(np.ascontiguousarray(layer.data).data)
    # An array on disk is too slow to read, so count the steps that can be undone.
    return len(getattr(layer, "_undo_history", ()))
