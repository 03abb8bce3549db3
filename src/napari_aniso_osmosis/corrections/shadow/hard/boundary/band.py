"""Make a window's mask into a closed band, and say what that took."""

from collections.abc import Sequence

import numpy as np

from napari_aniso_osmosis.core.camera.brightness import log_brightness
from napari_aniso_osmosis.core.camera.channel import REACH, Channel
from napari_aniso_osmosis.core.errors import Message, coordinates
from napari_aniso_osmosis.core.image.planes import Window
from napari_aniso_osmosis.core.image.windows import CoversEverything
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.corrections.shadow.osmosis.regions import Regions
from napari_aniso_osmosis.corrections.shadow.settings import Shadow
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.filters import grow
from napari_aniso_osmosis.numerics.graphs import label, nearest_outside

from ..findings import FilledMask, LitFlecks, OpenStroke
from .filled import filled_pixels, lit_flecks
from .gaps import close_gaps, open_strokes
from .outline import outline_labels

_BYTES_PER_PIXEL = {2: 900, 3: 1800}  # what the band's stencils add, by dimension
_FLECK_ROUNDS = 3  # each raises the gains, and shows more: thoroughness against time


def prepare_band(
    mask: np.ndarray,
    no_data: np.ndarray | None,
    channels: Sequence[Channel],
    settings: Shadow,
    window: Window,
    report: Report,
) -> tuple[Regions, bool]:
    """Outline filled regions, and close small gaps. Also return if they are tiles."""
    images, painted = [channel.positive for channel in channels], mask != 0
    tiled = painted.all()
    if no_data is not None:
        tiled = settings.mask_kind != "boundary" and (painted | no_data).all()
        mask, painted = _continued(mask, no_data, tiled)
    if settings.mask_kind == "regions" or (settings.mask_kind == "auto" and tiled):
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
        for _ in range(_FLECK_ROUNDS * (not tiled)):
            if not (flecks := lit_flecks(regions, filled != 0, images)).any():
                break
            regions = Regions(regions.band | flecks)
            report.findings.append(LitFlecks())
        if settings.mask_kind == "auto":
            report.findings.append(FilledMask())
    memory.require(
        len(regions.pixels) * _BYTES_PER_PIXEL[mask.ndim],
        f"A boundary of {len(regions.pixels):,} pixels",
        "Use a thinner one, or crop the image.",
    )
    if filled is None or strokes.any():
        regions = _closed(regions, images, window, report)
    return regions, bool(tiled)


def _continued(
    mask: np.ndarray, no_data: np.ndarray, tiled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Continue tiles or strokes into the pixels with no data, as the values are."""
    pixels = np.flatnonzero(no_data)
    nearest = mask.take(nearest_outside(no_data, pixels))
    if tiled:
        mask = mask.copy()
        mask.put(pixels, nearest)
        return mask, mask != 0
    painted = mask != 0
    regions = label(~painted)[0]
    has_data = np.bincount(regions[~no_data], minlength=regions.max() + 1) > 0
    # A lone missing pixel beside a stroke has no need of it, nor has a wide canvas.
    solid = grow(~grow(~no_data)).take(pixels)
    close = grow(~no_data, REACH).take(pixels)
    needed = np.where(has_data[regions.take(pixels)], solid, close)
    painted.put(pixels[needed & (nearest != 0)], True)
    return mask, painted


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
    count, ends, streaks = open_strokes(regions, images)
    if streaks:
        note = "Filled in the thin streaks under strokes that enclose nothing."
        report.findings.append(Message(note))
    if count:
        one, other = map(window.place, ends)
        others = f" {count - 1} more are open too." if count > 1 else ""
        report.findings.append(
            OpenStroke(place=one, other_end=coordinates(other), others=others)
        )
    return regions
