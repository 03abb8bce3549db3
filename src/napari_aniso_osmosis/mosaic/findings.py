"""What can be amiss with a mosaic."""

from ..errors import Message, NothingFound, OsmosisWarning


class NoTiles(NothingFound):
    """There is nothing to level."""

    text = (
        "Found no tiles{why}, so the image is unchanged. If it is a mosaic, give their "
        "pitch or a label image of them."
    )


class DoubtfulTiles(OsmosisWarning):
    """The tiles that the user gave explain little of the image."""

    text = (
        "Gains and a flat field explain little of these tiles, so the correction may "
        "follow the specimen. Compare with the original, and check the tiles."
    )


class FewTiles(OsmosisWarning):
    """The specimen would not average out of a flat field."""

    text = (
        "{count} tiles are too few to tell a flat field from the specimen, so only "
        "their gains were levelled. Fields saved from a larger mosaic would help."
    )


class FoundTiles(Message):
    """What was levelled."""

    text = "Levelled {count} tiles of {height:.0f} x {width:.0f} pixels{blended}."
