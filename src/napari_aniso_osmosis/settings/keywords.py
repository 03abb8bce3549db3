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
    known = {it.name: it for each in (Shadow, Axes, Camera) for it in fields(each)}
    added = [
        Parameter(
            it.name,
            Parameter.KEYWORD_ONLY,
            default=defaults.get(it.name, it.default),
            annotation=it.type,
        )
        for each in chosen
        for it in ([known[each]] if isinstance(each, str) else fields(each))
        if it.name not in _NO_KEYWORDS
    ]

    entries = "\n    ".join(
        f"{it.name} : {SETTINGS[it.name].rule.expected}, default {it.default!r}\n"
        + indent(SETTINGS[it.name].help, " " * 8)
        for it in added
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
