"""A flat field and a dark field that are known, and ready to be applied."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.numerics.arrays import as_array

from .binning import OtherBinning, binning_between, rebinned
from .profiles import TakenForProfile, is_profile
from .references import averaged, flat_of


class FlatField:
    """The light that all frames share: ``frame = dark + flat * specimen``.

    Parameters
    ----------
    flat : array
        Positive, with the shape of one frame. It is scaled to a mean of 1.
    dark : number or array
        What the camera records with no light, its offset included: one number, one
        for each channel, or an image.
    channel_axis : int, optional
        Of a `flat` with three axes. By default it is the shortest.
    channels : sequence of str, optional
        The channels' names, by which the command and the widget match them.

    Attributes
    ----------
    flat, dark : arrays
        Both have the shape of one frame. Each channel of `flat` has a mean of 1.
    uncertainty : tuple of float
        For an estimate, each channel's standard error, as a share of the light.

    Examples
    --------
    >>> FlatField([[1.0, 3.0]], dark=100).flat.tolist()
    [[0.5, 1.5]]
    """

    uncertainty: tuple[float, ...] = ()
    offsets: tuple[Offset, ...] = ()  # of an estimate, with their intervals
    lacks_dark = False  # whether it was read with no word on the camera's offset

    def __init__(
        self,
        flat: ArrayLike,
        dark: ArrayLike = 0,
        *,
        channel_axis: int | None = None,
        channels: Sequence[str] = (),
    ) -> None:
        flat, dark = _floats(flat, "flat field"), _floats(dark, "dark field")
        if flat.ndim not in (2, 3):
            raise ValueError(
                f"The flat field has shape {flat.shape}. Give it the shape of one "
                "frame. FlatField.from_references averages a stack."
            )
        if not (np.isfinite(flat).all() and flat.min() > 0 and np.isfinite(dark).all()):
            raise ValueError(
                "The flat field must be positive, and both fields finite. "
                "FlatField.from_references mends dead pixels."
            )
        self.channel_axis: int | None = None
        if flat.ndim == 3:
            shortest = 2 - int(np.argmin(flat.shape[::-1]))
            self.channel_axis = shortest if channel_axis is None else channel_axis % 3
        space = tuple(axis for axis in range(flat.ndim) if axis != self.channel_axis)
        mean = flat.mean(axis=space, keepdims=True, dtype=float)
        self.flat = flat / mean.astype(flat.dtype)
        self.dark = np.broadcast_to(_beside(dark, flat, space), flat.shape)
        self.channels = tuple(channels)

    def __repr__(self) -> str:
        return (
            f"<FlatField of shape {self.flat.shape}: flat {self.flat.min():.2f} to "
            f"{self.flat.max():.2f}, dark {self.dark.mean():.5g}>"
        )

    @classmethod
    def from_references(
        cls,
        bright: ArrayLike,
        dark: ArrayLike | None = None,
        *,
        channel_axis: int | None = None,
    ) -> "FlatField":
        """Make the fields from measured images, or from stacks, which are averaged.

        Saturated frames and outlying values are left out. What got no light stays.

        Parameters
        ----------
        bright : array
            An even sample, or no sample, as recorded: with the dark still in it. Dead
            pixels take their neighbours' light. A profile from another program, such as
            factors near 1, is recognised, and no dark is taken off it.
        dark : array or number, optional
            Recorded with no light, or the camera's offset. By default it is 0.
        channel_axis : int, optional
            Of `bright`. A last axis of 3 or 4 is taken for colours without it.

        Examples
        --------
        >>> field = FlatField.from_references([[150, 250]], [[100, 100]])
        >>> field.flat.tolist(), field.dark.tolist()
        ([[0.5, 1.5]], [[100.0, 100.0]])
        """
        field, findings = measured(bright, dark, channel_axis)
        Report(findings).announce()
        return field

    def by_channel(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the flat and the dark field as (channel, row, column)."""
        if (axis := self.channel_axis) is None:
            return self.flat[None], self.dark[None]
        return np.moveaxis(self.flat, axis, 0), np.moveaxis(self.dark, axis, 0)

    def replaced(self, flat: np.ndarray, dark: np.ndarray) -> "FlatField":
        """Return a copy with other (channel, row, column) fields."""
        other, axis = copy(self), self.channel_axis
        flat = flat / flat.mean(axis=(1, 2), keepdims=True)
        other.flat, other.dark = (
            own[0] if axis is None else np.moveaxis(own, 0, axis)
            for own in (flat, dark)
        )
        return other


class TileField(FlatField):
    """The fields of a mosaic's tile, at nodes that span a tile of any size.

    Its dark field lies beyond the camera's offset, which each image has for itself.
    """


def measured(
    bright: Any, dark: Any, channel_axis: int | None, *, profile: bool | None = None
) -> tuple[FlatField, list[Message]]:
    """Return the field of `FlatField.from_references`, and what to tell of it.

    `profile` says whether `bright` is the light alone. By default its values tell.
    """
    findings: list[Message] = []
    size, dark_size = np.shape(bright)[-2:], np.shape(dark)[-2:]
    if len(dark_size) == 2 and binning_between(size, dark_size):
        findings.append(
            OtherBinning(what="dark reference", theirs=dark_size, ours=size)
        )
        dark = rebinned(np.asarray(dark), size)
    light, dark_field, axis, about_frames = averaged(bright, dark, channel_axis)
    findings += about_frames
    if profile is None:
        profile = is_profile(light, float(dark_field.mean()))
        findings += [TakenForProfile()] * bool(profile and dark_field.any())
    flat, about_flat = (
        flat_of(light, np.zeros_like(light)) if profile else flat_of(light, dark_field)
    )
    findings += about_flat
    if axis is None:
        return FlatField(flat[0], dark_field[0]), findings
    pair = (np.moveaxis(field, 0, axis) for field in (flat, dark_field))
    return FlatField(*pair, channel_axis=axis), findings


def resized(fields: np.ndarray, shape: tuple[int, ...], *, nodes: bool) -> np.ndarray:
    """Interpolate (channel, row, column) fields at the middles of other pixels.

    The first and the last of `nodes` lie on the frame's edges.
    """
    for axis, length in enumerate(shape, 1):
        middles, count = (np.arange(length) + 0.5) / length, fields.shape[axis]
        places = middles * (count - 1) if nodes else middles * count - 0.5
        if count > length and not nodes:
            fields = ndimage.uniform_filter1d(fields, round(count / length), axis)
        before = np.clip(places, 0, count - 1).astype(int)
        share = np.clip(places - before, 0, 1).astype(np.float32)
        share = share.reshape(-1, *[1] * (2 - axis))
        after = fields.take(before + 1, axis, mode="clip")
        fields = fields.take(before, axis) * (1 - share) + after * share
    return fields


def _floats(values: Any, name: str) -> np.ndarray:
    array = np.asarray(as_array(values, name))
    return array.astype(np.float32 if array.dtype == np.float32 else np.float64)


def _beside(dark: np.ndarray, flat: np.ndarray, space: tuple[int, ...]) -> np.ndarray:
    """Give a dark field the axes of the flat field."""
    channel = tuple(axis for axis in range(flat.ndim) if axis not in space)
    if dark.shape in ((), flat.shape):
        return dark
    for lacking, own in ((space, channel), (channel, space)):
        if dark.shape == tuple(flat.shape[axis] for axis in own):
            return np.expand_dims(dark, lacking)
    raise ValueError(
        f"The dark field has shape {dark.shape}, and the flat field {flat.shape}. "
        "Give both the shape of one frame, or give one number for the dark."
    )
