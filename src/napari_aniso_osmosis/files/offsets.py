"""The camera's offset, where a file states it in counts.

Many files have an "offset" that is an amplifier's setting, in volts or in percent. Only
those entries are taken that mean the value of a pixel with no light.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from tifffile import TiffFile

# Micro-Manager's names for it, after that of the camera: Hamamatsu's and Andor's.
_PROPERTIES = "CONVERSION FACTOR OFFSET", "BaselineLevel"
_CAMERAS = {"CCD", "EMCCD", "CMOS", "IntensifiedCCD", "EBCCD"}  # OME's detector types
_BLACK_LEVEL = 50714  # the TIFF tag that DNG defines


def in_tiff(file: TiffFile) -> float | None:
    """Return the offset in a TIFF's own tags, or in those of Micro-Manager."""
    tags = file.pages.first.tags
    with suppress(LookupError, TypeError):
        plane = tags["MicroManagerMetadata"].value
        names = (f"{plane['Camera']}-{name}" for name in _PROPERTIES)
        return _agreed(plane[name] for name in names if name in plane)
    level = tags.valueof(_BLACK_LEVEL)
    return _agreed([level]) if isinstance(level, int) else None


def in_ome(document: Any, image: Any) -> float | None:
    """Return the offset of the cameras that recorded an image of an OME document."""
    detectors = {
        detector.id: detector
        for instrument in document.instruments
        for detector in instrument.detectors
    }
    levels = []
    for channel in image.pixels.channels:
        settings = channel.detector_settings
        detector = settings and detectors.get(settings.id)
        if not (detector and detector.type and detector.type.value in _CAMERAS):
            return None
        levels.append(detector.offset if settings.offset is None else settings.offset)
    return _agreed(levels)


def _agreed(levels: Iterable[Any]) -> float | None:
    """Return the level, if all say the same. Programs write 0 for what they lack."""
    with suppress(TypeError, ValueError):
        (level,) = {float(level) for level in levels}
        return level if 1 <= level < 2**16 else None
    return None
