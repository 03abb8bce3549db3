"""The control for each setting, and its name in messages."""

import re
from dataclasses import dataclass
from typing import Any

from magicgui.widgets import CheckBox

from napari_aniso_osmosis.core.correction import Correction
from napari_aniso_osmosis.core.errors import InputError, Terms
from napari_aniso_osmosis.core.settings import Section, about_settings
from napari_aniso_osmosis.core.settings.section import AXIS, POINTS, SWITCH, Pair
from napari_aniso_osmosis.corrections import about_setting, correction_called

from ..qt.controls import Menu, Numbers


@dataclass(frozen=True)
class Labels(Terms):
    """Names the settings of a `kind` as its widget does."""

    kind: Correction | None = None

    def name(self, setting: str) -> str:
        """Return a setting's label, or a correction's widget."""
        if correction := correction_called(setting):
            return f'the widget "{correction.title}"'
        about = about_setting(setting, self.kind)
        return f'"{about.label}"' if about else setting

    def value(self, setting: str, value: Any) -> str:
        """Return a value as its menu has it."""
        about = about_setting(setting, self.kind)
        labels = about.rule.named.items() if about else ()
        return next(
            (f'"{text}"' for named, text in labels if named == value), repr(value)
        )


class SettingControls(dict[str, Any]):
    """The controls that a panel has asked for, by the names of their settings."""

    def __init__(self, kind: Correction) -> None:
        self._about = about_settings(kind.settings)

    def declare(self, section: type[Section]) -> None:
        """Offer settings that are no correction's too."""
        self._about |= section.about()

    @property
    def axis_menus(self) -> dict[str, Menu]:
        """Those that choose an axis."""
        return {name: self[name] for name in self if self._about[name].rule is AXIS}

    def __missing__(self, name: str) -> Any:
        _, label, tooltip, rule, empty, *_ = self._about[name]
        common: dict[str, Any] = {"name": name, "tooltip": tooltip}
        if rule is SWITCH:
            self[name] = CheckBox(text=label, **common)
        elif rule is AXIS:
            self.add_menu(name, [(empty, None)])
        elif rule.named:
            self.add_menu(name, [(text, value) for value, text in rule.named.items()])
        else:
            self[name] = Numbers(empty, label=label, **common)
        return self[name]

    def add_menu(self, name: str, choices: list[tuple[str, Any]]) -> Menu:
        """Give a setting a menu, whose choices a panel may change."""
        _, label, tooltip, *_ = self._about[name]
        self[name] = menu = Menu(
            choices=choices, name=name, label=label, tooltip=tooltip
        )
        return menu

    def others(self, *sections: type[Section]) -> list[Any]:
        """Return controls for the sections' settings that have help, and none yet."""
        names = (name for section in sections for name in section.about())
        return [
            self[name]
            for name in names
            if name not in self
            and self._about[name].help
            and self._about[name].rule is not POINTS
        ]

    def read(self) -> dict[str, Any]:
        """Return the settings, leaving out empty fields."""
        values = {name: control.value for name, control in self.items()}
        for name in [name for name in self if isinstance(self[name], Numbers)]:
            text, rule = values.pop(name).strip(), self._about[name].rule
            if re.fullmatch(r"\d+,\d+", text) and not isinstance(rule, Pair):
                raise InputError(  # "0,5" may be one number or two.
                    "{setting} must be a number. Use a point for decimals, and spaces "
                    "between several numbers.",
                    setting=name,
                )
            if text:
                values[name] = rule.parse(text)
        return values
