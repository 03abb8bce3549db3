"""Every choice that shapes a result. Keywords, flags and controls follow from these."""

from .common import Axes, Camera, TimeSteps
from .frames import Fading, Flattening
from .mosaic import Tiling
from .section import SETTINGS, Section
from .settings import PACKAGE, Settings
from .shadow import PRESETS, Shadow
from .stripes import Striping

__all__ = [
    "PACKAGE", "PRESETS", "SETTINGS", "Axes", "Camera", "Fading", "Flattening",
    "Section", "Settings", "Shadow", "Striping", "Tiling", "TimeSteps",
]  # fmt: skip
