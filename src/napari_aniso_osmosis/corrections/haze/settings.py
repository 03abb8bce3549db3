"""The settings for haze."""

from dataclasses import dataclass

from napari_aniso_osmosis.core.settings.section import OwnSettings, number, setting


@dataclass(frozen=True)
class Haze(OwnSettings):
    """What tells the objects from the glow under them."""

    size: float | None = setting(
        None,
        number(2, 1e6),
        "Object size",
        "The width in pixels of the largest objects, or clumps of them, to keep.\n"
        "Whatever is wider counts as haze. By default the objects' edges show it.",
        empty="auto",
        flag="PIXELS",
    )
