"""What can be amiss with the camera's settings."""

from ..errors import OsmosisWarning


class NoLight(OsmosisWarning):
    """There is nothing to relight."""

    text = (
        "No pixel near the boundary is above the dark level, so nothing changed there. "
        "Check {dark_level}, or make it negative for negative data."
    )


class AllDark(OsmosisWarning):
    """There is nothing to estimate a light from."""

    text = (
        "No pixel is above the dark level, so the image is unchanged. Check "
        "{dark_level}, or make it negative for negative data."
    )


class BelowDark(OsmosisWarning):
    """The data has lost its zero."""

    text = (
        "Much of the image lies below the dark level, as after subtracting a "
        "background, so it is unchanged. Use the raw image, or set {dark_level} to "
        "the value that no light would have."
    )


class OffsetIgnored(OsmosisWarning):
    """The image has an offset, and the run took none."""

    setting, value, once = "dark_level", "auto", True
    text = (
        "The image seems to lie on a camera offset of about {found}, which would make "
        "the gain at {place} {better:.2f} and not {gain:.2f}. Set {setting} to "
        "{value}, or to the offset if you know it."
    )
