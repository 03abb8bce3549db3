"""A correction's flags, from its declaration, and their names in messages."""

from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from napari_aniso_osmosis.core.correction import Correction
from napari_aniso_osmosis.core.errors import Terms
from napari_aniso_osmosis.core.settings import about_settings
from napari_aniso_osmosis.core.settings.section import POINTS, SWITCH, Rule, Setting
from napari_aniso_osmosis.corrections import about_setting, correction_called
from napari_aniso_osmosis.files.tiles import Grid

_OF_REPEAT = {"masks": "--mask", "field": "--fields"}
_EACH = "; or a folder with one for each image, under its name"


@dataclass(frozen=True)
class Flags(Terms):
    """Names the settings of a `kind`. One with no flag goes by its key in a file."""

    kind: Correction | None = None

    def name(self, setting: str) -> str:
        """Return a setting's flag, or a correction's command."""
        if correction := correction_called(setting):
            return f'"aniso-osmosis {correction.command}"'
        if (about := about_setting(setting, self.kind)) and about.flag:
            return f"--{about.flag_name or setting.replace('_', '-')}"
        if setting in ("positions", "series", "pattern", *Grid.about()):
            return f"--{setting}"
        return _OF_REPEAT.get(setting, setting)


def add_own_files(parser: ArgumentParser, correction: Correction) -> None:
    """Add the flags for a correction's mask and its flat field, if it takes them."""
    file: dict[str, Any] = {"type": Path, "metavar": "FILE"}
    if correction.mask:
        needed = correction.settings().needs_mask
        add = parser.add_mutually_exclusive_group(required=needed).add_argument
        for flag in correction.mask.flags:
            add(f"--{flag.name}", **file, help=flag.help + _EACH)
        for name in _for_a_mask(correction):
            _add_setting(add, name, correction)
    if correction.own_field:
        stack = "an image, a stack or a folder"
        add = parser.add_mutually_exclusive_group().add_argument
        add("--fields", **file, help="a saved flat field, or another program's profile")
        add("--flat", **file, help=f"{stack} of an even sample, or of profiles")
        add = parser.add_argument
        add("--dark", **file, help=f"{stack} taken with no light")
        add(
            "--save-fields", **file, help="write the flat field, which all images share"
        )


def add_placement(parser: ArgumentParser) -> None:
    """Add the flags that say where a scan's tiles lie."""
    add = parser.add_argument_group("positions of raw tiles").add_argument
    add(
        "--positions",
        type=Path,
        metavar="FILE",
        help="a TileConfiguration.txt, or a table with the columns file, x and y; by "
        "default one beside the tiles, or else their own metadata",
    )
    for name, about in Grid.about().items():
        _add_flag(partial(add, f"--{name}", dest=name), about)


def add_settings(
    parser: ArgumentParser, correction: Correction, without: Sequence[str] = ()
) -> None:
    """Add a flag for each of a correction's settings that has one."""
    add = parser.add_argument_group("settings").add_argument
    add(
        "--settings",
        type=Path,
        metavar="FILE",
        help="saved JSON, or an earlier result; the flags below override it",
    )
    for name, about in about_settings(correction.settings).items():
        if about.flag and name not in (*_for_a_mask(correction), *without):
            _add_setting(add, name, correction)


def given_flags(options: Namespace, correction: Correction) -> dict[str, Any]:
    """Return the settings that the command line names."""
    names = about_settings(correction.settings)
    return {k: v for k, v in vars(options).items() if k in names and v is not None}


def _for_a_mask(correction: Correction) -> tuple[str, ...]:
    return correction.mask.or_settings if correction.mask else ()


def _add_setting(add: Any, name: str, correction: Correction) -> None:
    about = about_settings(correction.settings)[name]
    _add_flag(partial(add, Flags(correction).name(name), dest=name), about)


def _add_flag(add: Any, about: Setting) -> None:
    add = partial(add, help=about.help)
    if about.rule is SWITCH:
        add(action=BooleanOptionalAction)
    elif about.rule is POINTS:
        add(type=_point, action="append", metavar=about.flag)
    else:
        choices = f"{{{','.join(map(str, about.rule.named))}}}"
        add(
            type=partial(_read, about.rule),
            metavar=choices if about.flag is True else about.flag,
        )


def _read(rule: Rule, text: str) -> Any:
    if isinstance(value := rule.parse(text), str) and not rule.accepts(value):
        raise ArgumentTypeError(f"give {rule.expected}, not {text!r}")
    return value


def _point(text: str) -> tuple[int, int]:
    try:
        row, column = map(int, text.split(","))
    except ValueError:
        raise ArgumentTypeError(
            f"give a row and a column, as in 120,85, not {text!r}"
        ) from None
    return row, column
