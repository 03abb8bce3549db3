"""Fit the settings to each file, whose own axes and sizes prevail."""

from dataclasses import replace
from typing import Any

from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import correction_of

from .stored import Stored
from .units import converted


def fitted(
    image: Stored,
    saved: Settings[Any] | None,
    usual: Settings[Any],
    given: dict[str, Any],
) -> Settings[Any]:
    """Return the saved settings, or else the usual ones, with the flags `given`."""
    base, axes, flags = saved or usual, image.axes, dict(given)
    if "channel_axis" not in flags:
        flags["channel_axis"] = _channel_axis(axes, saved, given)
    flags.setdefault("alpha", image.alpha)
    if image.no_data is not None:
        flags.setdefault("no_data", image.no_data)
    if not saved and is_volume_over_time(axes, image.data.shape, usual):
        flags.setdefault("spatial_ndim", 3)
    letters = "ZYX"[-flags.get("spatial_ndim", base.axes.spatial_ndim) :]
    if len(letters) != base.axes.spatial_ndim:
        flags |= {"spacing": None, "spatial_axes": None}
    if (
        set(letters) <= set(axes)
        and ("Q" not in axes or all(image.other_axes or [""]))
        and not base.axes.spatial_axes
        and not axes.rstrip("SC").endswith(letters)
    ):
        flags["spatial_axes"] = [axes.index(letter) for letter in letters]
    if len(letters) == 3 and set(letters) <= set(image.sizes):
        sizes = [image.sizes[letter] for letter in sorted(letters, key=axes.find)]
        unit = "µm" if image.micrometres("X") else image.sizes["X"][1]
        if None not in (spacing := [converted(size, unit) for size in sizes]):
            flags["spacing"] = spacing
        elif any(size != (1, "") for size in sizes):
            image.notes.append(
                "Its sizes along Z, Y and X have no common unit, so they were not used."
            )
    return base.updated(**flags)


def is_volume_over_time(
    axes: str, shape: tuple[int, ...], settings: Settings[Any]
) -> bool:
    """Whether a correction that works along time finds a volume at each time."""
    long_axes = {axis for axis, length in zip(axes, shape, strict=True) if length > 1}
    if not (correction_of(settings).takes_stacks and long_axes >= set("TZ")):
        return False
    along = settings.values().get("axis")
    return along in (None, axes.index("T"), axes.index("T") - len(axes))


def _channel_axis(
    axes: str, saved: Settings[Any] | None, given: dict[str, Any]
) -> int | None:
    if "S" in axes:
        return -1 if axes[-1] == "S" else axes.index("S")
    if "C" in axes:
        # Channels that were tuned as separate planes stay so.
        levels = given.get("dark_level", saved and saved.camera.dark_level)
        own = {k: v for k, v in given.items() if saved and k in saved.kind.about()}
        apart = (
            saved
            and saved.axes.channel_axis is None
            and not isinstance(levels, tuple | str)
            and replace(saved.kind, **own).treats_channels_as_planes
        )
        return None if apart else axes.index("C")
    axis = saved.axes.channel_axis if saved and "Q" in axes else None
    return None if axis == -1 else axis


def named_channels(image: Stored, axis: int | None) -> str:
    """Return the axes, with the channels where the user says, if they were guessed."""
    axes = image.axes
    if axis is None or "Q" not in axes or "S" in axes or "C" in axes:
        return axes
    letters = list("YX".rjust(len(axes) - 1, "Q"))
    letters.insert(axis % len(axes), "S" if axis % len(axes) == len(letters) else "C")
    return "".join(letters)
