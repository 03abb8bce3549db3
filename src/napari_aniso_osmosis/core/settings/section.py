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


class Pair(Rule):
    """Takes two whole numbers, so a comma in them marks no decimals."""

    def parse(self, text: str) -> Any:
        """Read "3,4", and also "3x4"."""
        return super().parse(re.sub("[xX\u00d7]", ",", text))


class Setting(NamedTuple):
    """What the ways in need to know of a setting."""

    default: Any
    label: str  # of its control
    help: str
    rule: Rule
    empty: str  # what an empty field stands for
    flag: bool | str  # whether the command has it, or what its help calls the value
    flag_name: str  # if that is not the setting's own


def setting(
    default: Any,
    rule: Rule,
    label: str,
    help: str = "",
    empty: str = "",
    flag: bool | str = False,
    flag_name: str = "",
) -> Any:
    """Declare a field of a `Section`. It takes None only if that is its default."""
    about = Setting(
        default,
        label,
        help,
        rule,
        empty or " ".join(map(str, np.ravel(default))),
        flag,
        flag_name,
    )
    return field(default=default, metadata={"": about})


@dataclass(frozen=True)
class Section:
    """A group of settings, which are checked when it is made."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value, rule = _plain(getattr(self, each.name)), each.metadata[""].rule
            if not (value is each.default is None or rule.accepts(value)):
                raise refusal(each.name, value, rule.expected)
            object.__setattr__(self, each.name, value)

    @classmethod
    def about(cls) -> dict[str, Setting]:
        """Return what is declared of each setting, by name."""
        return {each.name: each.metadata[""] for each in fields(cls)}


@dataclass(frozen=True)
class OwnSettings(Section):
    """The settings of one kind of correction, and what follows from them.

    Their names need only differ from those that all kinds have.
    """

    @property
    def usual_offset(self) -> float | str:
        """The camera's offset where the user gives none."""
        return "auto"

    @property
    def needs_mask(self) -> bool:
        """Whether it cannot run without a mask."""
        return False

    @property
    def most_paint(self) -> float:
        """The share of a mask above which white is taken for its background."""
        return 1

    @property
    def treats_channels_as_planes(self) -> bool:
        """Whether it is all one to take channels for planes, but for their offset."""
        return False

    def for_another_mask(self) -> dict[str, Any]:
        """Return the changes that let stored settings take a mask of any sort."""
        return {}

    def reset_by(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the settings that start afresh when others are changed."""
        return {}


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


AXIS = Rule("an axis", is_index)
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
