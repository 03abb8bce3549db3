"""Make a window's mask into a closed band, and say what that took."""

from collections.abc import Sequence

import numpy as np

from ..boundary.brightness import log_brightness
from ..boundary.filled import filled_pixels
from ..boundary.gaps import close_gaps, open_strokes
from ..boundary.outline import outline_labels
from ..boundary.regions import Regions
from ..compute.filters import grow
from ..compute.graphs import nearest_outside
from ..model.channel import Channel
from ..settings import Settings
from . import memory
from .report import Report, place

COVERS_EVERYTHING = (
    "The boundary covers everything, so nothing is left to relight. Paint only over "
    "the shadow's edge, or outline it with a smaller width."
)


def prepare_band(
    mask: np.ndarray,
    channels: Sequence[Channel],
    settings: Settings,
    corner: np.ndarray,
    report: Report,
) -> Regions:
    """Outline filled regions and close small gaps. Messages add `corner` to places."""
    images = [channel.positive for channel in channels]
    painted = _through_missing(mask != 0, channels)
    if settings.mask_kind == "regions" or (
        settings.mask_kind == "auto" and painted.all()
    ):
        filled, strokes = mask, np.zeros(mask.shape, bool)
    else:
        if painted.all():
            raise ValueError(COVERS_EVERYTHING)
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
            raise ValueError(COVERS_EVERYTHING)
        regions = Regions(band)
        if settings.mask_kind == "auto":
            report.warnings.append(
                "The mask holds filled regions, so they were outlined. If it is the "
                "boundary itself, set mask_kind to 'boundary'."
            )
    memory.require(
        memory.for_band(len(regions.pixels), mask.ndim),
        f"A boundary of {len(regions.pixels):,} pixels",
        "Use a thinner one, or crop the image.",
    )
    if filled is None or strokes.any():
        regions = _closed(regions, images, corner, report)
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
    regions: Regions, images: Sequence[np.ndarray], corner: np.ndarray, report: Report
) -> Regions:
    regions, gaps = close_gaps(regions, images)
    if gaps:
        places = ", ".join(place(corner + gap) for gap in gaps[:3])
        more = f" and {len(gaps) - 3} more" if len(gaps) > 3 else ""
        report.notes.append(f"Closed a gap in the boundary at {places}{more}.")
    count, ends = open_strokes(regions, images)
    if count:
        report.needs_paint = True
        others = f" {count - 1} more are open too." if count > 1 else ""
        report.warnings.append(
            "A stroke of the boundary encloses nothing, so its shadow stays. The gap "
            f"is between its ends at {place(corner + ends[0])} and "
            f"{place(corner + ends[1])}: join them, or carry them to the image's "
            f"border.{others}"
        )
    return regions
