"""A plate or a folder as one image with axes for its wells and sites, and back."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .axes import ordered, other_names
from .folders import OpenedExperiment
from .folders.grid import LETTERS
from .stored import ChannelInfo, Fact, Stored

_LETTERS = LETTERS | {"y": "Y", "x": "X", "colour": "S"}
_PLACES = "well", "site"
_OF_A_FIELD = Fact.PLATE, Fact.LABELS, Fact.ATTRIBUTES
_WELL = re.compile(r"([A-Za-z]+)(\d+)")


@dataclass(frozen=True, eq=False)
class Plate:
    """One acquisition of an experiment.

    Attributes
    ----------
    image : Stored
        All of it, lazily. The axes that have `labels` come first.
    labels : dict
        For "well" and "site", if there are several, the name of each.
    fields : dict
        By well and site, those that were taken. One that lies in the plate's own file
        has its image there.
    channels_taken : set of str
        The channels that it has, if each is a file. Others belong to other plates.
    files : tuple of Path
        All that it is read from.
    """

    image: Stored
    acquisition: str
    labels: Mapping[str, tuple[str, ...]]
    fields: Mapping[tuple[str, str], Stored | None]
    channels_taken: set[str]
    files: tuple[Path, ...]

    def __deepcopy__(self, memo: Any) -> "Plate":
        return self  # napari copies a layer's metadata with the layer.

    @property
    def has_wells(self) -> bool:
        """Whether each field lies in a well with a row and a column."""
        return all(_WELL.fullmatch(well) for well, _ in self.fields)

    def indices(self) -> Iterator[tuple[tuple[str, str], tuple[int, ...]]]:
        """Yield each field that was taken, with its index along the first axes."""
        first = next(iter(self.fields))
        along = [
            enumerate(self.labels[role]) if role in self.labels else [(None, only)]
            for role, only in zip(_PLACES, first, strict=True)
        ]
        for (row, well), (column, site) in product(*along):
            if (well, site) in self.fields:
                yield (well, site), tuple(at for at in (row, column) if at is not None)

    def split(self, whole: Stored) -> list[Stored]:
        """Cut an image on this plate's axes into its fields, each in its well."""
        count, images = len(self.labels), []
        paths = _paths([place for place, _ in self.indices()])
        layout = _layout(list(paths.values()))
        for place, index in self.indices():
            path = paths[place]
            well = path.rpartition("/")[0]
            image = replace(
                whole,
                data=whole.data[index],
                axes=whole.axes[count:],
                other_axes=tuple(other_names(whole)[count:]),
                flavour="ome",
                series=path,
                name=" ".join(place).strip(),
                extras={Fact.PLATE: {key: layout[key] for key in ("", well)}},
            )
            original = self.fields[place]
            images.append(_in_place_of(original, image) if original else image)
        return images


def plates_in(experiment: OpenedExperiment) -> list[Plate]:
    """Return each acquisition of an experiment."""
    acquisitions = experiment.labels.get("acquisition")
    if not acquisitions:
        return [_plate(experiment, experiment.data, None)]
    return [
        _plate(experiment, experiment.data[at], name)
        for at, name in enumerate(acquisitions)
    ]


def _plate(experiment: OpenedExperiment, data: Any, acquisition: str | None) -> Plate:
    taken = {
        place: image
        for place, image in experiment.taken.items()
        if acquisition in (None, place.acquisition)
    }
    dims = [name for name in experiment.dims if name != "acquisition"]
    image = Stored(data, "".join(_LETTERS.get(name, "Q") for name in dims))
    image.other_axes = tuple(name for name in dims if name not in _LETTERS)
    for name, step in experiment.scale.items():
        image.set_size(_LETTERS[name], step, "s" if name == "time" else "µm")
    own = [stored for stored in taken.values() if stored]
    if len({(*stored.channel_names,) for stored in own}) > 1:
        raise ValueError("Its fields differ in their channels, or in their order.")
    example = own[0] if own else experiment.example
    names = experiment.labels.get("channel", ())
    if example and (own or len(example.channels) == image.length("C") > 1):
        image.channels = example.channels
    elif any(place.channel for place in taken):
        image.channels = [ChannelInfo(name) for name in names]
    in_files = {place.channel for place in taken} if not own else set()
    return Plate(
        image,
        acquisition or "",
        {role: experiment.labels[role] for role in _PLACES if role in dims},
        {(place.well, place.site): stored for place, stored in taken.items()},
        in_files if in_files <= set(names) else set(),
        experiment.files,
    )


def _paths(places: list[tuple[str, str]]) -> dict[tuple[str, str], str]:
    """Return each field's path in an OME-Zarr plate, such as "B/02/0"."""
    sites = {site: at for at, site in enumerate(dict.fromkeys(s for _, s in places))}
    return {
        (well, site): _WELL.sub(r"\1/\2", well) + f"/{sites[site]}"
        for well, site in places
    }


def _layout(paths: list[str]) -> dict[str, Any]:
    """Return the attributes of the plate and of each well, by their paths."""
    wells: dict[str, list[dict[str, str]]] = {}
    for path in paths:
        well, _, site = path.rpartition("/")
        wells.setdefault(well, []).append({"path": site})
    rows, columns = (
        sorted({well.split("/")[at] for well in wells}, key=lambda it: (len(it), it))
        for at in (0, 1)
    )
    plate = {
        "rows": [{"name": name} for name in rows],
        "columns": [{"name": name} for name in columns],
        "wells": [{"path": well} for well in wells],
    }
    above = {well: {"well": {"images": images}} for well, images in wells.items()}
    return {"": {"plate": plate}} | above


def _in_place_of(original: Stored, image: Stored) -> Stored:
    """Give a field the path, the position, the labels and the axes that it had."""
    lacking = "".join(axis for axis in "TCZ" if axis in original.axes)
    lacking = "".join(axis for axis in lacking if axis not in image.axes)
    data = image.data[(np.newaxis,) * len(lacking)]
    image = ordered(replace(image, data=data, axes=lacking + image.axes), *"QTCZYXS")
    # A shorter stack than the others was filled up with black planes.
    kept = [original.length(it) if it in "TZ" else None for it in image.axes]
    return replace(
        image,
        data=image.data[*map(slice, kept)],
        sizes=original.sizes | image.sizes,
        origin=original.origin,
        series=original.series,
        name=original.name,
        levels=original.levels,
        extras={key: it for key, it in original.extras.items() if key in _OF_A_FIELD},
    )
