"""What can be amiss with a painted shadow."""

from ..errors import InputError, OsmosisWarning


class CoversEverything(InputError):
    """No region is left beside the band."""

    text = (
        "The boundary covers everything, so nothing is left to relight. Paint only "
        "over the shadow's edge, or outline it with a smaller {width}."
    )


class FilledMask(OsmosisWarning):
    """Regions were taken for shadows, and not for the band."""

    setting, value = "mask_kind", "boundary"
    text = (
        "The mask holds filled regions, so they were outlined. If it is the boundary "
        "itself, set {setting} to {value}."
    )


class NeedsPaint(OsmosisWarning):
    """The remedy is to paint more."""


class OpenStroke(NeedsPaint):
    """A stroke separates nothing."""

    text = (
        "A stroke of the boundary encloses nothing, so its shadow stays. The gap is "
        "between its ends at {place} and {other_end}: join them, or carry them to the "
        "image's border.{others}"
    )


class ThinBoundary(NeedsPaint):
    """The penumbra goes on beyond the band."""

    text = (
        "The boundary is too thin for the penumbra: about {share:.0%} of the step in "
        "brightness lies outside it, and stays. Use a wider brush or {width}."
    )


class LitRegionDimmed(OsmosisWarning):
    """The region at `place` would be the better reference."""

    text = (
        "The largest region, at {kept}, was kept, so a brighter one went darker (gain "
        "{gain:.2f}). If the kept region is the shadow, make {place} the reference."
    )


class NoLight(OsmosisWarning):
    """There is nothing to relight."""

    text = (
        "No pixel near the boundary is above the dark level, so nothing changed there. "
        "Check {dark_level}, or make it negative for negative data."
    )


class UncertainGain(OsmosisWarning):
    """The image cannot tell the gain at `place`."""

    text = (
        "The gain at {place} is uncertain, by about {error:.0%}: too little of the "
        "image continues across the boundary. Check it before measuring."
    )


class BlackEdge(UncertainGain):
    """A region has no light along the band."""

    text = (
        "The region at {place} is black along its edge, so its gain is unknown. Check "
        "the dark level: what was clipped is lost."
    )
