"""What can be amiss with the camera's settings."""

from ..errors import OsmosisWarning
from .offset import Offset


class NoLight(OsmosisWarning):
    """There is nothing to relight."""

    text = (
        "No pixel near the boundary is above the dark level, which is the camera's "
        "offset. So nothing changed there. Lower {dark_level}, to below 0 if the image "
        "has negative values."
    )


class AllDark(OsmosisWarning):
    """There is nothing to estimate a light from."""

    text = (
        "No pixel is above the dark level, which is the camera's offset. So the image "
        "is unchanged. Lower {dark_level}, to below 0 if the image has negative "
        "values."
    )


class BelowDark(OsmosisWarning):
    """The data has lost its zero."""

    text = (
        "Much of the image lies below the dark level, as it does after a background "
        "was subtracted. So it is unchanged. Use the raw image, or set {dark_level} to "
        "the value of a pixel that got no light."
    )


class UnknownOffset(OsmosisWarning):
    """The data cannot fix the offset, and the result depends on it."""

    text = (
        "The camera's offset is {known}, which leaves {what} uncertain by about "
        "{reach:.0%}. Record a dark frame, and give its mean as {dark_level}."
    )

    @classmethod
    def of(cls, offset: Offset, what: str, reach: float) -> "UnknownOffset":
        """Return the warning that `what` has a 95% interval of this half width."""
        known = f"anywhere from {offset.low:.4g} to {offset.high:.4g}"
        if offset.low == offset.high:
            known = "so near the background that its last digit matters"
        return cls(known=known, what=what, reach=reach)


class OffsetIgnored(OsmosisWarning):
    """The image has an offset, and the run took none."""

    setting, value, once = "dark_level", "auto", True
    text = (
        "The image seems to lie on a camera offset of about {found}, which would make "
        "the gain at {place} {better:.2f} and not {gain:.2f}. Set {setting} to "
        "{value}, or to the offset if you know it."
    )
