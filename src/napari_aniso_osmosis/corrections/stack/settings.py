"""The settings for a stack that fades."""

from dataclasses import dataclass

from napari_aniso_osmosis.core.settings.section import (
    AXIS,
    OwnSettings,
    setting,
)


@dataclass(frozen=True)
class Fading(OwnSettings):
    """Along which axis a stack fades."""

    axis: int | None = setting(
        None,
        AXIS,
        "Level along",
        "The axis along which the light changes, such as time or depth.\n"
        "By default it is time, or else the first that has several planes.",
        empty="Time, or the first axis",
        flag="AXIS",
    )
