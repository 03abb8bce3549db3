"""Notice when the user has changed a mask."""

import zlib
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Labels, Layer
from qtpy.QtCore import QObject, Qt, QTimer
from qtpy.QtWidgets import QApplication

_SETTLING_MS = 120
_STROKES = 100  # that can be undone, and so must be looked at

_PAINTED: WeakKeyDictionary[Layer, list[tuple[slice, ...]]] = WeakKeyDictionary()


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
    if layer not in _PAINTED:
        _PAINTED[layer] = boxes = []
        if isinstance(layer, Labels):
            layer.events.paint.connect(lambda event: boxes.extend(_boxes(event.value)))
    # An array on disk is too slow to read whole, so read where the last strokes lie.
    checksum = len(_PAINTED[layer])
    for box in _PAINTED[layer][-_STROKES:]:
        checksum = zlib.crc32(np.ascontiguousarray(layer.data[box]).data, checksum)
    return checksum


def _boxes(edits: list[Any]) -> list[tuple[slice, ...]]:
    """Return the box of one changed pixel of a stroke, given its paint event."""
    for where, changed, *_ in edits:
        if not isinstance(where[0], slice):  # The pixels are listed, axis by axis.
            pixels = np.column_stack([np.ravel(axis) for axis in where])
        else:  # They are marked in a box, or else all of it has changed.
            corner = np.array([[cut.start or 0 for cut in where]])
            pixels = corner if changed is None else corner + np.argwhere(changed)[:1]
        if len(pixels):
            return [tuple(slice(at, at + 1) for at in pixels[0].tolist())]
    return []
