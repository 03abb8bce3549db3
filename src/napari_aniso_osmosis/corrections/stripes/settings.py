"""The settings for stripes."""

from collections.abc import Sequence
from dataclasses import dataclass

from napari_aniso_osmosis.core.settings.section import (
    VECTORS,
    OwnSettings,
    number,
    one_of,
    setting,
)


@dataclass(frozen=True)
class Striping(OwnSettings):
    """What the user knows of the stripes, and wants done."""

    angle: float | Sequence[float] | None = setting(
        None,
        number(-360, 360, several=True),
        "Angle",
        "Along the stripes, in degrees: 0 is horizontal, and it turns anticlockwise.\n"
        "It may be off by up to 4, as the image refines it.\n"
        "Give several for several sets of stripes.",
        empty="found",
        flag="DEGREES[,DEGREES...]",
    )
    strength: float = setting(
        1.0,
        number(0, 10),
        "Strength",
        "1 suits most images, and 0 is off. A higher value also removes shorter and\n"
        "fainter stripes, and more of the specimen with them.",
        flag="N",
    )
    polarity: str = setting(
        "auto",
        one_of({"auto": "Recognise it", "dark": "Dark", "both": "Dark and bright"}),
        "Stripes are",
        "Shadows are only dark. An ion beam's curtains are both dark and bright.",
        flag=True,
    )
    model: str = setting(
        "auto",
        one_of(
            {
                "auto": "Recognise it",
                "multiplicative": "Shadows",
                "additive": "Added line noise",
            }
        ),
        "Stripes act as",
        "Shadows scale the light, so they are divided out. A camera's or a scanner's\n"
        "line noise is added to it, so it is subtracted.",
        flag=True,
    )
    strokes: Sequence[Sequence[Sequence[float]]] | None = setting(
        None, VECTORS, "Directions"
    )

    @property
    def treats_channels_as_planes(self) -> bool:
        """True: a channel that is taken for a plane is corrected all the same."""
        return True
