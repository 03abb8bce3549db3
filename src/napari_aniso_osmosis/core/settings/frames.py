"""The settings for many frames: their flat field, and a stack that fades."""

from dataclasses import dataclass

from .section import Rule, Section, is_index, one_of, setting


@dataclass(frozen=True)
class Flattening(Section):
    """How a flat field is estimated."""

    dust: str = setting(
        "auto",
        one_of({"auto": "If the specimen moves", "always": "Always", "never": "Never"}),
        "Remove dust",
        "Dust is a dark spot that stays in place, and so is a cell that stands still.\n"
        "With auto, spots are removed only if the frames show different specimens.",
        flag=True,
    )


@dataclass(frozen=True)
class Fading(Section):
    """Along which axis a stack fades."""

    axis: int | None = setting(
        None,
        Rule("an axis", is_index),
        "Level along",
        "The axis along which the light changes, such as time or depth.\n"
        "By default it is the first that has several planes.",
        flag="AXIS",
    )
