"""Keep what has been read or solved, as far as a budget of memory goes."""

from collections.abc import Hashable
from functools import partial
from itertools import product
from typing import Any
from uuid import uuid4

import numpy as np

from .arrays import Array


class Kept(dict[Hashable, Any]):
    """Values by their keys, until they take `room` bytes. It pickles as empty.

    Later ones are not kept: to push out the first would only help a reader that turns
    back, and ours start again from the beginning.
    """

    def __init__(self, room: int) -> None:
        self.room = room

    def keep(self, key: Hashable, value: Any, size: int) -> None:
        """Keep a value of so many bytes, if there is room."""
        if size <= self.room and key not in self:
            self[key], self.room = value, self.room - size

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, (0,)


def remembering(array: Array, kept: Kept) -> Array:
    """Return a Dask array that takes chunks from `kept`, and adds those it reads."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name = f"kept-{uuid4().hex}"
    graph: dict[Any, Any] = {
        (name, *index): kept[index]
        if index in kept
        else (partial(_keep_chunk, kept, index), (array.name, *index))
        for index in product(*map(range, array.numblocks))
    }
    layers = HighLevelGraph.from_collections(name, graph, [array])
    return da.Array(
        layers, name, array.chunks, meta=np.empty((0,) * array.ndim, array.dtype)
    )


def _keep_chunk(kept: Kept, index: tuple[int, ...], chunk: Any) -> Any:
    chunk = np.asanyarray(chunk)
    kept.keep(index, chunk, chunk.nbytes)
    return chunk
