"""Tell a click on the canvas from a drag that pans it."""

from collections.abc import Callable, Iterator
from typing import Any

_MOST_MOVES = 3  # of the mouse during a click


def on_click(respond: Callable[[Any, Any], None]) -> Callable[..., Iterator[None]]:
    """Return a drag callback that calls ``respond(position, modifiers)`` on a click."""

    def callback(_: Any, event: Any) -> Iterator[None]:
        position, modifiers, moves = event.position, event.modifiers, 0
        yield
        # Only on release, or the brush would get the rest of this click.
        while event.type == "mouse_move":
            moves += 1
            yield
        if moves <= _MOST_MOVES:
            respond(position, modifiers)

    return callback
