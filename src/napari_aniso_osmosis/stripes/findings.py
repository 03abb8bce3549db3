"""What was found of stripes."""

from ..errors import Message, NothingFound, OsmosisWarning


class NoStripes(NothingFound):
    """There is nothing to remove."""

    text = (
        "Found no stripes{where}, so {what} unchanged. If you see some, give their "
        "{angle}, and a mask or a {strength} above 1."
    )


class DoubtfulStripes(OsmosisWarning):
    """The evidence was weak."""

    text = (
        "The stripes are few or faint, and may be the specimen's own lines. Compare "
        "with the original, and give their {angle} if they are real."
    )


class FoundStripes(Message):
    """What was removed."""

    text = "Removed {kind} stripes at {degrees:.1f}°{fan}."
