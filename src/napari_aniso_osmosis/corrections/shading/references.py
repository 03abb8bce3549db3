"""Turn measured images of an even sample and of no light into fields."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.camera.no_data import without_no_data
from napari_aniso_osmosis.core.errors import Message, OsmosisWarning
from napari_aniso_osmosis.numerics.arrays import Array, as_array

_DEAD = 0.02  # of the usual light: a pixel with less would only amplify noise
_SATURATED = 0.01  # the share of clipped pixels that spoils a reference


class DeadPixels(Message):
    """Some pixels of a reference measured nothing."""

    text = "{count} dead pixels of the flat reference took their neighbours' light."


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
) -> tuple[np.ndarray, np.ndarray, int | None]:
    """Average both references to (channel, row, column).

    Also return where the channels lie in one frame, if there are any.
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
    light = _mean_frame(bright, channel_axis)
    dark = as_array(0 if dark is None else dark, "dark reference")
    if dark.ndim < 2 and dark.size in (1, len(light)):
        dark_field = np.asarray(dark, float).reshape(-1, 1, 1)
    else:
        own_axis = None if channel_axis is None or dark.ndim < 3 else channel_axis
        if own_axis is not None:
            own_axis = max(own_axis, -dark.ndim)
        dark_field = _mean_frame(dark, own_axis) if dark.ndim > 1 else dark
        if dark_field.shape not in (light.shape, (1, *light.shape[1:])):
            raise ValueError(
                f"The dark reference has shape {dark.shape}, and the flat reference "
                f"{bright.shape}. Record both with the same size and channels."
            )
    dark_field = _mended(dark_field, ~np.isfinite(dark_field), "dark")
    axis = None if channel_axis is None else max(channel_axis, -3)
    return light, np.broadcast_to(dark_field, light.shape), axis


def flat_of(bright: np.ndarray, dark: np.ndarray) -> tuple[np.ndarray, list[Message]]:
    """Return the light above the dark without dead pixels, and what to tell of it."""
    light = np.nan_to_num(bright - dark, nan=0, posinf=0, neginf=0)
    usual = np.quantile(light[:, ::2, ::2], 0.9, axis=(1, 2), keepdims=True)
    if not (usual > 0).all():
        raise ValueError(
            "The flat reference is no brighter than the dark one. Check that they are "
            "not swapped, and that the flat reference still has the dark in it."
        )
    dead = light < _DEAD * usual
    findings: list[Message] = [DeadPixels(count=int(dead.sum()))] * bool(dead.any())
    clipped = np.isnan(without_no_data(bright, None)) & ~dead
    if clipped.mean() > _SATURATED:
        findings.append(SaturatedReference(share=clipped.mean()))
    return _mended(light, dead, "flat"), findings


def _mean_frame(frames: Array, channel_axis: int | None) -> np.ndarray:
    frames = frames[..., None, :, :] if channel_axis is None else frames
    frames = np.moveaxis(frames, channel_axis or -3, -3)
    return np.asarray(frames.mean(axis=tuple(range(frames.ndim - 3)), dtype=float))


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
