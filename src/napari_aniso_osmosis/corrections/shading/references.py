"""Turn measured images of an even sample and of no light into fields."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.errors import Message, OsmosisWarning
from napari_aniso_osmosis.core.evidence.reducing import pixel_noise
from napari_aniso_osmosis.numerics.arrays import Array, as_array

from .combining import SATURATED, combined_bright, combined_dark
from .surround import UNLIT

_NOISY, _ONLY_NOISE = 0.03, 0.25  # a pixel's noise, as a share of the usual light
_WIDEST_DEFECT = 4  # pixels: a wider patch without light is no fault of the sensor


class DeadPixels(Message):
    """Some pixels of a reference measured nothing."""

    text = "{count} dead pixels of the flat reference took their neighbours' light."


class UnlitPart(Message):
    """A field stop or something opaque covers a part of the sensor."""

    text = (
        "No light reaches {share:.0%} of the flat reference. That part is not scaled."
    )


class FramesLeftOut(Message):
    """The reference has other frames."""

    text = "Left out {count} frames of the flat reference, which are saturated."


class NoisyReference(OsmosisWarning):
    """The reference's noise goes into every image."""

    text = (
        "The flat reference adds {noise:.0%} of noise to each pixel. Record it with "
        "more light, or give more frames of it."
    )


class SaturatedReference(OsmosisWarning):
    """The flat field is too low where the camera clipped."""

    text = (
        "The flat reference is saturated in {share:.0%} of its pixels, so the result "
        "is too bright there. Record it again with a shorter exposure."
    )


class NoDarkReference(OsmosisWarning):
    """The camera's offset is taken for light."""

    text = (
        "With no dark reference, the camera's offset is taken to be 0. If it has one, "
        "give a dark reference or {dark_level}, or dim parts stay uneven."
    )


def averaged(
    bright: Any, dark: Any, channel_axis: int | None
) -> tuple[np.ndarray, np.ndarray, int | None, list[Message]]:
    """Average both references to (channel, row, column).

    Also return where the channels lie in one frame, if there are any, and what to tell.
    """
    bright = as_array(bright, "flat reference")
    if channel_axis is None and bright.ndim > 2 and bright.shape[-1] in (3, 4):
        channel_axis = -1
    if bright.ndim < 2 + (channel_axis is not None):
        raise ValueError(f"The flat reference has shape {bright.shape}. Pass an image.")
    if channel_axis is not None:
        if not -bright.ndim <= channel_axis < bright.ndim:
            raise ValueError(
                f"channel_axis is out of range for a reference of shape {bright.shape}."
            )
        channel_axis = channel_axis % bright.ndim - bright.ndim
    stacks = _by_channel(bright, channel_axis)
    shape = len(stacks), *stacks.shape[2:]
    dark = as_array(0 if dark is None else dark, "dark reference")
    if dark.ndim < 2 and dark.size in (1, len(stacks)):
        dark_field = np.asarray(dark, float).reshape(-1, 1, 1)
    else:
        own_axis = None if channel_axis is None or dark.ndim < 3 else channel_axis
        if own_axis is not None:
            own_axis = max(own_axis, -dark.ndim)
        dark_field = dark
        if dark.ndim > 1:
            dark_field = np.array([*map(combined_dark, _by_channel(dark, own_axis))])
        if dark_field.shape not in (shape, (1, *shape[1:])):
            raise ValueError(
                f"The dark reference has shape {dark.shape}, and the flat reference "
                f"{bright.shape}. Record both with the same size and channels."
            )
    dark_field = _mended(dark_field, ~np.isfinite(dark_field), "dark")
    axis = None if channel_axis is None else max(channel_axis, -3)
    dark_field = np.broadcast_to(dark_field, shape)
    means, clipped, left_out = zip(
        *map(combined_bright, stacks, dark_field), strict=True
    )
    findings: list[Message] = [FramesLeftOut(count=max(left_out))] * any(left_out)
    if max(clipped) > SATURATED:
        findings.append(SaturatedReference(share=max(clipped)))
    return np.array(means), dark_field, axis, findings


def flat_of(bright: np.ndarray, dark: np.ndarray) -> tuple[np.ndarray, list[Message]]:
    """Return the light above the dark without dead pixels, and what to tell of it."""
    light = np.nan_to_num(bright - dark, nan=0, posinf=0, neginf=0)
    usual = np.quantile(light[:, ::2, ::2], 0.9, axis=(1, 2), keepdims=True)
    noise = np.reshape([*map(pixel_noise, light)], usual.shape)
    if not (_ONLY_NOISE * usual > noise).all():
        raise ValueError(
            "The flat reference is no brighter than the dark one, beyond its noise. "
            "Check that the shutter was open, that the two are not swapped, and that "
            "the flat reference still has the dark in it."
        )
    dead = light < UNLIT * usual
    wide = ndimage.minimum_filter(dead, (1, _WIDEST_DEFECT + 1, _WIDEST_DEFECT + 1))
    in_plane = np.pad(np.ones((1, 3, 3), bool), ((1, 1), (0, 0), (0, 0)))
    unlit = ndimage.binary_propagation(wide, in_plane, dead) if wide.any() else wide
    dead &= ~unlit
    findings: list[Message] = [DeadPixels(count=int(dead.sum()))] * bool(dead.any())
    findings += [UnlitPart(share=unlit.mean())] * bool(unlit.any())
    if (relative := (noise / usual).max()) > _NOISY:
        findings.append(NoisyReference(noise=relative))
    flat = _mended(light, dead | unlit, "flat")
    # What recorded nothing gets the mean light, and so stays as it is.
    means = flat.mean(axis=(1, 2), keepdims=True, where=~unlit)
    return np.where(unlit, means, flat), findings


def _by_channel(frames: Array, channel_axis: int | None) -> Array:
    """Return an image or a stack as (channel, frame, row, column)."""
    frames = (
        frames[None] if channel_axis is None else np.moveaxis(frames, channel_axis, 0)
    )
    return frames.reshape(len(frames), -1, *frames.shape[-2:])


def _mended(fields: np.ndarray, dead: np.ndarray, name: str) -> np.ndarray:
    """Give each dead pixel the value of the nearest live one in its channel."""
    if not dead.any():
        return fields
    if dead.all(axis=(1, 2)).any():
        raise ValueError(f"The {name} reference has no finite value. Use another.")
    mended = fields.copy()
    for channel, gaps in zip(mended, dead, strict=True):
        nearest = ndimage.distance_transform_edt(
            gaps, return_distances=False, return_indices=True
        )
        channel[:] = channel[*nearest]
    return mended
