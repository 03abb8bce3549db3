"""The settings for a stitched mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass

from .section import Section, number, refusal, setting


@dataclass(frozen=True)
class Tiling(Section):
    """What the user knows of the tiles."""

    pitch: float | Sequence[float] | None = setting(
        None,
        number(16, 1e6, several=True),
        "Tile pitch",
        "The pixels from one tile to the next: one number, or down and across.",
        empty="found",
        flag="N[,N]",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.pitch, tuple) and len(self.pitch) > 2:
            raise refusal("pitch", self.pitch, "one number or two")
