"""Understand some files and folders: which images are frames, and of what."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import formats
from .headers import Header, header_of, lazily
from .indexes import Index, is_companion, read_indexes
from .listing import files_below, is_folder
from .looks import Looks
from .names import Field, fields_of
from .patterns import places_by_pattern
from .places import Place, explaining, places_of, with_sites_counted
from .roles import labels_of
from .strays import REFERENCE, THUMBNAIL, strays_among
from .words import ROLES, in_order

_HEADERS = 128  # that are read in any case. Of more, a sample may speak for the rest.
_FEW_VALUES = 32  # of a field, each of which that sample covers
_ODD = (
    1 / 8
)  # of the images: so few that lack the others' well or channel do not belong


class Member(NamedTuple):
    """A file of frames.

    Attributes
    ----------
    within : Path
        Its path from the folder that was given.
    header : Header
        Its own, or that of a file which the names show to be of the same kind.
    is_odd : bool
        Whether it lacks the well or the channel that nearly all others have, or is a
        result among raw images.
    """

    path: Path
    within: Path
    place: Place
    header: Header
    is_odd: bool = False


@dataclass
class Contents:
    """What some files and folders hold.

    Attributes
    ----------
    channels : list of str
        The labels of the members' channels, in the instrument's order.
    left_out : dict
        By what they are, the images that are no frames.
    companions : dict
        The index files and the like, each with its path from the folder given.
    unknown : list of Path
        The files that are neither images nor companions.
    doubts : list of str
        What was decided on open evidence.
    notes : list of str
        What else to tell.
    micrometres : dict
        The pixel size along X and Y, if an index gives it.
    top : Path, optional
        The folder that holds all inputs, if they are on one drive.
    """

    members: list[Member] = field(default_factory=list)
    channels: list[str] = field(default_factory=list)
    left_out: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))
    companions: dict[Path, Path] = field(default_factory=dict)
    unknown: list[Path] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    micrometres: dict[str, float] = field(default_factory=dict)

    top: Path | None = None

    @cached_property
    def is_structured(self) -> bool:
        """Whether it has wells, channels, stacks or subfolders, and no loose images."""
        places = [it.place for it in self.members if not it.is_odd]
        return (
            len({place._replace(site="") for place in places}) > 1
            or any(place.well for place in places[1:])
            or any(len(it.within.parts) > 1 for it in self.members)
        )

    def from_common_folder(self, path: Path) -> Path:
        """Return a path from the folder that holds all inputs."""
        whole = Path(os.path.abspath(path))
        return whole.relative_to(self.top or whole.anchor)

    def files(self) -> Iterable[Path]:
        """Yield every file that was given or found, whether it is a frame or not."""
        for member in self.members:
            yield from (member.path, *member.header.linked)
        for paths in (*self.left_out.values(), self.companions, self.unknown):
            yield from paths


@dataclass(eq=False, slots=True)
class _File:
    """An image file, and what is known of it so far."""

    path: Path
    within: Path
    name: str  # its path from the folder that holds all inputs, with "/"
    header: Header | None = None
    indexed: dict[str, str] | None = None
    index: int = -1

    def read(self) -> Header:
        self.header = self.header or header_of(self.path)
        return self.header

    @property
    def stem(self) -> str:
        stem = self.name.rpartition(".")[0] or self.name
        return stem.removesuffix(".ome")


def understand(
    inputs: Sequence[Path],
    pattern: str | None = None,
    aside: Iterable[Path] = (),
    *,
    as_series: bool = False,
    by_pixels: bool = True,
) -> Contents:
    """Find what belongs together. The files and folders `aside` are no part of it.

    A `pattern` prevails over the metadata, those over an index, and that over the
    names. Only a sample of the headers and of the pixels is read. With `as_series`,
    single planes under a running number are taken for a time-lapse. Without
    `by_pixels`, none are read, for work that treats each image on its own anyway.
    """
    contents = Contents()
    files, indexes = _found(contents, inputs, {path.resolve() for path in aside})
    files = _frames_among(contents, files, indexes)
    if pattern is not None:
        _place_by_pattern(contents, files, pattern)
    elif files:
        _place_by_evidence(contents, files, as_series, by_pixels)
    listed = list(dict.fromkeys(name for it in indexes for name in it.channels))
    if set(contents.channels) <= set(listed):
        contents.channels.sort(key=listed.index)
    linked = {path for member in contents.members for path in member.header.linked}
    if linked:
        contents.unknown = [it for it in contents.unknown if it.resolve() not in linked]
    order = {file.path: at for at, file in enumerate(files)}
    contents.members.sort(key=lambda member: order[member.path])
    return contents


def _found(
    contents: Contents, inputs: Sequence[Path], aside: set[Path]
) -> tuple[list[_File], list[Index]]:
    """List the images, and read the indexes that lie among them."""
    homes = [Path(os.path.abspath(it if is_folder(it) else it.parent)) for it in inputs]
    with suppress(ValueError):  # They may be on different drives.
        contents.top = Path(os.path.commonpath(homes))
    files, others = [], []
    for given, home in zip(inputs, homes, strict=True):
        above = contents.from_common_folder(home).as_posix() + "/"
        above, is_one = above.removeprefix("./"), not is_folder(given)
        for path in [given] if is_one else files_below(given, aside):
            within = Path(*path.parts[-1 if is_one else len(given.parts) :])
            if is_one or formats.is_image(path):
                files.append(_File(path, within, above + within.as_posix()))
            elif is_companion(path):
                contents.companions[path] = within
                others.append(path)
            else:
                contents.unknown.append(path)
    indexes, contents.notes = read_indexes(others, [file.path for file in files])
    by_folder = defaultdict(list)
    for at, index in enumerate(indexes):
        by_folder[index.folder].append(at)
        contents.micrometres |= index.micrometres
    above_of: dict[Path, list[int]] = {}
    for file in files if indexes else ():
        if (folder := file.path.parent) not in above_of:
            near = (folder, *folder.parents)
            above_of[folder] = [at for it in near for at in by_folder.get(it, ())]
        for at in above_of[folder]:
            if file.indexed is None:
                file.index = at
                file.indexed = indexes[at].places.get(file.path.name.lower())
    return files, indexes


def _frames_among(
    contents: Contents, files: list[_File], indexes: list[Index]
) -> list[_File]:
    strays = strays_among([file.name for file in files])
    for at, file in enumerate(files):
        if file.index >= 0 and file.path.name.lower() in indexes[file.index].references:
            strays[at] = REFERENCE
        elif file.indexed and strays.get(at) not in (THUMBNAIL, "preview"):
            strays.pop(at, None)
    for at, kind in sorted(strays.items()):
        contents.left_out[kind].append(files[at].path)
    return [file for at, file in enumerate(files) if at not in strays]


def _with_headers(
    contents: Contents, files: list[_File]
) -> tuple[list[_File], list[Field]]:
    """Give each file a header. Return the frames, and their names' fields."""
    fields = fields_of([file.stem for file in files])
    if len(files) > _HEADERS and _extend_sample(files, fields):
        return files, fields
    kept, linked = [], set[Path]()
    for file in files:
        if not linked or file.path.resolve() not in linked:
            linked |= file.read().linked
            kept.append(file)
    has_raw = any(it.read().images and not it.read().is_result for it in kept)
    frames = []
    for file in kept:
        if file.read().is_thumbnail and len(kept) > 1:
            contents.left_out[THUMBNAIL].append(file.path)
        elif file.read().is_field and len(kept) > 1:
            contents.left_out[REFERENCE].append(file.path)
        elif file.read().is_result and has_raw and len(file.within.parts) > 1:
            contents.left_out["earlier result"].append(file.path)
        else:
            frames.append(file)
    if len(frames) < len(files):
        fields = fields_of([file.stem for file in frames])
    return frames, fields


def _extend_sample(files: list[_File], fields: list[Field]) -> bool:
    """Read some headers. If the names foretell those, let them foretell the rest."""
    chosen = set(np.random.default_rng(0).choice(len(files), _HEADERS // 4).tolist())
    few = [field for field in fields if len(field.counts) <= _FEW_VALUES]
    for own in few:
        chosen |= set({value: at for at, value in enumerate(own.values)}.values())
    for own in fields:  # A name that lacks a field may be anything.
        if 0 < own.counts[""] <= _HEADERS:
            chosen |= {at for at, value in enumerate(own.values) if not value}
    read = {at: it for at in sorted(chosen) if (it := files[at].read()).images}
    named = {field.role for field in fields} | set(files[0].indexed or ())
    for header in read.values():
        if header.linked or header.is_result or header.is_thumbnail:
            return False
    for role in set(ROLES) - named - {"channel"}:
        if len({header.told.get(role) for header in read.values()}) > 1:
            return False
    kinds = {at: repr((it.images, it.told.get("channel"))) for at, it in read.items()}
    whole = Field(["all"] * len(files))
    if not read or not (telling := explaining([whole, *few], kinds)):
        return False
    usual = {
        telling.values[at]: it._replace(
            told={role: text for role, text in it.told.items() if role == "channel"}
        )
        for at, it in read.items()
    }
    for at, (file, value) in enumerate(zip(files, telling.values, strict=True)):
        if at in read or not file.header:
            file.header = usual.get(value) or file.read()
    return True


def _told(files: list[_File], fields: list[Field]) -> dict[str, list[str]]:
    """Return what the metadata say of all files, by role. A name may fill a gap."""
    told = {}
    for role in ROLES:
        own = [file.read().told.get(role, "") for file in files]
        listed = [(file.indexed or {}).get(role, "") for file in files]
        # A header that names all channels alike does not tell them apart.
        is_finer = len(set(listed) - {""}) > len(set(own) - {""})
        labels = listed if is_finer else own
        known = {at: label for at, label in enumerate(labels) if label}
        if 0 < len(known) < len(files):
            shared = [it for it in fields if 2 * len(it.counts) <= len(files)]
            shared.sort(key=lambda field: field.role != role)
            if (telling := explaining(shared, known)) and len(set(known.values())) > 1:
                meant = {telling.values[at]: label for at, label in known.items()}
                labels = [
                    label or meant.get(value, "") * bool(value)
                    for label, value in zip(labels, telling.values, strict=True)
                ]
        lacking = labels.count("")
        if lacking < len(files) and (role == "channel" or lacking <= _ODD * len(files)):
            told[role] = labels
    if len({file.index for file in files if file.indexed}) > 1:
        firsts: dict[int, str] = {}
        for file in files:
            firsts.setdefault(file.index, file.name)
        names = _distinct_starts(firsts)
        told["acquisition"] = [names[file.index] for file in files]
    return told


def _distinct_starts(names: dict[int, str]) -> dict[int, str]:
    """Cut some paths after the first folder, or word, by which they all differ."""
    for mark in "/_":
        for count in range(1, max(name.count(mark) for name in names.values()) + 1):
            cut = {at: mark.join(it.split(mark)[:count]) for at, it in names.items()}
            if len(set(cut.values())) == len(names):
                return cut
    return names


def _place_by_evidence(
    contents: Contents, files: list[_File], as_series: bool, by_pixels: bool
) -> None:
    files, fields = _with_headers(contents, files)
    odd = _odd_ones(files, fields)
    for file in (file for file in files if file in odd):
        if file.index >= 0 and file.read().images:
            contents.left_out["unlisted image"].append(file.path)
        else:
            place = Place(f"apart: {file.name}")
            member = Member(file.path, file.within, place, file.read(), is_odd=True)
            contents.members.append(member)
    if odd:  # They must have no say in how the others are read.
        files = [file for file in files if file not in odd]
        fields = fields_of([file.stem for file in files])
    if not files:
        return
    places, contents.channels, contents.doubts = places_of(
        fields,
        _told(files, fields),
        Looks(partial(_plane_of, files) if by_pixels else None),
        len(files),
        has_channels=2 * sum(file.read().has_channels for file in files) > len(files),
        as_series=as_series and all(file.read().is_one_plane for file in files),
    )
    contents.members += [
        Member(file.path, file.within, place, file.read())
        for file, place in zip(files, places, strict=True)
    ]


def _odd_ones(files: list[_File], fields: list[Field]) -> set[_File]:
    """Return the few files that lack the others' well or channel, or are not raw."""
    told, odd = _told(files, fields), {file for file in files if file.read().is_result}
    odd = odd if 2 * len(odd) <= len(files) else set()
    for role in ("well", "channel"):
        columns = [it.values for it in fields if it.role == role and len(it.counts) > 1]
        columns += [told[role]] if role in told else []
        if columns and len({*zip(*columns, strict=True)}) > 2:
            rows = zip(files, *columns, strict=True)
            lacking = [file for file, *values in rows if not any(values)]
            odd.update(lacking if len(lacking) <= _ODD * len(files) else ())
    return odd


def _plane_of(files: list[_File], at: int) -> Any:
    """Return a file's first plane, lazily if it is large."""
    image = lazily(files[at].path)[0]
    return image.data[tuple(slice(None) if it in "YX" else 0 for it in image.axes)]


def _place_by_pattern(contents: Contents, files: list[_File], pattern: str) -> None:
    found = places_by_pattern(
        pattern, [file.name for file in files], [file.stem for file in files]
    )
    given = {file: it for file, it in zip(files, found, strict=True) if it is not None}
    for file in files:
        if file not in given:
            contents.left_out["unmatched image"].append(file.path)
    files, fields = _with_headers(contents, list(given)) if given else ([], [])
    if not files:
        return
    # Where it is silent, the metadata and the names of folders still count.
    told = _told(files, fields)
    for role in ("acquisition", "time", "depth"):
        own = [it for it in fields if it.in_folder and it.is_sure and it.role == role]
        if own and role not in told:
            told[role] = labels_of(own, len(files))
    if {"well", "site"} & given[files[0]].keys():
        told = {role: told[role] for role in told.keys() - {"well", "site"}}
    places = [
        Place(**{role: labels[at] for role, labels in told.items()} | given[file])
        for at, file in enumerate(files)
    ]
    contents.channels = sorted(Counter(it.channel for it in places), key=in_order)
    contents.members = [
        Member(file.path, file.within, place, file.read())
        for file, place in zip(files, with_sites_counted(places), strict=True)
    ]
