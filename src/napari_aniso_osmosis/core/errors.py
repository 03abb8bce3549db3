"""Errors, warnings and notes. They carry facts, which each way in words for itself."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from napari_aniso_osmosis.numerics.solvers import ConvergenceError


class Terms:
    """How a way in names settings and corrections. These are the library's names."""

    def name(self, setting: str) -> str:
        """Return what the user knows a setting by, or the call of a correction."""
        return setting

    def value(self, setting: str, value: Any) -> str:
        """Return a setting's value as the user would give it."""
        return repr(value)


KEYWORDS = Terms()


class Message:
    """A `text` with slots for its facts. Any other slot names a setting or a call.

    The usual facts are the `setting` at fault or to change, its `value`, and a
    `place` in pixels. Text from a user goes in as a fact, never as part of `text`.
    """

    text = ""
    once = False  # whether the first of this type speaks for a whole run
    setting: str | None = None
    value: Any = None
    place: tuple[int, ...] | None = None

    def __init__(self, text: str = "", **facts: Any) -> None:
        self.text, self.facts = text or self.text, facts
        vars(self).update(facts)
        self.args = (self.worded(KEYWORDS),)

    def worded(self, terms: Terms) -> str:
        """Return the message in the terms of one way in."""

        class Slots(dict[str, Any]):
            def __missing__(self, slot: str) -> str:
                return terms.name(slot)

        slots = Slots(self.facts)
        if self.setting:
            slots["setting"] = terms.name(self.setting)
            slots["value"] = terms.value(self.setting, self.value)
        if self.place is not None:
            slots["place"] = coordinates(self.place)
        return self.text.format_map(slots)

    def __str__(self) -> str:
        return self.args[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), self.text, **self.facts), ()


class InputError(Message, ValueError):
    """The settings or the arrays do not fit together."""


class NotConverged(Message, ConvergenceError):
    """A solver's failure, with the settings that may help."""


@contextmanager
def if_not_converged(remedy: str, **facts: Any) -> Iterator[None]:
    """Add a remedy to the failure of an enclosed solver, which knows no settings."""
    try:
        yield
    except ConvergenceError as error:
        raise NotConverged(f"{{cause}} {remedy}", cause=str(error), **facts) from error


class OsmosisWarning(Message, UserWarning):
    """The mask was repaired, or the result may not be what was meant."""


class NothingFound(OsmosisWarning):
    """A correction found nothing to do. Another one may fit."""


def coordinates(point: Iterable[Any]) -> str:
    """Write a pixel's coordinates, in array order."""
    return f"({', '.join(str(int(at)) for at in point)})"


def explain(error: Exception, terms: Terms) -> str:
    """Return the message to show for an error. The log gets an unforeseen one whole."""
    if isinstance(error, Message):
        return error.worded(terms)
    if isinstance(error, ValueError | TypeError | MemoryError | OSError) and str(error):
        return str(error)
    logging.getLogger("napari_aniso_osmosis").debug("A run failed.", exc_info=error)
    return f"The run failed unexpectedly, and no input was changed: {error!r}"
