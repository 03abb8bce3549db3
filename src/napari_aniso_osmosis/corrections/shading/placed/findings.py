"""What was found of a scan's tiles, and what can be amiss with them."""

from napari_aniso_osmosis.core.errors import Message, OsmosisWarning


class LevelledTiles(Message):
    """What was done."""

    text = (
        "Levelled {count} tiles by their overlaps. Where they meet, they differed by "
        "{before:.1%} on average, and now by {after:.1%}."
    )


class MendedField(Message):
    """What was done for a flat field."""

    text = "Estimated the flat field from {count} tiles and their overlaps."


class MovedTiles(Message):
    """What registration did."""

    text = "Registration moved the tiles by up to {most:.0f} pixels."


class OtherMounting(Message):
    """The camera is mirrored or turned against the stage."""

    text = (
        "The overlaps match only if the positions' axes are mirrored or swapped, so "
        "they were taken that way."
    )


class NotRegistered(OsmosisWarning):
    """Some tiles have no overlap that matches."""

    text = (
        "{count} of {total} tiles could not be registered, and keep the stage's "
        "position: {names}. That is to be expected of empty tiles."
    )


class NoneRegistered(OsmosisWarning):
    """No overlap matches."""

    text = (
        "No tile could be registered, so all keep the stage's position. If they do "
        "overlap, check the positions, their unit and the tiles' order."
    )


class TilesDisagree(OsmosisWarning):
    """The overlaps do not show the same specimen."""

    text = (
        "The tiles still differ much where they meet, so their gains are uncertain. "
        "Check that each tile lies in its true place."
    )
