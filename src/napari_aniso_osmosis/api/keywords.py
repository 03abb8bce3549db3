"""Give a public call the settings as its keywords."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, getdoc, signature
from textwrap import indent
from typing import Any, TypeVar, get_args, get_type_hints

from napari_aniso_osmosis.core.settings import OwnSettings, about_settings
from napari_aniso_osmosis.core.settings.section import Setting

Call = TypeVar("Call", bound=Callable[..., Any])


def keywords(kind: type[OwnSettings], **defaults: Any) -> Callable[[Call], Call]:
    """Spell out a call's ``**settings: Unpack[Options]`` in its signature.

    The call gets the defaults of a `kind`, or else `defaults`, and takes no other
    keywords. Their help takes the place of ``{settings}`` in its docstring.
    """
    about = about_settings(kind)

    def decorate(function: Any) -> Any:
        own = signature(function)
        *named, unpacked = own.parameters.values()
        added = [
            Parameter(
                name,
                Parameter.KEYWORD_ONLY,
                default=defaults.get(name, about[name].default),
                annotation=annotation,
            )
            for name, annotation in get_type_hints(
                *get_args(unpacked.annotation)
            ).items()
        ]
        whole = own.replace(parameters=[*named, *added])
        entries = "\n".join(_described(own, about[own.name]) for own in added)

        @wraps(function)
        def call(*arguments: Any, **given: Any) -> Any:
            bound = whole.bind(*arguments, **given)
            bound.apply_defaults()
            return function(**bound.arguments)

        call.__dict__["__signature__"] = whole
        call.__doc__ = (getdoc(function) or "").replace("{settings}", entries)
        return call

    return decorate


def _described(parameter: Parameter, setting: Setting) -> str:
    """Return a setting's entry in a docstring."""
    heading = (
        f"{parameter.name} : {setting.rule.expected}, default {parameter.default!r}"
    )
    return f"{heading}\n{indent(setting.help, '    ')}"
