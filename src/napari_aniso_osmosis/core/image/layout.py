"""Which axes of an image are its stack, its channels and its space."""

from collections.abc import Sequence

import numpy as np

from napari_aniso_osmosis.numerics.arrays import Array

from ..errors import InputError
from ..settings import Axes

Plane = tuple[int, ...]


class Layout:
    """Turns arrays to ``(*stack, channel, *space)`` and back.

    A plane is one index into the stack axes. With three spatial axes it is a volume.
    """

    def __init__(
        self, shape: tuple[int, ...], mask_shape: tuple[int, ...], settings: Axes
    ) -> None:
        self.shape = shape
        ndim, count = len(shape), settings.spatial_ndim
        self.channel_axis = None
        if settings.channel_axis is not None:
            (self.channel_axis,) = _axes("channel_axis", [settings.channel_axis], ndim)
        self.other_axes = [axis for axis in range(ndim) if axis != self.channel_axis]
        if len(self.other_axes) < count:
            raise InputError(
                f"The image has shape {shape}, but {count} axes are needed besides the "
                "channels. Check {channel_axis} and {spatial_ndim}."
            )
        self.spatial_axes = self.other_axes[-count:]
        long_axes = [axis for axis in self.other_axes if shape[axis] > 1]
        if settings.spatial_axes is not None:
            self.spatial_axes = sorted(
                _axes("spatial_axes", settings.spatial_axes, ndim)
            )
            if len(set(self.spatial_axes) - {self.channel_axis}) < count:
                raise InputError(
                    "{spatial_axes} must differ from each other and {channel_axis}."
                )
        elif min(len(long_axes), sum(length > 1 for length in mask_shape)) >= count:
            self.spatial_axes = long_axes[-count:]
        self.stack_axes = [a for a in self.other_axes if a not in self.spatial_axes]
        self.stack = tuple(shape[axis] for axis in self.stack_axes)
        self.space = tuple(shape[axis] for axis in self.spatial_axes)
        self.channels = 1 if self.channel_axis is None else shape[self.channel_axis]
        alpha = settings.alpha
        if alpha is None:
            alpha = ends_in_alpha(shape, self.channel_axis)
        self.colours = self.channels - (bool(alpha) and self.channels > 1)
        """The number of channels to correct: all but alpha."""
        channel = ndim if self.channel_axis is None else self.channel_axis
        self._order = [*self.stack_axes, channel, *self.spatial_axes]

    def arranges_like(self, other: "Layout") -> bool:
        """Whether another layout of the same image has the same planes and colours."""
        return (self._order, self.colours) == (other._order, other.colours)

    def arrange(self, array: Array) -> Array:
        """View an array with the image's axes as ``(*stack, channel, *space)``."""
        if self.channel_axis is None:
            array = array[..., None]
        return array.transpose(self._order)

    def restore(self, array: Array) -> Array:
        """Undo `arrange`."""
        array = array.transpose(np.argsort(self._order).tolist())
        return array[..., 0] if self.channel_axis is None else array

    def arrange_companion(self, array: Array, name: str) -> Array:
        """Arrange a mask or the like. Stack axes that it lacks have length 1."""
        ndim = len(self.shape)
        while array.ndim > ndim and array.shape[0] == 1:
            array = array[0]
        while array.ndim > ndim and array.shape[-1] == 1:
            array = array[..., 0]
        long_axes = [axis for axis in self.other_axes if self.shape[axis] > 1]
        for axes in (self.spatial_axes, self.other_axes, list(range(ndim)), long_axes):
            if not 2 <= array.ndim <= len(axes):
                continue
            lengths = dict(zip(axes[-array.ndim :], array.shape, strict=True))
            exact = self.spatial_axes[-2:]
            if all(
                lengths.get(axis, 1) in ((length,) if axis in exact else (1, length))
                for axis, length in enumerate(self.shape)
            ):
                index = tuple(
                    slice(None) if a in lengths else None for a in range(ndim)
                )
                array = self.arrange(array[index])
                leading = array.shape[: len(self.stack) + 1]
                return np.broadcast_to(array, (*leading, *self.space))
        remedy = f"Give it the shape {self.space}, or one for each plane."
        if self.channel_axis is None and array.shape == self.shape[:-1][-array.ndim :]:
            remedy = "If the image's last axis holds colours, set {channel_axis}=-1."
        raise InputError(
            f"The {name} has shape {array.shape}, which differs from the image's shape "
            f"{self.shape}. {remedy}"
        )


def ends_in_alpha(shape: tuple[int, ...], channel_axis: int | None) -> bool:
    """Whether the last channel is alpha where nobody says: of four on the last axis."""
    return channel_axis in (-1, len(shape) - 1) and shape[-1] == 4


def _axes(name: str, axes: Sequence[int], ndim: int) -> list[int]:
    if not all(-ndim <= axis < ndim for axis in axes):
        raise InputError(
            f"{{setting}} is out of range for an image with {ndim} axes. "
            f"Use {-ndim} to {ndim - 1}.",
            setting=name,
        )
    return [axis % ndim for axis in axes]
