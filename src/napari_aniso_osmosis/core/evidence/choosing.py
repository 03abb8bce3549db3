"""Choose the few planes of a stack that speak for all."""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import TypeVar

Item = TypeVar("Item")
Look = TypeVar("Look")

_TRIES = 4  # planes of a stretch that are read: reading against missing its specimen


def evenly_spread(items: Sequence[Item], count: int) -> list[Item]:
    """Return up to `count` items. Each is the middle of its stretch."""
    return [stretch[0] for stretch in _stretches(items, count)]


def _stretches(items: Sequence[Item], count: int) -> list[list[Item]]:
    """Cut items into `count` stretches at most. Each lists a few, its middle first."""
    count = min(count, len(items))
    ends = [len(items) * at // max(count, 1) for at in range(count + 1)]
    found = []
    for start, stop in pairwise(ends):
        length = stop - start
        steps = (length // 2 + length * at // _TRIES for at in range(_TRIES))
        found.append([*dict.fromkeys(items[start + step % length] for step in steps)])
    return found


def sample_planes(
    planes: Sequence[Item],
    count: int,
    read: Callable[[list[Item]], Iterable[Look]],
    is_blank: Callable[[Look], bool],
) -> dict[Item, Look]:
    """Read up to `count` planes that show something, evenly spread and in order.

    A blank plane would only dilute the others, so it gives way to a neighbour. If all
    that were tried are blank, one of them is returned.
    """
    waiting = _stretches(planes, count)
    showing: dict[Item, Look] = {}
    blank: dict[Item, Look] = {}
    while waiting:
        tried = [stretch[0] for stretch in waiting]
        for plane, look in zip(tried, read(tried), strict=True):
            if len(planes) == 1 or not is_blank(look):
                showing[plane] = look
            elif not blank:
                blank[plane] = look
        waiting = [
            queue[1:] for queue in waiting if queue[0] not in showing and queue[1:]
        ]
    return {plane: showing[plane] for plane in planes if plane in showing} or blank
