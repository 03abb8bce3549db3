"""What a click or a stroke has led to."""

import numpy as np

from napari_aniso_osmosis.core.errors import Message, OsmosisWarning
from napari_aniso_osmosis.core.image.planes import Window


class NoShadow(OsmosisWarning):
    """Nothing round a point is a shadow."""

    text = (
        "Found no shadow at {place}. If there is one, click in its middle, or paint "
        "over its edge."
    )


class DarkObject(NoShadow):
    """The specimen's texture stops at an outline."""

    text = (
        "The dark patch at {place} seems to be an object and no shadow, because the "
        "specimen's texture stops at its edge. It was left as it is. If it is a "
        "shadow, paint over its edge."
    )


class DoubtfulShadow(OsmosisWarning):
    """Only a part of an outline has the step."""

    text = (
        "The outline of the shadow at {place} is uncertain. Check it, and mark parts "
        "that are lit or mend it with the brush."
    )


class FoundSoftArea(OsmosisWarning):
    """A region is no shadow's outline, but an area that holds it."""

    setting, value = "mask_kind", "soft"
    text = (
        "The shadow at {place} has no edge, so an area was marked that covers it with "
        "a margin. To remove it, set {setting} to {value}."
    )


class Snapped(Message):
    """The band that was used is not the one that was painted."""

    plane: tuple[int, ...] = ()
    window: Window
    band: np.ndarray  # over the window

    text = "Moved the boundary onto the shadow's edge, by up to {pixels:.0f} pixels."


class MissedEdge(OsmosisWarning):
    """A stretch of the band has no step."""

    text = (
        "The boundary misses the shadow's edge near {place}, so the gain may be wrong. "
        "Paint over the edge there."
    )


class MissedWithoutSnap(MissedEdge):
    """That band was used as it was painted."""

    text = MissedEdge.text + " If you are only a little off, {snap} helps."
