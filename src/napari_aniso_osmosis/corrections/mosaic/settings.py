"""The settings for a stitched mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass

from napari_aniso_osmosis.core.settings.section import (
    OwnSettings,
    number,
    refusal,
    setting,
)


@dataclass(frozen=True)
class Tiling(OwnSettings):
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

    @property
    def treats_channels_as_planes(self) -> bool:
        """True: a channel that is taken for a plane is corrected all the same."""
        return True

    @property
    def most_paint(self) -> float:
        """Half: no tile's label covers more."""
        return 0.5
