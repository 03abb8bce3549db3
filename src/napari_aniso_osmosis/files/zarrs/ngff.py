"""An image's facts in the terms of OME-NGFF 0.5."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .. import units
from ..axes import colours_as_channels, ordered, other_names, unnamed_as_usual
from ..stored import ChannelInfo, Fact, Stored

_TYPES = {"T": "time", "C": "channel", "S": "channel"}
_SAMPLED_PLANES = 8  # for a display range


def arranged(stored: Stored) -> Stored:
    """Order the axes as NGFF demands: time, then channels, then space."""
    stored = unnamed_as_usual(colours_as_channels(stored))
    slots = _slots(stored)
    if len(slots) < stored.axes.count("Q"):
        raise ValueError(
            f"OME-Zarr holds up to 5 axes, not {len(stored.axes)}. Write a TIFF."
        )
    letters = iter(slots)
    placed = "".join(next(letters) if axis == "Q" else axis for axis in stored.axes)
    order = ordered(Stored(stored.data, placed), "T", "C", "ZYX")
    axes = "".join("Q" if axis in slots else axis for axis in order.axes)
    return replace(stored, data=order.data, axes=axes)


def _slots(stored: Stored) -> list[str]:
    """Return the axes in whose place the further ones go. That of C takes any type."""
    free = [letter for letter in "CZT" if letter not in stored.axes][
        : stored.axes.count("Q")
    ]
    return sorted(free, key="TCZ".index)


def misnamed(stored: Stored) -> set[str]:
    """Return the loss, if a further axis had to pass for space or time."""
    return {"the type of a further axis"} if set(_slots(stored)) - {"C"} else set()


def unit(stored: Stored, axis: str) -> str:
    """Return the unit that an axis is written in, if it has one that NGFF knows."""
    own = stored.sizes.get(axis, (1, ""))[1]
    if axis not in stored.axes or not units.fits(axis, own):
        return ""
    return (
        own
        if own == units.long_name(own)
        else "second"
        if axis == "T"
        else "micrometer"
    )


def scale(stored: Stored) -> list[float]:
    """Return the step along each axis."""
    return [
        units.converted(size := stored.sizes.get(axis, (1.0, "")), unit(stored, axis))
        or float(size[0])
        for axis in stored.axes
    ]


def shift(stored: Stored, axis: str) -> float | None:
    """Return the origin along an axis in its unit, if it can be said so."""
    place = stored.origin.get(axis) if axis in stored.axes else None
    return units.converted(place, unit(stored, axis))


def axes(stored: Stored) -> list[dict[str, str]]:
    """Return each axis's name, type and unit."""
    names, slots, described = iter(other_names(stored)), iter(_slots(stored)), []
    for number, letter in enumerate(stored.axes):
        axis = {"name": letter.lower(), "type": _TYPES.get(letter, "space")}
        if letter == "Q":
            name, slot = next(names), next(slots, "C")
            kind = "other" if slot == "C" else _TYPES.get(slot, "space")
            axis = {"name": name or f"axis{number}", "type": kind if name else "space"}
        described.append(
            axis | ({"unit": own_unit} if (own_unit := unit(stored, letter)) else {})
        )
    return described


def multiscale(stored: Stored, count: int, *, labels: bool) -> Any:
    """Describe `count` levels, each of half the size of the last.

    yaozarrs's `Multiscale.from_dims` would give all levels one translation, which
    shifts the coarse ones by up to half of their pixel.
    """
    from yaozarrs import v05

    steps, datasets = np.array(scale(stored)), []
    origin = np.array([shift(stored, axis) or 0.0 for axis in stored.axes])
    for level in range(count):
        factors = np.array([2**level if axis in "YX" else 1 for axis in stored.axes])
        transforms: list[Any] = [v05.ScaleTransformation(scale=list(steps * factors))]
        # A coarse pixel's centre lies amid those that it stands for.
        if (place := origin + steps * (factors - 1) / 2).any():
            transforms.append(v05.TranslationTransformation(translation=list(place)))
        datasets.append(
            v05.Dataset(path=str(level), coordinateTransformations=transforms)
        )
    described: list[Any] = axes(stored)
    return v05.Multiscale(
        name=stored.name or None,
        type="nearest" if labels else "mean",
        axes=described,
        datasets=datasets,
    )


def omero(stored: Stored, given: Any, coarsest: Any) -> dict[str, Any] | None:
    """Return how to show the channels. NGFF demands a colour and a range of each."""
    if not any(
        channel.name or channel.colour or channel.window for channel in stored.channels
    ):
        return None
    old = (given or {}).get("channels") or []
    if len(old) != len(stored.channels):
        given, old = {}, [{}] * len(stored.channels)
    channels = [
        before
        | _shown(channel, before.get("window") or {}, _sample(stored, coarsest, at))
        for at, (channel, before) in enumerate(zip(stored.channels, old, strict=True))
    ]
    known = (given or {}) | {"channels": channels}
    known.pop("version", None)
    if _is_valid("Omero", known):
        return known
    return {
        "channels": [
            {k: channel[k] for k in ("label", "color", "window")}
            for channel in channels
        ]
    }


def _sample(stored: Stored, array: Any, channel: int) -> np.ndarray:
    """Return the finite values of a few planes of a channel, or else 0."""
    lengths = [
        1 if a in "CYX" else n for a, n in zip(stored.axes, array.shape, strict=True)
    ]
    planes, parts = list(np.ndindex(*lengths)), []
    for plane in planes[:: -(-len(planes) // _SAMPLED_PLANES)]:
        pairs = zip(stored.axes, plane, strict=True)
        box = (
            slice(None) if a in "YX" else channel if a == "C" else n for a, n in pairs
        )
        parts.append((values := array[tuple(box)])[np.isfinite(values)])
    return values if (values := np.concatenate(parts)).size else np.zeros(1)


def _shown(
    channel: ChannelInfo, old: dict[str, Any], sample: np.ndarray
) -> dict[str, Any]:
    low, high = float(sample.min()), float(sample.max())
    start, end = channel.window or (low, high)
    end = end if end != start else start + 1  # napari refuses an empty range.
    return {
        "label": channel.name,
        "color": bytes(channel.colour or [255] * 3).hex().upper(),
        "window": {"min": min(low, start), "max": max(high, end)}
        | old
        | {"start": start, "end": end},
    }


def image_label(given: Any) -> dict[str, Any]:
    """Return a label image's colours and properties, as far as they are valid."""
    known = {key: value for key, value in (given or {}).items() if key != "version"}
    return {k: v for k, v in known.items() if _is_valid("ImageLabel", {k: v})}


def plate_groups(stored: Stored) -> dict[str, Any]:
    """Return the plate and the well above an image by path, if they are valid."""
    groups = {
        place: {key: {k: v for k, v in value.items() if k != "version"}}
        for place, known in stored.extras.get(Fact.PLATE, {}).items()
        for key, value in known.items()
    }
    for known in groups.values():
        with suppress(
            KeyError, ValueError
        ):  # Before version 0.4, wells had no indices.
            plate = known["plate"]
            names = [
                [entry["name"] for entry in plate[key]] for key in ("rows", "columns")
            ]
            for well in plate["wells"]:
                row, column = well["path"].split("/")
                well.setdefault("rowIndex", names[0].index(row))
                well.setdefault("columnIndex", names[1].index(column))
    valid = all(
        _is_valid(next(iter(attributes)).title(), attributes)
        for attributes in groups.values()
    )
    return groups if valid else {}


def pruned(groups: dict[str, Any], places: list[str]) -> dict[str, Any]:
    """Return a plate's groups, which list only the wells and images that are there."""
    present = {*places, *groups}
    for place, known in groups.items():
        for key, listed in (("plate", "wells"), ("well", "images")):
            if key in known:
                known[key][listed] = [
                    entry
                    for entry in known[key][listed]
                    if f"{place}/{entry['path']}".lstrip("/") in present
                ]
    return groups


def _is_valid(model: str, known: dict[str, Any]) -> bool:
    from yaozarrs import v05

    try:
        getattr(v05, model).model_validate(known)
    except ValueError:
        return False
    return True
