"""The settings as flags."""

from argparse import ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from napari_aniso_osmosis.core.errors import CALLS, Terms
from napari_aniso_osmosis.core.settings import SETTINGS, Section
from napari_aniso_osmosis.core.settings.section import SWITCH

_OF_REPEAT = {"masks": "--mask", "field": "--fields"}


class _Flags(Terms):
    """A setting with no flag goes by its key in a settings file."""

    def name(self, setting: str) -> str:
        if setting in _OF_REPEAT:
            return _OF_REPEAT[setting]
        has_flag = setting in SETTINGS and SETTINGS[setting].flag
        return f"--{setting.replace('_', '-')}" if has_flag else setting

    def correction(self, call: str) -> str:
        return f'"aniso-osmosis {CALLS[call]}"'


FLAGS = _Flags()


def add_flags(add: Callable[..., Any], *sections: type[Section]) -> None:
    """Call a parser's `add` for each setting that has a flag."""
    for name in (name for section in sections for name in section.defaults()):
        about = SETTINGS[name]
        if about.flag and about.rule is SWITCH:
            add(FLAGS.name(name), action=BooleanOptionalAction, help=about.help)
        elif about.flag:
            choices = f"{{{','.join(map(str, about.rule.named))}}}"
            value = choices if about.flag is True else about.flag
            add(
                FLAGS.name(name),
                type=partial(_read, name),
                metavar=value,
                help=about.help,
            )


def given_flags(options: Namespace) -> dict[str, Any]:
    """Return the settings that the command line names."""
    return {k: v for k, v in vars(options).items() if k in SETTINGS and v is not None}


def _read(name: str, text: str) -> Any:
    rule = SETTINGS[name].rule
    if isinstance(value := rule.parse(text), str) and not rule.accepts(value):
        raise ArgumentTypeError(f"give {rule.expected}, not {text!r}")
    return value
