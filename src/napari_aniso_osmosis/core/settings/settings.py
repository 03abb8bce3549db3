"""All the settings of one correction."""

from dataclasses import asdict, dataclass
from typing import Any, Generic, TypeVar

from .common import Axes, Camera, TimeSteps
from .section import OwnSettings, Section, Setting

PACKAGE = "napari-aniso-osmosis"

_COMMON = Axes, Camera, TimeSteps

Kind = TypeVar("Kind", bound=OwnSettings)


@dataclass(frozen=True)
class Settings(Generic[Kind]):
    """Those of one kind of correction, and those that all kinds have."""

    kind: Kind
    axes: Axes
    camera: Camera
    time: TimeSteps

    @classmethod
    def of(cls, kind: type[Kind], /, **values: Any) -> "Settings[Kind]":
        """Sort values into their sections, and check them.

        A `dark_level` of None stands for the kind's usual one.
        """
        known = about_settings(kind)
        if unknown := sorted(set(values) - set(known)):
            raise ValueError(
                f"Unknown settings {unknown}. The known ones are {', '.join(known)}."
            )
        own = _filled(kind, values)
        if values.get("dark_level", 0) is None:
            values["dark_level"] = own.usual_offset
        return cls(own, *(_filled(section, values) for section in _COMMON))

    def values(self) -> dict[str, Any]:
        """Return every setting, by name."""
        return {k: v for section in asdict(self).values() for k, v in section.items()}

    def updated(self, **changes: Any) -> "Settings[Kind]":
        """Return a changed copy."""
        cleared = self.kind.reset_by(changes)
        return self.of(type(self.kind), **self.values() | cleared | changes)


def about_settings(kind: type[Section]) -> dict[str, Setting]:
    """Return what is declared of a kind's own settings, and of the common ones."""
    sections = kind, *_COMMON
    return {name: own for section in sections for name, own in section.about().items()}


def _filled(section: type[Section], values: dict[str, Any]) -> Any:
    return section(**{name: values[name] for name in section.about() if name in values})
