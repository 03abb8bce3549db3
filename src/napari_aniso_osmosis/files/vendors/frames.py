"""An array that is read frame by frame, through a library that is not thread-safe."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np


class SharedFile:
    """Lets one thread at a time read a file, which is open while this object lives.

    No thread can close it under another. A copy in another process opens its own.
    """

    def __init__(self, path: Path, open_file: Callable[[Path], Any]) -> None:
        self._path, self._open_file = path.resolve(), open_file
        self._file: Any = None
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFile, (self._path, self._open_file)

    def read(self, reader: Callable[[Any, Any], np.ndarray], key: Any) -> np.ndarray:
        """Return a copy of ``reader(file, key)``, which may be a view of the file."""
        with self._lock:
            if self._file is None:
                self._file = self._open_file(self._path)
                if hasattr(self._file, "close"):
                    weakref.finalize(self, self._file.close)
            return np.array(reader(self._file, key))


@dataclass(frozen=True)
class FrameArray:
    """`keys` holds what `reader` needs to find each frame, or None for a blank one."""

    file: SharedFile
    reader: Callable[[Any, Any], np.ndarray]
    keys: np.ndarray
    frame_shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes of the keys, and then those of a frame."""
        return *self.keys.shape, *self.frame_shape

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        """One frame."""
        return *[1] * self.keys.ndim, *self.frame_shape

    def __getitem__(self, box: Any) -> np.ndarray:
        box = () if box is ... else np.index_exp[box]
        outer, inner = box[: self.keys.ndim], box[self.keys.ndim :]
        keys = self.keys[*outer, ...]
        part_shape = np.broadcast_to(0, self.frame_shape)[inner].shape
        values = np.zeros((*keys.shape, *part_shape), self.dtype)
        for index in product(*map(range, keys.shape)):
            if keys[index] is not None:
                frame = self.file.read(self.reader, keys[index])
                values[index] = frame.reshape(self.frame_shape)[inner]
        return values
