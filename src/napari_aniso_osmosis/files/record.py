"""An image's common facts as JSON, for the formats that take any JSON."""

from typing import Any

from .stored import SIZE_FACTS, ChannelInfo, Fact, Stored

KEY = "napari-aniso-osmosis-image"
KEPT = (
    *SIZE_FACTS.values(),
    *(Fact.POSITION, Fact.AXIS_NAMES, Fact.NAME, Fact.DESCRIPTION),
    *(Fact.CHANNEL_NAMES, Fact.COLOURS, Fact.RANGES),
)


def of(stored: Stored) -> dict[str, Any]:
    """Return the entry to add to a file's JSON, if there is anything to say."""
    known = {
        "sizes": stored.sizes if stored.size_facts() else None,
        "origin": stored.origin,
        "other_axes": stored.other_axes if any(stored.other_axes) else None,
        "name": stored.name,
        "description": stored.description,
        "channels": [
            {"name": channel.name, "colour": channel.colour, "window": channel.window}
            for channel in stored.channels
        ],
    }
    known = {key: value for key, value in known.items() if value}
    return {KEY: known} if known else {}


def adopt(stored: Stored, json: dict[str, Any]) -> None:
    """Take back what `of` wrote."""
    known = json.get(KEY, {})
    stored.sizes |= {axis: (*size,) for axis, size in known.get("sizes", {}).items()}
    stored.origin |= {
        axis: (*place,) for axis, place in known.get("origin", {}).items()
    }
    stored.other_axes = tuple(known.get("other_axes", stored.other_axes))
    stored.name = known.get("name", stored.name)
    stored.description = known.get("description", stored.description)
    stored.channels = [
        ChannelInfo(
            channel["name"],
            tuple(channel["colour"] or ()) or None,
            tuple(channel["window"] or ()) or None,
        )
        for channel in known.get("channels", ())
    ] or stored.channels
