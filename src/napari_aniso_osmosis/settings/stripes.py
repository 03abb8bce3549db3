"""The settings for stripes."""

from dataclasses import dataclass

from .section import Section, number, one_of, setting


@dataclass(frozen=True)
class Striping(Section):
    """What the user knows of the stripes, and wants done."""

    angle: float | None = setting(
        None,
        number(-360, 360),
        "Angle",
        "Along the stripes, in degrees: 0 is horizontal, and it turns anticlockwise.\n"
        "It may be off by up to 4, as the image refines it.",
        empty="found",
        flag="DEGREES",
    )
    strength: float = setting(
        1.0,
        number(0, 10),
        "Strength",
        "0 is off, and 1 is what the image calls for. More also takes shorter and\n"
        "fainter stripes, and more of the specimen with them.",
        flag="N",
    )
    polarity: str = setting(
        "auto",
        one_of({"auto": "Found", "dark": "Dark", "both": "Dark and bright"}),
        "Stripes are",
        "Shadows only darken, so no pixel is dimmed. Curtains are bright as well.",
        flag=True,
    )
