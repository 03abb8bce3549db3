"""Turn a mask file, however it was drawn, into labels with 0 as the background."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.settings import PACKAGE
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy

from . import formats
from .paint import Grain, flat_colours, paint_by_difference, paint_by_hue
from .rois import draw_rois, is_roi_file, read_rois
from .stored import Stored

Mask = Callable[[Stored], Stored]
"""Returns the labels for an image. Their notes say what was assumed."""

_FORMAT = f"{PACKAGE} mask"

MOST_PAINT = 0.5
"""The share of a mask above which white is its background, unless a kind says more."""
_THICKEST_STROKE = 0.15  # of the image's shorter side


def read_mask(path: Path, most_paint: float = MOST_PAINT) -> Mask:
    """Read a file of outlines or of pixels."""
    if is_roi_file(path):
        return partial(draw_rois, path, read_rois(path))
    return as_mask(formats.read(path), str(path), most_paint)


def write_mask(path: Path, labels: Array, axes: str) -> None:
    """Write labels with a mark, so that they are read again exactly as they are."""
    record = json.dumps({"format": _FORMAT, "format_version": 1})
    labels = labels.astype(np.uint8) if labels.dtype == bool else labels
    formats.write(path, Stored(labels, axes, settings=record), labels.dtype)


def is_saved_mask(stored: Stored) -> bool:
    """Whether `write_mask` wrote an image."""
    return _FORMAT in (stored.settings or "")


def as_mask(stored: Stored, name: str, most_paint: float = MOST_PAINT) -> Mask:
    """Read pixels as labels, a drawing, or a picture that was painted on."""
    huge = is_lazy(stored.data) and stored.data.size > 2**28 and "S" not in stored.axes
    if huge or is_saved_mask(stored):
        return lambda _: stored
    colours = _colours_last(stored)
    mask = Stored(colours, stored.axes.replace("S", ""), notes=stored.notes)
    if stored.alpha:
        colours, alpha = colours[..., :-1], colours[..., -1]
        if alpha.min() < alpha.max() / 4:
            # Drawn on a clear layer, where any colour is paint, and black too.
            opaque = alpha > alpha.max() / 4
            if opaque.mean() < most_paint or not Grain(colours).everywhere:
                mask.data = (_numbered(colours) + 1.0) * opaque
                return lambda _: mask

    grain = Grain(colours)
    blurred = stored.flavour == "lossy" or grain.everywhere
    drawing = _without_ringing(colours) if blurred else colours
    drawn = None if drawing is None else _labels(drawing, mask, most_paint)

    def labels(image: Stored) -> Stored:
        original = _like(image, colours) if grain.present or not drawn else None
        if drawn and (original is None or not grain.is_of(original)):
            return drawn
        if (paint := _paint(colours, image, original, most_paint)) is None:
            raise ValueError(
                f"{name} has many shades, as a picture does, and no paint that can be "
                "told from them. Paint in one colour that the picture lacks, on a copy "
                "of this image, or save the paint alone as PNG."
            )
        note = (
            "The mask is a picture with paint on it, so only the paint was used: "
            f"{(paint != 0).mean():.1%} of the pixels."
        )
        return replace(mask, data=paint, notes=[*mask.notes, note])

    return labels


def aligned(mask: Stored, axes: str) -> Array:
    """Give a mask an image's axes, where both name theirs."""
    shared = "".join(axis for axis in axes if axis in mask.axes)
    if len(mask.axes) == 2 or "Q" in mask.axes or shared != mask.axes:
        return mask.data
    return mask.data[tuple(slice(None) if axis in shared else None for axis in axes)]


def _colours_last(stored: Stored) -> np.ndarray:
    per_value = stored.data.dtype.itemsize + (8 if "S" in stored.axes else 2)
    memory.require(
        stored.data.size * per_value,  # Numbering colours takes wide integers.
        f"Reading a mask of the shape {stored.data.shape}",
        "Save it in grey, as a tiled TIFF or a Zarr, which are read in parts.",
    )
    data = np.asarray(stored.data)
    if "S" in stored.axes:
        return np.moveaxis(data, stored.axes.index("S"), -1)
    return data[..., None]


def _without_ringing(colours: np.ndarray) -> np.ndarray | None:
    """Return the flat colours of what is or once was a JPEG, or None for a picture."""
    if colours.ndim > 3:
        planes = [_without_ringing(plane) for plane in colours]
        return None if any(plane is None for plane in planes) else np.array(planes)
    if colours.dtype != np.uint8 or (drawing := flat_colours(colours)) is None:
        return None
    index, palette = drawing
    palette = np.select([palette < 24, palette > 231], [0, 255], palette)
    return palette.astype(np.uint8)[index] if len(palette) > 1 else None


def _labels(colours: np.ndarray, mask: Stored, most_paint: float) -> Stored:
    low, high, notes = colours.min(), colours.max(), [*mask.notes]
    white = high in (1, 65535) or 200 <= high <= 255
    if low < high and white and _is_paper((colours == high).all(axis=-1), most_paint):
        notes.append("The mask is black on white, so it was inverted.")
        colours = ~colours if colours.dtype == bool else high - colours
    elif 0 < low < high and white and (colours == low).all(axis=-1).mean() > 0.5:
        colours = colours - low
    labels = _numbered(colours)
    if colours.shape[-1] > 1 and labels.all():
        ground = labels == np.median(labels)  # A majority holds the median.
        if most_paint < ground.mean() < 1:
            notes.append("The mask has no black, so its main colour is the background.")
            labels[ground] = 0
    return replace(mask, data=labels, notes=notes)


def _is_paper(white: np.ndarray, most_paint: float) -> bool:
    """Whether white is the background: too much to be paint, or around thin strokes."""
    share = white.mean()
    if share > most_paint or share <= MOST_PAINT or most_paint == 1:
        return bool(share > most_paint)
    border = [white[..., 0], white[..., -1], white[..., 0, :], white[..., -1, :]]
    side = max(round(_THICKEST_STROKE * min(white.shape[-2:])), 2) + 1
    is_thin = ndimage.maximum_filter(white, side, axes=(-2, -1)).all()
    return bool(is_thin and np.mean([edge.mean() for edge in border]) > MOST_PAINT)


def _paint(
    copy: np.ndarray, image: Stored, original: np.ndarray | None, most_paint: float
) -> np.ndarray | None:
    """Return the paint on a copy of an image, whose colours `original` may hold."""
    if original is None:
        # In a colour image, a hue may be the specimen's own.
        return None if "S" in image.axes else paint_by_hue(copy)
    kept, same = copy.any(axis=-1), (copy == original).all(axis=-1)
    if (~same).mean() > most_paint and same[kept].all():
        return np.asarray(kept)  # All but the mask was cleared.
    if _is_grey(original) and not _is_grey(copy):
        return paint_by_hue(copy)
    return paint_by_difference(copy, original)


def _is_grey(colours: np.ndarray) -> bool:
    return bool((colours == colours[..., :1]).all())


def _like(image: Stored, copy: np.ndarray) -> np.ndarray | None:
    """Return an image's colours, if it is one plane that `copy` can be a copy of."""
    shape = [n for a, n in zip(image.axes, image.data.shape, strict=True) if a != "S"]
    if shape[-2:] != [*copy.shape[:-1]] or max(shape[:-2], default=1) > 1:
        return None
    colours = _colours_last(image).reshape(*shape[-2:], -1)
    colours = colours[..., : colours.shape[-1] - bool(image.alpha)]
    return colours if len({1, colours.shape[-1], copy.shape[-1]}) < 3 else None


def _numbered(colours: np.ndarray) -> np.ndarray:
    """Give each colour along the last axis a number of its own, and black 0."""
    if colours.shape[-1] == 1:
        return colours[..., 0]
    if colours.dtype.kind == "f":
        colours = np.rint(colours * (65535 / (colours.max() or 1)))
    return colours.astype(np.int64) @ 65536 ** np.arange(colours.shape[-1])
