"""What a user knows of the light: references, profiles or a field, for an experiment.

The command and the widgets only say which images were given. What they hold is decided
here, once the experiment's channels are known.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.experiment import Experiment
from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.numerics.arrays import Array, as_array, as_lazy

from .binning import OtherBinning, binning_between, rebinned
from .combining import combined_dark
from .field import FlatField, TileField, measured, resized
from .matching import are_names, counted, matched, named_as, places_by_name
from .profiles import is_profile
from .references import NoDarkReference, averaged


class PagesAreChannels(Message):
    """A stack was not averaged."""

    text = "The {count} pages of the flat reference serve one channel each."


class Reference(NamedTuple):
    """One image, as (frame, channel, row, column), and its file's or layer's name."""

    frames: Array
    channels: Sequence[str] = ()
    name: str = ""

    @classmethod
    def of(
        cls, image: Any, axis: int | None, channels: Sequence[str] = (), name: str = ""
    ) -> "Reference":
        """Take an image or a stack, whose channels lie along `axis` if it has any."""
        image = as_array(image, "reference")
        if image.ndim < 2:
            raise ValueError(f"The reference has shape {image.shape}. Pass an image.")
        if axis is None or image.ndim == 2:
            image = image[..., None, :, :]
        else:
            image = np.moveaxis(image, axis, -3)
        return cls(image.reshape(-1, *image.shape[-3:]), channels, name)


def axis_in_reference(ndim: int, image_ndim: int, axis: int | None) -> int | None:
    """Return where a reference that names no axes has the channels of an image.

    The axis counts from the end, as a single frame has fewer than a stack.
    """
    if axis is None or ndim < 3:
        return None
    return max(axis % image_ndim - image_ndim, -ndim)


@dataclass(frozen=True)
class References:
    """The images of an even sample or the profiles, and the images of no light.

    Attributes
    ----------
    are_profiles : bool
        Whether the user has said that the `flats` have no dark in them.
    """

    flats: Sequence[Reference] = ()
    darks: Sequence[Reference] = ()
    dark_level: Any = "auto"
    are_profiles: bool = False

    def named_after(self, channels: Sequence[str]) -> "References":
        """Sort the images by the channels that their names hold, if all have some."""
        flats, darks = (_sorted(own, channels) for own in (self.flats, self.darks))
        return replace(self, flats=flats, darks=darks)

    def field(self, channels: int = 1) -> tuple[FlatField, list[Message]]:
        """Return the field for so many channels, and what to tell of it.

        With no `flats`, its light is even.
        """
        if not self.flats:
            dark, names = _joined(self.darks, channels)
            dark = np.array([*map(combined_dark, dark.swapaxes(0, 1))])
            if len(dark) == 1:  # The camera is the same for all channels.
                names = []
            return FlatField(
                np.ones_like(dark), dark, channel_axis=0, channels=names
            ), []
        # Nobody repeats a profile, so its pages are channels however many they are.
        pages = sum(len(flat.frames) for flat in self.flats)
        first = np.asarray(self.flats[0].frames[0])
        by_page = self.are_profiles or is_profile(first)
        bright, names = _joined(self.flats, pages if by_page else channels)
        dark = self._dark_for(bright.shape[1], names)
        field, findings = measured(bright, dark, 1, profile=self.are_profiles or None)
        field.channels = tuple(names)
        if bright.shape[1] > self.flats[0].frames.shape[1] and not names:
            findings.append(PagesAreChannels(count=bright.shape[1]))
        field.lacks_dark = dark is None
        return field, findings

    def _dark_for(self, count: int, names: Sequence[str]) -> Any:
        if not self.darks:
            return None if self.dark_level == "auto" else self.dark_level
        dark, own = _joined(self.darks, count)
        if dark.shape[1] == 1:
            return np.broadcast_to(dark, (len(dark), count, *dark.shape[2:]))
        places = places_by_name(names, own)
        return dark[:, places] if names and None not in places else dark


def _sorted(images: Sequence[Reference], names: Sequence[str]) -> Sequence[Reference]:
    if len(images) < 2 or any(
        it.frames.shape[1] > 1 or any(it.channels) for it in images
    ):
        return images
    places = [places_by_name([image.name], names)[0] for image in images]
    if not are_names(names) or not set(range(len(names))) <= set(places):
        return images
    pairs = zip(images, places, strict=True)
    return [it._replace(channels=[names[at]]) for it, at in pairs if at is not None]


def _joined(images: Sequence[Reference], channels: int) -> tuple[Array, list[str]]:
    """Return one (frame, channel, row, column) stack, and its channels' names.

    Images of one channel each are sorted by that channel's name. With no names, pages
    are channels if there are as many as `channels`, and else they are repeats.
    """
    first, grey = images[0], images[0].frames.shape[1] == 1
    for image in images:
        if image.frames.shape[1:] != first.frames.shape[1:] or not (
            grey or [*image.channels] == [*first.channels]
        ):
            raise ValueError(
                f"{image.name} differs in size or channels from {first.name}. Keep "
                "only the references that belong together."
            )
    by_name: dict[str, list[Array]] = {}
    for image in images:
        by_name.setdefault("".join(image.channels), []).append(image.frames)
    stacks = [np.concatenate(own) if own[1:] else own[0] for own in by_name.values()]
    names = [*first.channels]
    if len(stacks) > 1:
        if "" in by_name:
            raise ValueError(
                "Some references name their channel, and others do not. Keep only the "
                "references that belong together."
            )
        if len({len(stack) for stack in stacks}) > 1:
            stacks = [averaged(stack, None, 1)[0][None] for stack in stacks]
        return np.concatenate(stacks, axis=1), [*by_name]
    (frames,) = stacks
    if grey and len(frames) == channels > 1 and not any(names):
        frames = frames.swapaxes(0, 1)
        names = [image.name for image in images] if len(images) == channels else []
    return frames, names if are_names(names) else []


class Given:
    """A given field, as each image of an experiment needs it.

    Parameters
    ----------
    tell : callable
        Takes each finding, which comes only once.

    Attributes
    ----------
    has_flat : bool
        Without one, only the dark field is known.
    """

    def __init__(
        self,
        known: FlatField | References,
        experiment: Experiment,
        tell: Callable[[Message], None],
    ) -> None:
        self._tell, self._told = tell, set[str]()
        self._binned: dict[tuple[int, ...], FlatField] = {}
        self.has_flat = isinstance(known, FlatField) or bool(known.flats)
        if isinstance(known, References):
            names, count = _channels_of(experiment)
            known, findings = known.named_after(names).field(count)
            self._tell_once(findings)
        self.field = known

    def for_channels(self, planes: Planes, field: FlatField | None = None) -> FlatField:
        """Return the field, with its channels named as an image's are."""
        field, findings = named_as(field or self.field, planes.recording)
        is_open = self.field.lacks_dark and planes.settings.camera.dark_level == "auto"
        self._tell_once(findings + [NoDarkReference()] * is_open)
        return field

    def for_frames(self, planes: Planes) -> FlatField:
        """Return the field for an image's channels, at the binning of its frames."""
        return self.for_channels(planes, self._at_binning(planes.layout.space))

    def dark_of(self, planes: Planes) -> np.ndarray:
        """Return the (channel, row, column) dark field of an image's frames."""
        space, colours = planes.layout.space, planes.layout.colours
        dark = self._at_binning(space).by_channel()[1]
        if dark.shape[1:] != space:
            raise ValueError(
                f"The dark reference has frames of shape {dark.shape[1:]}, and the "
                f"image {space}. Record both with the same size."
            )
        if len(dark) == 1:
            return np.broadcast_to(dark, (colours, *space))
        field = self.for_frames(planes)
        return matched(field, planes.layout, planes.recording.channels)[1]

    def without_dark(self, experiment: Experiment) -> Experiment:
        """Return the images as a camera with an even and known offset gives them."""
        as_planes = experiment.as_planes
        assert as_planes is not None
        return replace(experiment, as_planes=lambda own: self._evened(as_planes(own)))

    def _evened(self, planes: Planes) -> Planes:
        dark, even = self.dark_of(planes), copy(planes)
        levels = dark.mean(axis=(1, 2), keepdims=True)
        image = as_lazy(planes.image)[..., : len(dark), :, :]
        even.image = image - (dark - levels).astype(np.float32)
        even.offsets = [
            Offset(level, level, level) for level in levels.ravel().tolist()
        ]
        even.known_offsets = [*even.offsets]
        return even

    def with_dark(self, field: FlatField) -> FlatField:
        """Add the dark's pattern to a field that was estimated without it."""
        flat, own = field.by_channel()
        known = self._at_binning(flat.shape[1:])
        dark = known.by_channel()[1]
        places = places_by_name(field.channels, known.channels)
        if len(dark) > 1 and places and None not in places:
            dark = dark[np.array(places)]
        if len(dark) not in (1, len(flat)):
            raise ValueError(
                f"The dark reference has {counted(len(dark))}, and the images have "
                f"{counted(len(flat))}. Record both with the same channels."
            )
        pattern = dark - dark.mean(axis=(1, 2), keepdims=True)
        return field.replaced(flat, own + pattern.astype(own.dtype))

    def _at_binning(self, space: tuple[int, ...]) -> FlatField:
        flat, dark = self.field.by_channel()
        size = flat.shape[1:]
        if isinstance(self.field, TileField) or not binning_between(size, space):
            return self.field
        if space not in self._binned:
            what = "flat field" if self.has_flat else "dark reference"
            self._tell_once([OtherBinning(what=what, theirs=size, ours=space)])
            flat = (
                resized(flat, space, nodes=False)
                if size < space
                else rebinned(flat, space)
            )
            self._binned[space] = self.field.replaced(flat, rebinned(dark, space))
        return self._binned[space]

    def _tell_once(self, findings: Sequence[Message]) -> None:
        for finding in findings:
            if str(finding) not in self._told:
                self._told.add(str(finding))
                self._tell(finding)


def _channels_of(experiment: Experiment) -> tuple[Sequence[str], int]:
    """Return the names and the number of the channels, by the first image."""
    for _, planes in experiment.survey():
        every = planes.recording.all_channels
        return every or planes.recording.channels, len(every) or planes.layout.colours
    return (), 1
