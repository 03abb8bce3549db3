"""All the settings of one correction, and the JSON that stores them."""

import json
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any, Generic, TypeVar

from .common import Axes, Camera, TimeSteps
from .frames import Fading, Flattening
from .mosaic import Tiling
from .section import Section, number, refusal
from .shadow import PRESETS, Shadow
from .stripes import Striping

PACKAGE = "napari-aniso-osmosis"
FORMAT_VERSION = 3
KINDS: dict[str, type[Section]] = {
    "shadow": Shadow,
    "mosaic": Tiling,
    "stripes": Striping,
    "flat": Flattening,
    "stack": Fading,
}
_SINCE_FORMAT_2 = {"no_data": None, "fixed_shadow": False}  # with their defaults
# What the corrections of format 2 have gained since, with what that format means.
_SINCE_FORMAT_3: dict[str, dict[str, Any]] = {
    "shadow": {
        "same_in": "none",
        "snap": False,
        "tone": "linear",
        "clicks": None,
        "lit": None,
    },
    "mosaic": {},
    "stripes": {"model": "multiplicative", "strokes": None},
}
_FIRST_KINDS = "auto", "boundary", "regions"

Kind = TypeVar("Kind", bound=Section)


@dataclass(frozen=True)
class Settings(Generic[Kind]):
    """Those of one kind of correction, and those that all kinds have."""

    kind: Kind
    axes: Axes
    camera: Camera
    time: TimeSteps

    @classmethod
    def of(cls, kind: type[Kind], /, **values: Any) -> "Settings[Kind]":
        """Sort values into their sections, and check them."""
        sections: list[Any] = [kind, Axes, Camera, TimeSteps]
        known = [name for section in sections for name in section.defaults()]
        if unknown := sorted(set(values) - set(known)):
            raise ValueError(
                f"Unknown settings {unknown}. The known ones are {', '.join(known)}."
            )
        shares = (
            {k: values[k] for k in section.defaults() if k in values}
            for section in sections
        )
        return cls(
            *(section(**share) for section, share in zip(sections, shares, strict=True))
        )

    @property
    def correction(self) -> str:
        """The kind's name in stored settings."""
        return next(
            name for name, section in KINDS.items() if isinstance(self.kind, section)
        )

    def values(self) -> dict[str, Any]:
        """Return every setting, by name."""
        return {k: v for section in asdict(self).values() for k, v in section.items()}

    def updated(self, **changes: Any) -> "Settings[Kind]":
        """Return a changed copy. A new preset fills in its own settings again."""
        cleared = dict.fromkeys(PRESETS["default"]) if "preset" in changes else {}
        return self.of(type(self.kind), **self.values() | cleared | changes)

    def to_json(self) -> str:
        """Return the settings, in the oldest format that can hold them."""
        values = self.values()
        for name, default in _SINCE_FORMAT_3.get(self.correction, {}).items():
            if values[name] == default:
                del values[name]
        newest = self.correction not in _SINCE_FORMAT_3
        newest |= not values.keys().isdisjoint(_SINCE_FORMAT_3.get(self.correction, ()))
        newest |= isinstance(values.get("angle"), tuple)
        head: dict[str, Any] = {
            "format_version": 3 if newest else 2,
            "correction": self.correction,
        }
        first = {k: v for k, v in values.items() if k not in _SINCE_FORMAT_2}
        plain = (
            values["dark_level"] != "auto" and values.get("mask_kind") in _FIRST_KINDS
        )
        if plain and not newest and values == first | _SINCE_FORMAT_2:
            head, values = {"format_version": 1}, first
        return json.dumps(
            {
                "format": PACKAGE,
                **head,
                "package_version": version(PACKAGE),
                "settings": values,
            }
        )

    @staticmethod
    def from_json(text: str | bytes) -> "Settings[Any]":
        """Read what `to_json` wrote. Bytes may be UTF-8, UTF-16 or UTF-32."""
        try:
            record = json.loads(text, object_pairs_hook=_without_repeats)
        except ValueError as error:
            raise ValueError(
                f"The settings are not valid JSON ({error}). Mend them, or save them "
                "again from the widget."
            ) from None
        if not (
            isinstance(record, dict)
            and record.get("format") == PACKAGE
            and isinstance(record.get("settings"), dict)
        ):
            raise ValueError(
                f'The settings need the keys "format": "{PACKAGE}", "format_version" '
                'and "settings". Save them from the widget, or use a result file.'
            )
        if not number(1, 1e6).accepts(found := record.get("format_version")):
            raise refusal("format_version", found, "a number from 1 up")
        if found not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"The settings have format_version {found!r}, and this release reads "
                f"up to {FORMAT_VERSION}. Upgrade {PACKAGE}."
            )
        if (name := record.get("correction", "shadow")) not in tuple(KINDS):
            raise refusal("correction", name, " or ".join(map(repr, KINDS)))
        unsaid = _SINCE_FORMAT_3.get(name, {}) if found in (1, 2) else {}
        return Settings.of(KINDS[name], **unsaid | record["settings"])


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if repeated := {key for key in keys if keys.count(key) > 1}:
        raise ValueError(f"{sorted(repeated)} given twice")
    return dict(pairs)
