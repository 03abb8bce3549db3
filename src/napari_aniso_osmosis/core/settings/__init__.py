"""Every choice that shapes a result. Keywords, flags and controls follow from these.

These are the settings that all kinds have. Each kind declares its own in its folder.
"""

from .common import Axes, Camera, TimeSteps
from .section import OwnSettings, Section
from .settings import PACKAGE, Settings, about_settings

__all__ = [
    "PACKAGE", "Axes", "Camera", "OwnSettings", "Section", "Settings", "TimeSteps",
    "about_settings",
]  # fmt: skip
