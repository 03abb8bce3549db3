"""Patch boxes of a Dask array with one graph, at a cost in step with their number."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from .arrays import Array, is_lazy
from .filters import Box
from .threads import checkpoint, each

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

    def read(array: Array, box: Box) -> tuple[str]:
        key = (f"cut-{name}-{id(array)}-{box}",)
        if key not in graph and not is_lazy(array):
            graph[key] = array[box].copy()  # The caller may paint on before it is used.
        elif key not in graph:
            sources[array.name] = array
            chunks, within_chunks, within_box = zip(*_overlaps(array, box), strict=True)
            empty = np.broadcast_to(
                np.zeros((), array.dtype), [c.stop - c.start for c in box]
            )
            places = [*zip(within_box, within_chunks, strict=True)]
            keys = [(array.name, *chunk) for chunk in chunks]
            graph[key] = (partial(_paste, places), empty, *keys)
        return key

    found = defaultdict(list)
    for number, (box, values) in enumerate(patches):
        graph[key := (f"solve-{name}", number)] = (
            (values.function, *(read(*cut) for cut in values.cuts))
            if isinstance(values, Deferred)
            else values
        )
        for chunk, within_chunk, within_box in _overlaps(base, box):
            found[chunk].append(((within_chunk, within_box), key))
    for chunk in np.ndindex(base.numblocks):
        paste = partial(_paste, [place for place, _ in found[chunk]])
        graph[name, *chunk] = (
            paste,
            (base.name, *chunk),
            *(k for _, k in found[chunk]),
        )
    layers = HighLevelGraph.from_collections(name, graph, list(sources.values()))
    return da.Array(
        layers, name, base.chunks, meta=np.empty((0,) * base.ndim, base.dtype)
    )


def _overlaps(array: Array, box: Box) -> Iterator[tuple[Any, ...]]:
    """Yield the chunks that meet a box, and the overlap in the chunk and the box."""
    from dask.utils import cached_cumsum

    along: list[list[Any]] = []
    for lengths, cut in zip(array.chunks, box, strict=True):
        ends = cached_cumsum(lengths, initial_zero=True)
        along.append([])
        for at in range(bisect_right(ends, cut.start) - 1, bisect_left(ends, cut.stop)):
            span = max(cut.start, ends[at]), min(cut.stop, ends[at + 1])
            slices = (slice(span[0] - it, span[1] - it) for it in (ends[at], cut.start))
            along[-1].append((at, *slices))
    return (tuple(zip(*overlap, strict=True)) for overlap in product(*along))


def _paste(
    places: Sequence[tuple[Box, Box]], base: np.ndarray, *parts: np.ndarray
) -> np.ndarray:
    result = np.array(base) if parts else base
    for (to, origin), part in zip(places, parts, strict=True):
        result[to] = part[(None,) * (base.ndim - part.ndim)][origin]
    return result


def evaluated(calls: Sequence[Deferred]) -> list[Any]:
    """Make the calls: by Dask if they read lazy arrays, and else on all cores."""
    if not any(is_lazy(array) for array, _ in calls[0].cuts):
        return each(Deferred.now, calls)
    import dask

    results: list[Any] = []
    for start in range(0, len(calls), _AT_ONCE):
        checkpoint()
        results += dask.compute(
            *(
                dask.delayed(call.function, pure=False)(
                    *(array[box] for array, box in call.cuts)
                )
                for call in calls[start : start + _AT_ONCE]
            )
        )
    return results
