"""Turn the files of a folder into the recordings of an experiment."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.numerics.threads import Cancelled
from napari_aniso_osmosis.pipeline import history

from .. import lazy
from ..scans import corners_on_stage
from ..stored import Stored
from .contents import Member
from .headers import place_in_file
from .stacks import Stack

_SAMPLED = 256  # files of each channel: a flat field gains little from more


def sharing_light(stacks: Sequence[Stack]) -> list[list[Stack]]:
    """Group what may share a light: one acquisition, in frames of one size."""
    groups: dict[object, list[Stack]] = defaultdict(list)
    for stack in stacks:
        groups[_kind(stack)].append(stack)
    return list(groups.values())


def _first(stack: Stack) -> Member:
    members = list(stack.members.values())
    return next((member for member in members if member.header.images), members[0])


def _kind(stack: Stack) -> tuple[str, str, str]:
    member = _first(stack)
    forms, place = member.header.images, member.place
    size = f"{forms[0].length('Y')} x {forms[0].length('X')} pixels" if forms else ""
    # A label cannot stand for each of a file's channels, so it keeps whole files apart.
    return place.acquisition, place.channel * member.header.has_channels, size


def name_of(group: Sequence[Stack]) -> str:
    """Return what to call one of the groups that share a light."""
    return ", ".join(filter(None, _kind(group[0])))


def sampled(group: Sequence[Stack]) -> list[int]:
    """Choose the stacks that a survey reads: all, or a fair sample of each channel."""
    channels = defaultdict(list)
    for at, stack in enumerate(group):
        if not (member := _first(stack)).is_odd:
            channels[member.place.channel].append(at)
    rng = np.random.default_rng(0)
    chosen = (rng.permutation(own)[:_SAMPLED].tolist() for own in channels.values())
    return sorted(at for own in chosen for at in own)


class OpenStack:
    """The images of a file, or the one image of a stack of files.

    Attributes
    ----------
    parts : dict
        By its place in the stack, the image of each file that could be read.
    failures : dict
        By its path, the error of each other file. The stack is black there.
    path : Path
        That of the first part.
    """

    def __init__(self, stack: Stack, read: Callable[[Path], list[Stored]]) -> None:
        self.stack, self._member = stack, _first(stack)
        self.parts: dict[tuple[int, ...], Stored] = {}
        self.failures: dict[Path, Exception] = {}
        if stack.axes:
            self._read_parts(read)
            self.images = [stack.joined(self.parts)]
        else:
            self.images = read(self._member.path)
            self.parts[()] = self.images[0]
        self.path = stack.members[next(iter(self.parts))].path

    def _read_parts(self, read: Callable[[Path], list[Stored]]) -> None:
        form = self._member.header.images[0]
        size = int(np.prod(form.shape)) * form.dtype.itemsize * len(self.stack.members)
        with nullcontext() if lazy.fits(size) else lazy.leaving_pixels():
            for at, member in self.stack.members.items():
                try:
                    image = read(member.path)[0]
                    if image.data.shape != form.shape:
                        raise ValueError(
                            f"It has the shape {image.data.shape}, and the rest of its "
                            f"stack has {form.shape}. Move it, or give a pattern."
                        )
                    self.parts[at] = image
                except Cancelled:
                    raise
                except Exception as error:
                    self.failures[member.path] = error
        if not self.parts:
            raise next(iter(self.failures.values()))

    def recordings(self, labels: Sequence[str]) -> Iterator[Recording]:
        """Yield each image that holds light, with its `Stored` as the origin.

        A lone channel goes by its label, if that is among the experiment's `labels`.
        """
        images = [image for image in self.images if not image.not_light]
        every = labels if len(labels) > 1 else ()
        for image, corner in zip(images, corners_on_stage(images), strict=True):
            recording = Recording(
                image.data,
                image.axes,
                image.channel_names,
                corner,
                history.known_offsets(image.settings, image.camera_offset),
                among=len(images),
                origin=image,
                acquisition=place_in_file(image).get("acquisition", ""),
            )
            label, own = self._member.place.channel, image.channel_names
            # The header may be that of another file, so an unexpected name prevails.
            is_expected = not any(own) or own == [
                self._member.header.told.get("channel")
            ]
            is_lone = image.length("C") == 1 == image.length("S")
            if label and label in labels and is_lone and is_expected:
                recording = replace(recording, channels=[label], all_channels=every)
            yield recording
