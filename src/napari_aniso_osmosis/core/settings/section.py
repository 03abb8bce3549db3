"""Declare a setting once: its default, its label, its help and the values it takes."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError


class Rule(NamedTuple):
    """The values that a setting takes. `named` ones have a label each."""

    expected: str
    accepts: Callable[[Any], bool]
    named: Mapping[Any, str] = {}

    def parse(self, text: str) -> Any:
        """Read typed text. What cannot be read stays text, and fails the check."""
        if named := [value for value in self.named if str(value) == text]:
            return named[0]
        for kind in (float, int):
            try:
                parts = tuple(map(kind, re.findall(r"[^\s,;]+", text)))
            except ValueError:
                return text
            value = parts[0] if len(parts) == 1 else parts
            if self.accepts(value):
                break
        return value


class Setting(NamedTuple):
    """What the ways in need to know of a setting."""

    label: str  # of its control
    help: str
    rule: Rule
    empty: str  # what an empty field stands for
    flag: bool | str  # whether the command has it, or what its help calls the value


SETTINGS: dict[str, Setting] = {}
"""All settings, by name."""


def setting(
    default: Any,
    rule: Rule,
    label: str,
    help: str = "",
    empty: str = "",
    flag: bool | str = False,
) -> Any:
    """Declare a field of a `Section`. It takes None only if that is its default."""
    about = Setting(
        label, help, rule, empty or " ".join(map(str, np.ravel(default))), flag
    )
    return field(default=default, metadata={"": about})


@dataclass(frozen=True)
class Section:
    """A group of settings, which are checked when it is made."""

    def __init_subclass__(cls) -> None:
        for name in cls.__annotations__:
            SETTINGS[name] = getattr(cls, name).metadata[""]

    def __post_init__(self) -> None:
        for each in fields(self):
            value, rule = _plain(getattr(self, each.name)), SETTINGS[each.name].rule
            if not (value is each.default is None or rule.accepts(value)):
                raise refusal(each.name, value, rule.expected)
            object.__setattr__(self, each.name, value)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Return each setting's default, by name."""
        return {each.name: each.default for each in fields(cls)}


def refusal(name: str, value: Any, expected: str) -> InputError:
    """Return the error for a value that a setting does not take."""
    text = "{setting} must be {expected}, not {value}."
    return InputError(text, setting=name, value=value, expected=expected)


def one_of(labels: Mapping[Any, str]) -> Rule:
    """Take the keys of `labels`."""
    expected = f"one of {', '.join(map(repr, labels))}"
    return Rule(expected, lambda value: value in tuple(labels), labels)


def number(low: float, high: float, *, several: bool = False, word: str = "") -> Rule:
    """Take a number within bounds, or also `several`, or a `word`."""

    def accepts(value: Any) -> bool:
        values = value if several and isinstance(value, tuple) and value else (value,)
        return (bool(word) and value == word) or all(
            _is(value, Real) and low <= value <= high for value in values
        )

    span = "a finite number" if high > 1e100 else f"a number from {low:g} to {high:g}"
    return Rule(f"{span} or {word!r}" if word else span, accepts)


def is_index(value: Any) -> bool:
    """Whether a value is a whole number."""
    return _is(value, Integral)


def are_indices(values: Any) -> bool:
    """Whether a value is a list of whole numbers."""
    return isinstance(values, tuple) and all(map(is_index, values))


def _are_pairs(values: Any, ndim: int) -> bool:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        return False
    return values == () or (
        array.ndim == ndim and array.shape[1] == 2 and np.isfinite(array).all()
    )


VECTORS = Rule("a list of [start, projection] pairs", partial(_are_pairs, ndim=3))
POINTS = Rule("a list of [row, column] pairs", partial(_are_pairs, ndim=2))
SWITCH = one_of({True: "On", False: "Off"})


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    """Turn arrays and lists into tuples, and NumPy's numbers into Python's."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
