"""The control for each setting, and its name in messages."""

import re
from typing import Any

from magicgui.widgets import CheckBox

from napari_aniso_osmosis.core.errors import InputError, Terms
from napari_aniso_osmosis.core.settings import SETTINGS, Section
from napari_aniso_osmosis.core.settings.section import SWITCH

from ..qt.controls import Menu, Numbers


class _Labels(Terms):
    def name(self, setting: str) -> str:
        return f'"{SETTINGS[setting].label}"' if setting in SETTINGS else setting

    def correction(self, call: str) -> str:
        return f'the widget "{call.replace("_", " ").capitalize()}"'

    def value(self, setting: str, value: Any) -> str:
        labels = SETTINGS[setting].rule.named.items()
        return next(
            (f'"{text}"' for named, text in labels if named == value), repr(value)
        )


LABELS = _Labels()


class SettingControls(dict[str, Any]):
    """The controls that a panel has asked for, by the names of their settings."""

    def __missing__(self, name: str) -> Any:
        label, tooltip, rule, empty, _ = SETTINGS[name]
        common: dict[str, Any] = {"name": name, "tooltip": tooltip}
        if rule is SWITCH:
            self[name] = CheckBox(text=label, **common)
        elif rule.named:
            self.add_menu(name, [(text, value) for value, text in rule.named.items()])
        else:
            self[name] = Numbers(empty, label=label, **common)
        return self[name]

    def add_menu(self, name: str, choices: list[tuple[str, Any]]) -> Menu:
        """Give a setting a menu, whose choices a panel may change."""
        label, tooltip, *_ = SETTINGS[name]
        self[name] = menu = Menu(
            choices=choices, name=name, label=label, tooltip=tooltip
        )
        return menu

    def others(self, *sections: type[Section]) -> list[Any]:
        """Return controls for the sections' settings that have help, and none yet."""
        names = (name for section in sections for name in section.defaults())
        return [
            self[name] for name in names if name not in self and SETTINGS[name].help
        ]

    def read(self) -> dict[str, Any]:
        """Return the settings, leaving out empty fields."""
        values = {name: control.value for name, control in self.items()}
        for name in [name for name in self if isinstance(self[name], Numbers)]:
            if re.fullmatch(r"\d+,\d+", text := values.pop(name).strip()):
                raise InputError(  # "0,5" may be one number or two.
                    "{setting} must be a number. Use a point for decimals, and spaces "
                    "between several numbers.",
                    setting=name,
                )
            if text:
                values[name] = SETTINGS[name].rule.parse(text)
        return values
