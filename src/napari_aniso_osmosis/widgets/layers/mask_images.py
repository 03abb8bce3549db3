"""Masks that come as pictures or files, and not as Labels or Shapes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer

from napari_aniso_osmosis.files.masks import Mask, aligned, as_mask
from napari_aniso_osmosis.files.stored import Stored
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy

from .outputs import role_of
from .transforms import full_resolution

_SAMPLED = 512, 32  # pixels along each axis of a plane, and of a stack
_FEW = 8  # colours
_PLAIN, _ALIKE = 8, 0.8  # the spread of a JPEG's ringing, and a copy's correlation

_VERDICTS: WeakKeyDictionary[Layer, tuple[Any, bool]] = WeakKeyDictionary()


def as_stored(layer: Image, channel_axis: int | None = None) -> Stored:
    """Return a layer as a file would hold it, with its axes in ImageJ's order."""
    count = layer.ndim - 2 - (channel_axis is not None)
    usual = "TZC" if count == 3 and channel_axis is None else "Q" * count + "TZ"
    letters = [*usual[len(usual) - count :], "Y", "X"]
    if channel_axis is not None:
        letters.insert(channel_axis, "C")
    is_jpeg = Path(layer.source.path or "").suffix.lower() in (".jpg", ".jpeg")
    axes = "".join(letters) + "S" * bool(layer.rgb)
    return Stored(full_resolution(layer), axes, flavour="lossy" * is_jpeg)


def may_be_a_mask(layer: Layer) -> bool:
    """Whether a layer is an image that a paint program could have saved."""
    return (
        isinstance(layer, Image)
        and isinstance(layer.data, np.ndarray)
        and role_of(layer) is None
    )


def looks_like_a_mask(layer: Layer, layers: Sequence[Layer]) -> bool:
    """Whether an Image layer is a drawing, or a painted copy of one of `layers`."""
    if not may_be_a_mask(layer):
        return False
    twins = (
        other
        for other in layers
        if may_be_a_mask(other)
        and other.data.shape[: other.ndim] == layer.data.shape[:2]
    )
    twin = next((twin for twin in twins if twin is not layer), None)
    key = id(layer.data), twin and id(twin.data)
    if _VERDICTS.get(layer, (None,))[0] != key:
        sample = _sample(layer)
        verdict = _has_two_tones(sample)
        if twin and not verdict and _is_paint(sample, other := _sample(twin)):
            # If each could be the other with paint on it, the image came first.
            later = layers.index(layer) > layers.index(twin)
            verdict = not _has_two_tones(other) and (
                later or not _is_paint(other, sample)
            )
        _VERDICTS[layer] = key, verdict
    return _VERDICTS[layer][1]


def labels_for(mask: Mask, image: Stored) -> tuple[Array, list[str]]:
    """Return a mask as integers on the image's last axes, and what was assumed."""
    found = mask(image)
    axes = image.axes.replace("S", "")
    labels, shape = aligned(found, axes), image.data.shape[: len(axes)]
    pairs = zip(labels.shape[::-1], shape[::-1], strict=False)
    if (
        labels.shape[-2:] != shape[-2:]
        or labels.ndim > len(shape)
        or any(own not in (1, full) for own, full in pairs)
    ):
        raise ValueError(
            f"The mask has shape {found.data.shape}, which differs from the image's "
            f"shape {shape}. Choose the image that it was made for."
        )
    if is_lazy(labels):
        labels = labels if labels.dtype.kind in "iu" else (labels > 0).astype(np.uint8)
    elif labels.dtype.kind not in "iu" or labels.dtype.itemsize > 4:
        labels = np.nan_to_num(labels)
        values = np.union1d(abs(labels), 0)
        labels = np.searchsorted(values, abs(labels)).astype(
            np.min_scalar_type(len(values))
        )
    labels = np.broadcast_to(labels, shape[-labels.ndim :])
    return (labels if is_lazy(labels) else labels.copy()), found.notes


def _sample(layer: Image) -> Stored:
    stored, most = as_stored(layer), _SAMPLED[layer.ndim > 2]
    lengths = stored.data.shape[: layer.ndim]
    stored.data = stored.data[tuple(slice(None, None, n // most + 1) for n in lengths)]
    return stored


def _has_two_tones(sample: Stored) -> bool:
    """Whether it holds black, white or nothing, and one colour besides."""
    pixels = sample.data.reshape(-1, sample.data.shape[-1] if "S" in sample.axes else 1)
    others = pixels[(pixels != pixels[0]).any(axis=-1)]
    if len(others) and (others != others[0]).any():
        return False
    tones = np.array([pixels[0], *others[:1]])
    white = (tones[:, :3] == 255).all(axis=-1) & ("S" in sample.axes)
    clear = (tones[:, -1] == 0) & sample.alpha
    return bool((~tones[:, :3].any(axis=-1) | white | clear).any())


def _is_drawing_or_copy(ground: np.ndarray, image: Stored, where: np.ndarray) -> bool:
    """Whether what has no paint is plain, or else shows the image."""
    own, other = (
        pixels.reshape(len(pixels), -1)[:, :3].mean(axis=1) if len(pixels) else pixels
        for pixels in (ground, image.data[where])
    )
    if not len(own) or own.std() < _PLAIN:
        return True
    return bool(other.std() and np.corrcoef(own, other)[0, 1] > _ALIKE)


def _is_paint(sample: Stored, image: Stored) -> bool:
    """Whether it reads as a few strong, solid colours on a background."""
    if (
        sample.data.dtype != np.uint8
        or sample.axes[:2] != "YX"
        or np.ptp(sample.data) < 100
    ):
        return False
    try:
        labels = as_mask(sample, "")(image).data
    except ValueError:
        return False
    if not _is_drawing_or_copy(sample.data[labels == 0], image, labels == 0):
        return False
    counts = np.sort(np.unique(labels, return_counts=True)[1])
    same = (labels == np.roll(labels, 1, 0)) | (labels == np.roll(labels, 1, 1))
    return bool(
        0 < (labels != 0).mean() < 0.9
        and counts[-_FEW:].sum() > 0.97 * labels.size
        and same[labels != 0].mean() > 0.6
    )
