"""Lay the images of some files out along the axes of their experiment."""

from collections import Counter
from typing import NamedTuple

from .contents import Contents, Member
from .headers import ImageForm
from .places import Place, with_sites_counted
from .words import ROLES, in_order

LETTERS = {"time": "T", "channel": "C", "depth": "Z"}


class Cell(NamedTuple):
    """One image: a file, and which of its series."""

    member: Member
    series: int

    @property
    def form(self) -> ImageForm:
        """Its axes, shape and type."""
        return self.member.header.images[self.series]


class Grid:
    """The images by their places.

    Attributes
    ----------
    outer : dict
        By role, the labels that tell the images apart.
    labels : dict
        The same, times the time points, channels and depths that lie within an image.
    """

    def __init__(self, contents: Contents, channel_names: tuple[str, ...] = ()) -> None:
        members = [member for member in contents.members if not member.is_odd]
        cells = [
            Cell(member, at)
            for member in members
            for at in range(len(member.header.images))
        ]
        places = [_place(cell) for cell in cells]
        if any(cell.form.place for cell in cells):
            places = with_sites_counted(places)
        self.cells = dict(zip(places, cells, strict=True))
        places += [it.place for it in members if not it.header.images and places]
        self.outer = {
            role: sorted({place[at] for place in places}, key=in_order)
            for at, role in enumerate(ROLES)
        }
        self.outer["channel"] = [
            label for label in contents.channels if label in self.outer["channel"]
        ]
        self.forms = Counter(cell.form._replace(place=()) for cell in cells)
        self.labels = dict(self.outer)
        for role, letter in LETTERS.items():
            length = max((form.length(letter) for form in self.forms), default=1)
            inner = [str(number) for number in range(1, length + 1)]
            if role == "channel" and len(channel_names) == length:
                inner = [
                    it or own for it, own in zip(channel_names, inner, strict=True)
                ]
            if length > 1:
                outer = self.outer[role] if len(self.outer[role]) > 1 else [""]
                self.labels[role] = [f"{a} {b}".strip() for a in outer for b in inner]


def _place(cell: Cell) -> Place:
    place = cell.member.place
    for role, label in cell.form.place:
        place = place._replace(**{role: f"{getattr(place, role)} {label}".strip()})
    return place
