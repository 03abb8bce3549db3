"""Make a window's mask into a closed band, and say what that took."""

from collections.abc import Sequence

import numpy as np

from ...camera.brightness import log_brightness
from ...camera.channel import Channel
from ...compute import memory
from ...compute.filters import grow
from ...compute.graphs import nearest_outside
from ...errors import Message, coordinates
from ...image.planes import Window
from ...model.regions import Regions
from ...report import Report
from ...settings import Shadow
from ..findings import CoversEverything, FilledMask, OpenStroke
from .filled import filled_pixels
from .gaps import close_gaps, open_strokes
from .outline import outline_labels

_BYTES_PER_PIXEL = {2: 900, 3: 1800}  # what the band's stencils add, by dimension


def prepare_band(
    mask: np.ndarray,
    channels: Sequence[Channel],
    settings: Shadow,
    window: Window,
    report: Report,
) -> Regions:
    """Outline filled regions and close small gaps."""
    images = [channel.positive for channel in channels]
    painted = _through_missing(mask != 0, channels)
    if settings.mask_kind == "regions" or (
        settings.mask_kind == "auto" and painted.all()
    ):
        filled, strokes = mask, np.zeros(mask.shape, bool)
    else:
        if painted.all():
            raise CoversEverything
        regions, filled = Regions(painted), None
        if (
            settings.mask_kind == "auto"
            and (whole := filled_pixels(regions, images)).any()
        ):
            strokes = painted.copy()
            strokes.put(regions.pixels[whole], False)
            filled = np.where(strokes, 0, mask)

    if filled is not None:
        band = outline_labels(filled, log_brightness(images), settings.width) | strokes
        if band.all() or not band.any():
            raise CoversEverything
        regions = Regions(band)
        if settings.mask_kind == "auto":
            report.findings.append(FilledMask())
    memory.require(
        len(regions.pixels) * _BYTES_PER_PIXEL[mask.ndim],
        f"A boundary of {len(regions.pixels):,} pixels",
        "Use a thinner one, or crop the image.",
    )
    if filled is None or strokes.any():
        regions = _closed(regions, images, window, report)
    return regions


def _through_missing(painted: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
    """Continue strokes through pixels with no value, as the values are continued."""
    pixels = channels[0].missing
    if 0 < len(pixels) < painted.size:
        missing = np.zeros(painted.shape, bool)
        missing.put(pixels, True)
        source = nearest_outside(missing, pixels)
        # A lone missing pixel beside a stroke has no need of it.
        far = grow(~grow(~missing)).take(pixels)
        painted.put(pixels[far & painted.take(source)], True)
    return painted


def _closed(
    regions: Regions, images: Sequence[np.ndarray], window: Window, report: Report
) -> Regions:
    regions, gaps = close_gaps(regions, images)
    if gaps:
        places = ", ".join(coordinates(window.place(gap)) for gap in gaps[:3])
        more = f" and {len(gaps) - 3} more" if len(gaps) > 3 else ""
        report.findings.append(
            Message(f"Closed a gap in the boundary at {places}{more}.")
        )
    count, ends = open_strokes(regions, images)
    if count:
        one, other = map(window.place, ends)
        others = f" {count - 1} more are open too." if count > 1 else ""
        report.findings.append(
            OpenStroke(place=one, other_end=coordinates(other), others=others)
        )
    return regions
