"""Read a job from the viewer, so that nothing done there later can change it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Shapes, Vectors

from napari_aniso_osmosis.core.correction import Correction
from napari_aniso_osmosis.core.image.layout import Layout
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.files.units import converted
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, as_lazy, is_lazy
from napari_aniso_osmosis.pipeline import history

from . import masks, transforms
from .source_files import axes_of, camera_offset_of, described_by_file, record_of

SCOPES = {
    "All planes": "all",
    "This plane": "plane",
    "All, with this plane's paint": "shared",
    "One 3-D volume": "volume",
}


def shown_axes(viewer: Viewer, image: Image, count: int, skip: int | None) -> list[int]:
    """Return the image's `count` axes that are on display, or next in line."""
    order = np.array(viewer.dims.order) - (viewer.dims.ndim - image.ndim)
    return sorted([int(axis) for axis in order if axis >= 0 and axis != skip][-count:])


def shown_position(viewer: Viewer, image: Image) -> np.ndarray:
    """Return the image's index at the sliders' positions."""
    position = np.rint(transforms.from_viewer(viewer, viewer.dims.point, image))
    position = position.astype(int)
    return np.clip(position, 0, np.array(transforms.grid_shape(image)) - 1)


def stacked(arrays: Sequence[Array]) -> Array:
    """Return several images' data as channels along a last axis, or one as it is."""
    if len(arrays) == 1:
        return arrays[0]
    size = sum(array.nbytes for array in arrays)
    if any(map(is_lazy, arrays)) or not memory.is_plentiful(4 * size):
        arrays = [*map(as_lazy, arrays)]
    return np.stack(arrays, axis=-1)


def _voxel_size(image: Image, axes: list[int]) -> tuple[Any, bool]:
    """Return a layer's `pixel_size`, or that of its file if it has no scale."""
    size, comparable = transforms.pixel_size(image, axes)
    stored = described_by_file(image)
    if stored and (size == 1).all():
        letters = stored.axes.rjust(image.ndim + image.rgb, "Q")
        own = [converted(stored.sizes.get(letters[axis]), "µm") for axis in axes]
        if None not in own:
            return own, True
    return size, comparable


class Request:
    """The layers' data and the settings. `planes` does the slow part, on any thread.

    Several `images` must be able to be channels. They are stacked along a last axis,
    as the colours of an RGB image are. `image` is the one that the mask is fitted to.

    Attributes
    ----------
    used : dict
        What it takes to repeat the job besides its settings, by the record's names.
    shown : tuple of int
        The plane on display.
    notes : list of str
        What to tell the user besides the outcome.
    """

    def __init__(
        self,
        viewer: Viewer,
        images: list[Image],
        image: Image,
        mask: Labels | Shapes | Image | None,
        scope: str,
        kind: Correction,
        choices: dict[str, Any],
    ) -> None:
        self.images, self.image, self._scope = images, image, scope
        self.used: dict[str, Any] = {}
        self.notes: list[str] = []
        if isinstance(mask, Labels) and masks.seems_left_behind(mask, image):
            self.notes.append(
                "The mask has the image's shape, but another scale or position. It was "
                "used where it is shown."
            )
        self._arrays = [transforms.full_resolution(image) for image in images]
        self.shape = (*self._arrays[0].shape, *[len(images)] * (len(images) > 1))
        self.colours_last = len(self.shape) > image.ndim
        self.position = shown_position(viewer, image)
        self._axes = axes_of(image)
        self._offsets = [
            own
            for layer in images
            for own in history.known_offsets(record_of(layer), camera_offset_of(layer))
        ]
        self._noun = kind.mask.noun if kind.mask else "mask"
        self._mask = None
        if mask is not None:
            most = Settings.of(kind.settings, **choices).kind.most_paint
            self._mask = masks.capture_mask(viewer, mask, image, most, self.notes)

        count = 3 if scope == "volume" else 2
        channel_axis = -1 if self.colours_last else choices.get("channel_axis")
        axes = shown_axes(viewer, image, count, channel_axis)
        if len(axes) < count:
            raise ValueError(
                f"The image has {len(axes)} axes besides its channels, and {count} are "
                'needed. Change "Planes" or "Channels along".'
            )
        if mask is not None and axes[-2] < image.ndim - mask.ndim:
            raise ValueError(
                "The mask lacks an axis that is on display. Show the axes that it was "
                "painted on, or add a layer with this widget's button."
            )
        choices = choices | {"channel_axis": channel_axis, "spatial_ndim": count}
        choices["alpha"] = None if image.rgb else False
        if count == 3:
            choices["spacing"], comparable = _voxel_size(image, axes)
            if not comparable:
                self.notes.append(
                    "The volume's axes have no common unit, so its proportions are "
                    "those of the bare scale."
                )
        if axes != list(range(image.ndim))[-count:]:
            choices["spatial_axes"] = [axis - len(self.shape) for axis in axes]
        filled = isinstance(mask, Shapes) and not any(
            map(masks.is_open, mask.shape_type)
        )
        if filled and choices.get("mask_kind") == "auto":
            choices["mask_kind"] = "regions"

        self.settings: Settings[Any] = Settings.of(kind.settings, **choices)
        self.layout = Layout(self.shape, self.shape, self.settings.axes)
        self.shown = tuple(self.position[self.layout.stack_axes].tolist())
        if scope == "plane" and self.shown:
            self.settings = self.settings.updated(plane=self.shown)

    def recording(self, **known: Any) -> Recording:
        """Return the images as one recording, of which more may be `known`."""
        data = stacked(self._arrays)
        return Recording(data, self._axes, offsets=self._offsets, origin=self, **known)

    def planes(self, recording: Recording | None = None) -> Planes:
        """Fit the mask to the image, and check the whole."""
        data = recording or self.recording()
        if self._mask is None:
            return Planes(data, self.settings)
        mask = self._mask()
        mask = mask[(None,) * (len(self.position) - mask.ndim)]
        if self._scope == "shared":
            cut = [slice(None)] * mask.ndim
            for axis, at in zip(self.layout.stack_axes, self.shown, strict=True):
                cut[axis] = slice(at % mask.shape[axis], at % mask.shape[axis] + 1)
            mask = mask[tuple(cut)]
        self.used["mask"] = mask
        return Planes(
            data,
            self.settings,
            mask[..., None] if self.colours_last else mask,
            self._noun,
        )

    def like_all(self, level: Any) -> Array:
        """Return a level of `image`, repeated lazily in the place of the others."""
        return stacked([as_lazy(level)] * len(self.images))

    def split(self, data: Any) -> list[Any]:
        """Return each image's part of a result, or of a list of its levels."""
        if len(self.images) == 1:
            return [data]
        if isinstance(data, list):
            return [*map(list, zip(*map(self.split, data), strict=True))]
        return [data[..., at] for at in range(len(self.images))]

    @property
    def settings_of_each(self) -> Settings[Any]:
        """The settings with the axes of one image, as its result records them."""
        if len(self.images) == 1:
            return self.settings
        axes = self.settings.axes.spatial_axes
        own = axes and [axis + 1 for axis in axes]
        return self.settings.updated(channel_axis=None, spatial_axes=own)

    @property
    def channel(self) -> int:
        """The channel on display, or a colour image's green."""
        if len(self.images) > 1:
            return self.images.index(self.image)
        axis = self.layout.channel_axis
        return 0 if axis is None else 1 if self.image.rgb else int(self.position[axis])

    def on_all_axes(self, plane: Array) -> Array:
        """Repeat a plane along the layer's other axes, unless they all come first."""
        axes, ndim = self.layout.spatial_axes, len(self.position)
        index = tuple(slice(None) if axis in axes else None for axis in range(ndim))
        others = [axis for axis in range(ndim) if axis not in axes]
        if not others or min(axes) > max(others):
            return plane
        shape = np.array(self.shape[:ndim])
        shape[axes] = plane.shape
        return np.broadcast_to(plane[index], shape.tolist())

    def strokes(self, directions: Vectors | Shapes, label: str) -> np.ndarray:
        """Return the lines of the layer under `label`, as vectors on the image."""
        strokes, layout = masks.strokes_of(directions, self.image), self.layout
        if not len(strokes):
            raise ValueError(
                f'The layer under "{label}" holds no line. Draw one, or choose none.'
            )
        lacking = self.image.ndim - strokes.shape[-1]
        for axes in ([*layout.stack_axes, *layout.spatial_axes], layout.spatial_axes):
            if min(axes) >= lacking:
                return strokes[..., np.array(axes) - lacking]
        raise ValueError(
            f'The layer under "{label}" lacks an axis that is being corrected. Make it '
            "again on the axes on display, or choose no layer."
        )
