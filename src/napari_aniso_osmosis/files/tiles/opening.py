"""Open the tiles of a folder or a file, each with its rough position."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from math import prod
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from napari_aniso_osmosis.core.errors import InputError
from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.numerics.arrays import is_lazy
from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import checkpoint
from napari_aniso_osmosis.pipeline import history

from .. import folders, formats, lazy, units
from ..folders.places import Place
from ..folders.words import in_order
from ..scans import chosen_series, corners_of, scene_of
from ..stored import ChannelInfo, Stored
from .grid import Grid
from .listing import Listing, listing_in, read_listing

_IN_MEMORY = 2**28  # bytes of all tiles, up to which each file is read only once
_NEIGHBOURS = 0.4, 1.01  # tiles from one to the next, in a scan of the usual sort
_STACKED = {"T": "time", "C": "channel", "Z": "depth"}


@dataclass(frozen=True)
class Placement:
    """What the user says of the positions. With nothing, they are looked for."""

    grid: Grid = field(default_factory=Grid)
    listing: Path | None = None

    def recorded(self) -> dict[str, Any]:
        """Return it as a result's record holds it."""
        if self.grid.grid:
            return asdict(self.grid)
        return {"positions": self.listing.name} if self.listing else {}

    @classmethod
    def of_record(cls, recorded: Any, inputs: Sequence[Path]) -> "Placement":
        """Undo `recorded` for other tiles, which have a listing of their own."""
        if not isinstance(recorded, dict):
            raise ValueError(f'"{history.STITCHED}" is damaged. Save the result again.')
        grid = Grid(**{k: v for k, v in recorded.items() if k in Grid.about()})
        listing = _folder_of(inputs) / str(recorded.get("positions", ""))
        return cls(grid, listing if listing.is_file() else None)


@dataclass(frozen=True)
class RawScan:
    """Tiles, and where they roughly lie.

    Attributes
    ----------
    names : list of str
        Each tile's file, and after "; " its number there if that has several.
    corners : (tile, 2) array
        In pixels.
    paths : list of Path
        Each tile's file, or the first of them.
    files : list of Path
        All that it is read from.
    notes : list of str
        Where the positions are from, and what else to tell.
    is_on_stage : bool
        Whether the corners are the tiles' own origins.
    """

    tiles: list[Stored]
    names: list[str]
    corners: np.ndarray
    paths: list[Path] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_on_stage: bool = False

    def recordings(self) -> list[Recording]:
        """Return the tiles for a chain, each with its `Stored` as the origin."""
        return [
            Recording(
                tile.data,
                tile.axes,
                tile.channel_names,
                offsets=history.known_offsets(tile.settings, tile.camera_offset),
                origin=tile,
                name=name.replace("; ", ", series "),
            )
            for tile, name in zip(self.tiles, self.names, strict=True)
        ]


class _Part(NamedTuple):
    """One image of a file. A tile has several if its channels or depths lie apart."""

    path: Path
    number: int | None  # if the file has more
    image: Stored


def open_scan(
    inputs: Sequence[Path],
    placement: Placement,
    pattern: str | None = None,
    series: Sequence[str] = (),
    aside: Sequence[Path] = (),
) -> RawScan:
    """Open a folder, some files, or a file of tiles. The files `aside` are no tiles."""
    files = _Files(inputs, pattern, series, aside)
    if placement.grid.grid:
        if placement.listing:
            raise InputError("Give either {grid} or {positions}, and not both.")
        tiles = files.in_their_order(prod(placement.grid.grid))
        corners = placement.grid.corners(len(tiles), _shape(tiles[0][0].image))
        return files.scan(tiles, corners, "the grid")
    path = placement.listing
    if not (path or files.is_one):
        path = listing_in(files.folder, or_table=True)
    if path:
        return _as_listed(files, read_listing(path))
    parts = files.parts()
    own = corners_of([part.image for part in parts])
    if own is None or not np.ptp(own, axis=0).any():
        raise InputError(
            "Found no positions for the tiles of {path}: no TileConfiguration.txt, no "
            "table, and none in the images. Give {positions}, or state the {grid}.",
            path=str(inputs[0] if files.is_one else files.folder),
        )
    if len(scenes := {scene_of(part.image) for part in parts}) > 1:
        raise InputError(
            "It holds several scans: {scenes}. Choose one with {series}.",
            scenes=", ".join(sorted(scenes, key=in_order)),
        )
    scan = files.scan(*_by_place(parts, own), "the images' metadata")
    return replace(scan, is_on_stage=True)


def scan_of_images(
    images: list[Stored], names: list[str], corners: Any, grid: Grid
) -> RawScan:
    """Return the scan of open images at `corners` from the first, or on a `grid`."""
    if not grid.grid:
        first = images[0]
        start = [
            first.origin.get(a, (0,))[0] / first.sizes.get(a, (1,))[0] for a in "YX"
        ]
        return RawScan(images, names, np.add(corners, start), is_on_stage=True)
    if len(images) == 1:
        parts = _unstacked(_Part(Path(), None, images[0]), prod(grid.grid))
        images = [part.image for part in parts]
        names = [f"{names[0]}; {part.number}" for part in parts]
    return RawScan(images, names, grid.corners(len(images), _shape(images[0])))


class _Files:
    """The files that were given. Each is opened once it is needed."""

    def __init__(
        self,
        inputs: Sequence[Path],
        pattern: str | None,
        series: Sequence[str],
        aside: Sequence[Path],
    ) -> None:
        self._inputs, self._pattern, self._aside = inputs, pattern, aside
        self._series, self.folder = series, _folder_of(inputs)
        self.is_one = len(inputs) == 1 and not folders.is_folder(inputs[0])
        self.is_whole_folder = any(map(folders.is_folder, inputs))
        self._opened: dict[Path, list[Stored]] = {}
        self.notes: list[str] = []
        for path in inputs:
            if not path.exists():
                raise FileNotFoundError(f"{path} does not exist. Check the path.")

    @cached_property
    def paths(self) -> list[Path]:
        """The images that were given, or lie right in a folder that was, by name."""
        aside = {path.resolve() for path in self._aside}
        found = (
            folders.images_in(path) if folders.is_folder(path) else [path]
            for path in self._inputs
        )
        paths = [path for own in found for path in own if path.resolve() not in aside]
        return sorted(paths, key=lambda path: in_order(path.name))

    @cached_property
    def places(self) -> dict[Path, Place]:
        """The site, channel and so on of each file that is a frame."""
        contents = folders.understand(self._inputs, self._pattern, self._aside)
        members = (it for it in contents.members if not it.is_odd)
        return {member.path: member.place for member in members}

    def images(self, path: Path) -> list[Stored]:
        """Return the images of a file. Those of a large scan stay in it."""
        if path not in self._opened:
            checkpoint()
            count = max(len(self.paths), len(self._opened) + 1)
            tell_progress("Opening the tiles", len(self._opened) / count)
            with lazy.leaving_pixels():
                images = formats.read_all(path, keep_tiles=True)
            if count * sum(image.data.nbytes for image in images) <= _IN_MEMORY:
                images = [replace(it, data=np.asarray(it.data)) for it in images]
            elif not is_lazy(images[0].data) and len(images) == 1:
                images = [replace(images[0], data=_read_later(path, images[0]))]
            if problem := next((it.not_light for it in images if it.not_light), ""):
                raise ValueError(f"{path}: {problem}")
            self._opened[path] = images
        return self._opened[path]

    def parts(self, paths: Sequence[Path] = ()) -> list[_Part]:
        """Return all chosen images of some files, by default of all frames."""
        paths = paths or (self.paths if self.is_one else list(self.places))
        parts, linked = [], set[Path]()
        for path in sorted(paths, key=lambda path: in_order(str(path))):
            if path.resolve() in linked:  # An earlier file has brought its images.
                continue
            linked |= formats.members(path)
            images = self.images(path)
            chosen = {id(it.data) for it in chosen_series(images, self._series)}
            parts += [
                _Part(path, number if len(images) > 1 else None, image)
                for number, image in enumerate(images)
                if id(image.data) in chosen
            ]
        if not parts:
            raise ValueError(f"{self.folder} holds no image. Check the path.")
        return parts

    def in_their_order(self, count: int) -> list[list[_Part]]:
        """Return the tiles by name, where `count` of them are expected."""
        is_plain = len(self.paths) == count and not self._pattern
        parts = self.parts(self.paths * is_plain)
        if len(parts) == 1 and count > 1:
            return [[part] for part in _unstacked(parts[0], count)]
        if len(parts) == count or self.is_one:
            return [[part] for part in parts]
        sites = defaultdict(list)
        for part in parts:
            sites[self.site_of(part.path), part.number].append(part)
        return list(sites.values())

    def site_of(self, path: Path) -> object:
        """Return what the files of one tile have in common."""
        place = self.places.get(path)
        return (place.acquisition, place.well, place.site) if place else path

    def scan(self, tiles: list[list[_Part]], corners: np.ndarray, by: str) -> RawScan:
        """Return the scan of some tiles, whose corners are given `by` something."""
        used = dict.fromkeys(part.path for tile in tiles for part in tile)
        read = {file for path in used for file in formats.members(path)}
        if left := [path.name for path in self.paths if path.resolve() not in read]:
            more = f" and {len(left) - 5} more" * (len(left) > 5)
            self.notes.append(f"Left out, as no tile: {', '.join(left[:5])}{more}.")
        names = [
            Path(os.path.relpath(path, self.folder)).as_posix()
            + f"; {number}" * (number is not None)
            for (path, number, _), *_ in tiles
        ]
        images, paths = [*map(self._joined, tiles)], [tile[0].path for tile in tiles]
        notes = [f"Took the positions of {len(tiles)} tiles from {by}.", *self.notes]
        notes += dict.fromkeys(note for image in images for note in image.notes)
        return RawScan(images, names, corners, paths, sorted(read), notes)

    def _joined(self, parts: list[_Part]) -> Stored:
        """Stack the times, channels and depths of one tile."""
        first = parts[0].image
        if len(parts) == 1:
            return first
        places = [self.places.get(part.path, Place()) for part in parts]
        labels = {
            axis: sorted({getattr(place, role) for place in places}, key=in_order)
            for axis, role in _STACKED.items()
        }
        labels = {axis: own for axis, own in labels.items() if len(own) > 1}
        arrays = {
            tuple(
                own.index(getattr(place, _STACKED[a])) for a, own in labels.items()
            ): (part.image.data)
            for part, place in zip(parts, places, strict=True)
        }
        shape = [len(own) for own in labels.values()]
        is_free = set(labels).isdisjoint(first.axes.replace("S", "C"))
        are_alike = len({data.shape for data in arrays.values()}) == 1
        if not (is_free and are_alike and len(parts) == len(arrays) == prod(shape)):
            raise InputError(
                "{one} and {other} lie in one place, and are no full set of channels "
                "or depths. Leave one out, or tell the names apart with {pattern}.",
                one=parts[0].path.name,
                other=parts[1].path.name,
            )
        data = np.stack([arrays[at] for at in np.ndindex(*shape)])
        return replace(
            first,
            data=data.reshape(*shape, *first.data.shape),
            axes="".join(labels) + first.axes,
            channels=[*map(ChannelInfo, labels.get("C", ()))] or first.channels,
            extras={},
        )


def _as_listed(files: _Files, listing: Listing) -> RawScan:
    found = [*_listed_paths(files, listing)]
    if any(found):
        if lacking := [
            name for name, it in zip(listing.names, found, strict=True) if not it
        ]:
            raise FileNotFoundError(
                f"{listing.path} lists {lacking[0]!r}, which is not among the images. "
                "Add that file, or take its line out."
            )
        given = {path.resolve() for path in files.paths}
        kept = [
            (at, path)
            for at, path in enumerate(found)
            if path and (files.is_whole_folder or path.resolve() in given)
        ]
        parts = [_listed_part(files, path, listing.series[at]) for at, path in kept]
        tiles, places = _by_place(parts, listing.places[[at for at, _ in kept]])
        tiles = _with_other_channels(files, tiles)
    else:
        if not all(name.isdecimal() for name in listing.names):
            raise FileNotFoundError(
                f"{listing.path} lists {listing.names[0]!r} and others, and none is "
                "among the images. Give the tiles' file names there."
            )
        tiles, places = files.in_their_order(len(listing.places)), listing.places
        if listing.names:
            places = places[np.argsort([*map(int, listing.names)], kind="stable")]
        if len(tiles) != len(places):
            raise ValueError(
                f"{listing.path} has {len(places)} positions, and there are "
                f'{len(tiles)} tiles. Name each one\'s file in a column "file".'
            )
    if listing.has_depths:
        files.notes.append("Its positions along Z were not used.")
    corners, unit = _in_pixels(places, listing, tiles[0][0].image)
    scan = files.scan(tiles, corners, f"{listing.path.name}, in {unit or 'pixels'}")
    return replace(scan, files=[*scan.files, listing.path])


def _listed_paths(files: _Files, listing: Listing) -> Iterator[Path | None]:
    """Yield each name's file. The name may lack its ending, or have a stale folder."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name)

    exact = {key(path.name): path for path in files.paths}
    loose = defaultdict(list)
    for path in files.paths:
        for name in (path.name, path.stem.removesuffix(".ome")):
            loose[key(name).casefold()].append(path)
    for name in listing.names:
        written = PureWindowsPath(name)
        below = files.folder / written.as_posix()
        if formats.is_image(below) and below.exists():
            yield below
        else:
            alike = loose.get(written.name.casefold(), [])
            yield exact.get(written.name) or (alike[0] if len(alike) == 1 else None)


def _listed_part(files: _Files, path: Path, number: int | None) -> _Part:
    images = files.images(path)
    if len(images) == 1 and not number:
        return _Part(path, None, images[0])
    if number is None or number >= len(images):
        raise ValueError(
            f"{path} holds {len(images)} images, and the listing names none of them. "
            'Give each tile\'s number from 0, as in "scan.tif; 0; (0.0, 0.0)".'
        )
    return _Part(path, number, images[number])


def _with_other_channels(files: _Files, tiles: list[list[_Part]]) -> list[list[_Part]]:
    """Add the files that a listing lacks, if they are the same tiles' other planes."""
    if len(files.paths) < 2 * sum(map(len, tiles)):
        return tiles
    sites = defaultdict(list)
    for path in files.places:
        sites[files.site_of(path)].append(path)
    groups = [sites.get(files.site_of(tile[0].path), []) for tile in tiles]
    is_regular = len({*map(len, groups)}) == 1 and groups[0]
    if not is_regular or len({group[0] for group in groups}) < len(groups):
        return tiles
    return [files.parts(group) for group in groups]


def _by_place(
    parts: list[_Part], places: np.ndarray
) -> tuple[list[list[_Part]], np.ndarray]:
    """Group the images that lie in one place, to within a thousandth of a step."""
    extent = np.ptp(places, axis=0).max() if len(places) else 0
    near = KDTree(places).query_ball_point(places, 1e-3 * extent / len(places) ** 0.5)
    groups = defaultdict(list)
    for part, neighbours in zip(parts, near, strict=True):
        groups[min(neighbours)].append(part)
    return list(groups.values()), places[list(groups)]


def _in_pixels(
    places: np.ndarray, listing: Listing, tile: Stored
) -> tuple[np.ndarray, str]:
    """Return the corners, and the unit that they were taken to be in.

    With none stated, that is micrometres only if the tiles overlap in no other way.
    """
    sizes = [tile.micrometres(axis) for axis in "YX"]
    if listing.unit and None in sizes:
        raise ValueError(
            f"The positions in {listing.path} are in {listing.unit}, and the tiles "
            "have no pixel size. Give the positions in pixels."
        )
    if listing.unit == "" or None in sizes or len(places) < 2:
        return places, ""
    unit = listing.unit or "µm"
    scaled = places * units.converted((1, unit), "µm") / np.array(sizes, float)

    def overlap(corners: np.ndarray) -> bool:
        in_tiles = corners / _shape(tile)
        step = np.median(KDTree(in_tiles).query(in_tiles, 2, p=np.inf)[0][:, 1])
        return bool(_NEIGHBOURS[0] < step < _NEIGHBOURS[1])

    differ = not np.allclose(np.array(sizes, float), 1, rtol=0.02)
    if not listing.unit and differ and overlap(scaled) and overlap(places):
        raise ValueError(
            f"The positions in {listing.path} may be in pixels or in µm. Say which in "
            'its header, as in "x (px)" or "x (um)".'
        )
    return (scaled, unit) if listing.unit or overlap(scaled) else (places, "")


def _unstacked(part: _Part, count: int) -> list[_Part]:
    """Split one image along the first axis that has a plane for each tile."""
    image = part.image
    for axis, letter in enumerate(image.axes):
        if letter not in "YXS" and image.data.shape[axis] == count:
            rest = replace(
                image,
                axes=image.axes[:axis] + image.axes[axis + 1 :],
                channels=[] if letter == "C" else image.channels,
                other_axes=(),
                extras={},
            )
            planes = enumerate(np.moveaxis(image.data, axis, 0))
            return [_Part(part.path, at, replace(rest, data=it)) for at, it in planes]
    return [part]


def _read_later(path: Path, image: Stored) -> Any:
    """Return a lazy array for a file that can be read only as a whole."""
    import dask
    import dask.array as da

    read = dask.delayed(lambda: formats.read(path).data, pure=False)
    return da.from_delayed(read(), image.data.shape, image.data.dtype)


def _folder_of(inputs: Sequence[Path]) -> Path:
    return inputs[0] if folders.is_folder(inputs[0]) else inputs[0].parent


def _shape(tile: Stored) -> tuple[int, int]:
    return tile.length("Y"), tile.length("X")
