"""Join the files that are the frames of one time-lapse, or the planes of one volume."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.numerics.arrays import as_lazy

from .. import lazy
from ..stored import Stored
from .contents import Member
from .words import in_order

_ROLES = {"T": "time", "Z": "depth"}


class Stack(NamedTuple):
    """Files that are corrected together, by their indices along the new `axes`.

    A file on its own has no such axes.
    """

    axes: str
    members: Mapping[tuple[int, ...], Member]

    def joined(self, images: Mapping[tuple[int, ...], Stored]) -> Stored:
        """Return the members' images as one. Those that it lacks are black."""
        first = next(iter(images.values()))
        shape = [max(indices) + 1 for indices in zip(*self.members, strict=True)]
        fits = lazy.fits(first.data.nbytes * int(np.prod(shape)))
        array = np.asarray if fits else as_lazy
        black = np.zeros_like(array(first.data))
        parts = [
            array(images[at].data) if at in images else black
            for at in np.ndindex(*shape)
        ]
        data = np.stack(parts).reshape(*shape, *black.shape)
        return replace(first, data=data, axes=self.axes + first.axes)


def stacks_of(members: Sequence[Member], along: str) -> list[Stack]:
    """Group the files of each view and channel `along` time (T) or depth (Z), or both.

    A file that holds a time-lapse, or several images, stays on its own.
    """
    groups: dict[object, list[Member]] = defaultdict(list)
    for at, member in enumerate(members):
        free = {_ROLES[axis]: "" for axis in along}
        forms = member.header.images
        is_part = along and len(forms) <= 1 and not member.is_odd
        if forms and (forms[0].length("TQ") > 1 or set(forms[0].axes) >= set(along)):
            is_part = False
        # A projection lies beside the planes, and has no depth.
        view = member.place._replace(**free), bool(member.place.depth)
        groups[view if is_part else at].append(member)
    return [stack for group in groups.values() for stack in _stacked(group, along)]


def _stacked(group: list[Member], along: str) -> list[Stack]:
    forms = Counter(it.header.images[0].axes for it in group if it.header.images)
    own = "".join(forms)
    numbers = {}
    for axis in along:
        labels = {getattr(member.place, _ROLES[axis]) for member in group}
        if len(labels) > 1 and axis not in own:
            numbers[axis] = {
                it: at for at, it in enumerate(sorted(labels, key=in_order))
            }
    placed = {
        tuple(
            at[getattr(member.place, _ROLES[axis])] for axis, at in numbers.items()
        ): member
        for member in group
    }
    if len(placed) < len(group) or len(forms) != 1:
        return [Stack("", {(): member}) for member in group]
    return [Stack("".join(numbers), dict(sorted(placed.items())))]
