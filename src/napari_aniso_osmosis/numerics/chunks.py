"""Patch boxes of a Dask array with one graph, at a cost in step with their number."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import accumulate, product
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from .arrays import Array, is_lazy
from .filters import Box
from .progress import tell_progress
from .threads import checkpoint, dask_options, each

_AT_ONCE = 32  # calls: more keep a cluster busy, and delay a stop


class Deferred(NamedTuple):
    """A call on boxes of arrays, to be made now or by Dask."""

    function: Callable[..., Any]
    cuts: Sequence[tuple[Array, Box]]

    def now(self) -> Any:
        """Read the boxes, and make the call."""
        return self.function(*(np.asarray(array[box]) for array, box in self.cuts))


def patched(base: Array, patches: Iterable[tuple[Box, np.ndarray | Deferred]]) -> Array:
    """Return a Dask array like `base`, with the patches in their boxes."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    name, sources = f"relit-{uuid4().hex}", {base.name: base}
    graph: dict[Any, Any] = {}
    grids = {id(base): _Grid(base)}

    def read(array: Array, box: Box) -> tuple[str]:
        key = (f"cut-{name}-{id(array)}-{box}",)
        if key not in graph and not is_lazy(array):
            graph[key] = array[box].copy()  # The caller may paint on before it is used.
        elif key not in graph:
            if id(array) not in grids:
                sources[array.name], grids[id(array)] = array, _Grid(array)
            chunks, within_chunks, within_box = zip(
                *grids[id(array)].overlaps(box), strict=True
            )
            shape = [cut.stop - cut.start for cut in box]
            places = [*zip(within_box, within_chunks, strict=True)]
            keys = [(array.name, *chunk) for chunk in chunks]
            graph[key] = (partial(_gather, places, shape, array.dtype), *keys)
        return key

    found = defaultdict(list)
    for number, (box, values) in enumerate(patches):
        graph[key := (f"solve-{name}", number)] = (
            (values.function, *(read(*cut) for cut in values.cuts))
            if isinstance(values, Deferred)
            else values
        )
        for chunk, within_chunk, within_box in grids[id(base)].overlaps(box):
            found[chunk].append(((within_chunk, within_box), key))
    # A chunk with no patch is only another name for the base's own.
    indices = [*map(range, base.numblocks)]
    graph.update(
        zip(product([name], *indices), product([base.name], *indices), strict=True)
    )
    for chunk, parts in found.items():
        places, keys = map(list, zip(*parts, strict=True))
        graph[name, *chunk] = (partial(_paste, places), (base.name, *chunk), *keys)
    layers = HighLevelGraph.from_collections(name, graph, list(sources.values()))
    return da.Array(
        layers, name, base.chunks, meta=np.empty((0,) * base.ndim, base.dtype)
    )


class _Grid:
    """The chunks of an array. Boxes in a stack share most of their cuts."""

    def __init__(self, array: Array) -> None:
        self._ends = [[0, *accumulate(lengths)] for lengths in array.chunks]
        self._along = cache(self._meeting)

    def overlaps(self, box: Box) -> Iterator[tuple[Any, ...]]:
        """Yield each chunk that meets a box, and the overlap in it and in the box."""
        along = (self._along(axis, cut.start, cut.stop) for axis, cut in enumerate(box))
        return zip(*(product(*part) for part in zip(*along, strict=True)), strict=True)

    def _meeting(self, axis: int, start: int, stop: int) -> list[tuple[Any, ...]]:
        ends, rows = self._ends[axis], []
        for at in range(bisect_right(ends, start) - 1, bisect_left(ends, stop)):
            low, high = max(start, ends[at]), min(stop, ends[at + 1])
            rows.append(
                (
                    at,
                    *(
                        slice(low - origin, high - origin)
                        for origin in (ends[at], start)
                    ),
                )
            )
        return [*zip(*rows, strict=True)]


def _gather(
    places: Sequence[tuple[Box, Box]], shape: list[int], dtype: Any, *parts: np.ndarray
) -> np.ndarray:
    return _paste(places, np.broadcast_to(np.zeros((), dtype), shape), *parts)


def _paste(
    places: Sequence[tuple[Box, Box]], base: np.ndarray, *parts: np.ndarray
) -> np.ndarray:
    result = np.array(base, order="C")
    for (to, origin), part in zip(places, parts, strict=True):
        result[to] = part[(None,) * (base.ndim - part.ndim)][origin]
    return result


def evaluated(calls: Sequence[Deferred]) -> list[Any]:
    """Make the calls: by Dask if they read lazy arrays, and else on all cores."""
    lazy = any(is_lazy(array) for array, _ in calls[0].cuts)
    results: list[Any] = []
    for start in range(0, len(calls), _AT_ONCE):
        checkpoint()
        tell_progress("Reading", start / len(calls))
        some = calls[start : start + _AT_ONCE]
        results += _by_dask(some) if lazy else each(Deferred.now, some)
    return results


def _by_dask(calls: Sequence[Deferred]) -> list[Any]:
    import dask

    tasks = (
        dask.delayed(call.function, pure=False)(
            *(array[box] for array, box in call.cuts)
        )
        for call in calls
    )
    return list(dask.compute(*tasks, **dask_options()))
