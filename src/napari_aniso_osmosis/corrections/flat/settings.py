"""The settings for a flat field."""

from dataclasses import dataclass

from napari_aniso_osmosis.core.settings.section import OwnSettings, one_of, setting


@dataclass(frozen=True)
class Flattening(OwnSettings):
    """How a flat field is estimated."""

    dust: str = setting(
        "auto",
        one_of({"auto": "If the specimen moves", "always": "Always", "never": "Never"}),
        "Remove dust",
        "Dust is a dark spot that stays in place, and so is a cell that stands still.\n"
        "With auto, spots are removed only if the frames show different specimens.",
        flag=True,
    )
