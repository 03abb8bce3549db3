"""Give a public call the settings as its keywords."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from inspect import Parameter, signature
from textwrap import indent
from typing import Any, TypeVar

from .common import Axes, Camera
from .section import SETTINGS, Section
from .shadow import Shadow

Call = TypeVar("Call", bound=Callable[..., Any])

_NO_KEYWORDS = "plane", "strokes", "clicks", "lit"  # of the viewer and the command


def keywords(*chosen: type[Section] | str, **defaults: Any) -> Callable[[Call], Call]:
    """Put whole sections, or settings by name, in the place of a call's last `**`.

    The call gets their defaults, and takes no others. Their help takes the place of
    ``{settings}`` in its docstring.
    """
    known = {
        field.name: field for each in (Shadow, Axes, Camera) for field in fields(each)
    }
    added = [
        Parameter(
            field.name,
            Parameter.KEYWORD_ONLY,
            default=defaults.get(field.name, field.default),
            annotation=field.type,
        )
        for each in chosen
        for field in ([known[each]] if isinstance(each, str) else fields(each))
        if field.name not in _NO_KEYWORDS
    ]

    entries = "\n    ".join(
        f"{parameter.name} : {SETTINGS[parameter.name].rule.expected}, "
        f"default {parameter.default!r}\n"
        + indent(SETTINGS[parameter.name].help, " " * 8)
        for parameter in added
    )

    def decorate(function: Any) -> Any:
        own = signature(function)
        whole = own.replace(parameters=[*[*own.parameters.values()][:-1], *added])

        @wraps(function)
        def call(*arguments: Any, **given: Any) -> Any:
            bound = whole.bind(*arguments, **given)
            bound.apply_defaults()
            return function(**bound.arguments)

        call.__dict__["__signature__"] = whole
        call.__doc__ = (function.__doc__ or "").replace("{settings}", entries)
        return call

    return decorate
