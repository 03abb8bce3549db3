"""Bring an image's axes into the order and under the names that a format allows."""

from dataclasses import replace

from .stored import ChannelInfo, Stored

_RGB = [
    ChannelInfo("red", (255, 0, 0)),
    ChannelInfo("green", (0, 255, 0)),
    ChannelInfo("blue", (0, 0, 255)),
]


def other_names(stored: Stored) -> list[str]:
    """Return the name of each Q axis, which may be empty."""
    count = stored.axes.count("Q")
    return [*stored.other_axes] if len(stored.other_axes) == count else [""] * count


def lettered(stored: Stored, letters: dict[str, str]) -> str:
    """Return the axes, with a format's own letters for the Q axes that it can name."""
    own = iter(letters.get(name, "Q") for name in other_names(stored))
    return "".join(next(own) if axis == "Q" else axis for axis in stored.axes)


def unnamed_as_usual(stored: Stored) -> Stored:
    """Take axes with no name for Z, T and C, from the last, if those are free."""
    letters, names = list(stored.axes), other_names(stored)
    free = [letter for letter in "ZTC" if letter not in letters]
    others = [axis for axis, letter in enumerate(letters) if letter == "Q"]
    for at in reversed(range(len(others))):
        if free and not names[at]:
            letters[others[at]] = free.pop(0)
            del names[at]
    return replace(stored, axes="".join(letters), other_axes=tuple(names))


def ordered(stored: Stored, *groups: str) -> Stored:
    """Sort the axes by the group that has their letter, and keep their order in it."""
    rank = {letter: at for at, group in enumerate(groups) for letter in group}
    order = sorted(range(len(stored.axes)), key=lambda axis: rank[stored.axes[axis]])
    axes = "".join(stored.axes[axis] for axis in order)
    return replace(stored, data=stored.data.transpose(order), axes=axes)


def colours_as_channels(stored: Stored) -> Stored:
    """Make a channel of each colour of each channel."""
    if "S" not in stored.axes:
        return stored
    count, alpha = stored.length("S"), bool(stored.alpha)
    parts = _RGB if count - alpha == 3 else [ChannelInfo()] * (count - alpha)
    parts = [*parts, *[ChannelInfo("alpha")] * alpha]
    window = (0.0, 255.0) if stored.eight_bits else None  # Colours keep their balance.
    channels = [
        replace(part, name=f"{whole.name} {part.name}".strip(), window=window)
        for whole in stored.channels or [ChannelInfo()] * stored.length("C")
        for part in parts
    ]
    if "C" in stored.axes:
        stored = ordered(stored, "TZQ", "C", "S", "YX")
        shape = stored.data.shape
        data = stored.data.reshape(*shape[:-4], len(channels), *shape[-2:])
        stored = replace(stored, data=data, axes=stored.axes.replace("C", ""))
    stored = replace(stored, axes=stored.axes.replace("S", "C"), alpha=False)
    return replace(ordered(stored, "TZQC", "YX"), channels=channels)


def as_hyperstack(stored: Stored) -> Stored:
    """Return the layout that ImageJ opens in any type: TZCYX."""
    stored = unnamed_as_usual(colours_as_channels(stored))
    return replace(ordered(stored, *"QTZCYX"), flavour="imagej")
