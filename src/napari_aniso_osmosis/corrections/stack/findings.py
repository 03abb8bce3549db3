"""What was found of a stack that fades."""

from napari_aniso_osmosis.core.errors import Message, NothingFound, OsmosisWarning


class AlreadyLevel(NothingFound):
    """There is nothing to level."""

    text = "The planes are equally bright already, so the image is unchanged."


class BlankPlanes(OsmosisWarning):
    """Some planes have no light to measure."""

    text = (
        "These planes show nothing but noise, and were left unchanged: planes {planes}."
    )


class UncertainGains(OsmosisWarning):
    """The planes have little in common."""

    text = (
        "The planes have little in common, so their gains are uncertain by up to "
        "{reach:.0%}. Check {axis}, or give a mask of a part that is steady."
    )


class TwoParts(OsmosisWarning):
    """No part of the specimen is clearly the steady one."""

    text = (
        "Large parts of the specimen change differently, so the gains are uncertain by "
        "up to {reach:.0%}. Give a mask of a part that is steady."
    )


class HarmfulGains(OsmosisWarning):
    """The gains failed their check."""

    text = (
        "The gains would have made the planes less alike, so the image is unchanged. "
        "Check {axis}, or give a mask of a part that is steady."
    )


class FoundGains(Message):
    """What was levelled."""

    text = (
        "Levelled {count} planes to the first, with gains from {low:.2f} to "
        "{high:.2f}.{check} If the whole specimen truly became brighter or dimmer, "
        "that was removed too."
    )
