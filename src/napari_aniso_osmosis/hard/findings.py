"""What can be amiss with a painted shadow."""

from ..errors import Message, OsmosisWarning


class FilledMask(OsmosisWarning):
    """Regions were taken for shadows, and not for the band."""

    setting, value = "mask_kind", "boundary"
    text = (
        "The mask holds filled regions, so they were outlined. If it is the boundary "
        "itself, set {setting} to {value}."
    )


class LitFlecks(Message):
    """A filled mask held some light."""

    text = "Filled in flecks of light in the shadows."


class FittedTone(Message):
    """The result is no pure gain."""

    text = (
        "The tone was fitted, so this result is for looking at, and not for measuring."
    )


class NeedsPaint(OsmosisWarning):
    """The remedy is to paint more."""


class OpenStroke(NeedsPaint):
    """A stroke separates nothing."""

    text = (
        "A stroke of the boundary encloses nothing, so only the pixels under it were "
        "filled in. The gap is between its ends at {place} and {other_end}: join them, "
        "or carry them to the image's border.{others}"
    )


class ThinBoundary(NeedsPaint):
    """The penumbra goes on beyond the band."""

    text = (
        "The boundary is too thin for the penumbra: about {share:.0%} of the step in "
        "brightness lies outside it, and stays. Use a wider brush or {width}."
    )


class SoftShadow(OsmosisWarning):
    """The mask holds a shadow with no edge. `value` is the mask's better meaning."""

    setting, value, once = "mask_kind", "soft", True
    text = (
        "The paint at {place} has next to no step at its edge, so it seems to cover "
        "a soft shadow. Set {setting} to {value}."
    )


class SoftEdge(SoftShadow):
    """A penumbra goes on far beyond the band."""

    value = "soft_edge"
    text = (
        "The boundary is far too thin for this soft shadow: about {share:.0%} of the "
        "step lies outside it, and stays. Set {setting} to {value}, or paint over the "
        "whole shadow and call it soft."
    )


class ErasedObjects(OsmosisWarning):
    """A wide band was inpainted, with what lay under it."""

    setting, value, once = "mask_kind", "soft", True
    text = (
        "The boundary is up to {pixels:.0f} pixels wide, and objects under it were "
        "erased. Paint a thinner one, or for a shadow with no edge set {setting} to "
        "{value}."
    )


class NothingChanged(OsmosisWarning):
    """Both sides of the band are equally bright."""

    setting, value = "mask_kind", "soft"
    text = (
        "Next to nothing changed: the boundary shows no step in brightness. Paint on "
        "the shadow's edge, or if it has none, over all of it, and set {setting} to "
        "{value}."
    )


class LitRegionDimmed(OsmosisWarning):
    """The region at `place` would be the better reference."""

    text = (
        "The largest region, at {kept}, was kept, so a brighter one went darker (gain "
        "{gain:.2f}). If the kept region is the shadow, make {place} the reference."
    )


class VignettedTiles(OsmosisWarning):
    """The regions are a mosaic's tiles, which share a flat field."""

    once = True
    text = (
        "These tiles seem to be vignetted{ramp}. Gains alone cannot level them: use "
        '"Level mosaic", which is level_mosaic or the command "mosaic".'
    )


class UncertainGain(OsmosisWarning):
    """The interval of the gain at `place` is wide."""

    text = (
        "The gain at {place} is uncertain, {gain}: too little of the image continues "
        "across the boundary. A thinner boundary may help, or a larger part of the "
        "shadow's edge. Check it before measuring.{others}"
    )


class UncertainOffset(UncertainGain):
    """That interval is wide because the offset's is."""

    text = (
        "The gain at {place} is uncertain, {gain}, as the camera's offset may be from "
        "{low:.6g} to {high:.6g}. Set {dark_level} to the mean of a dark frame.{others}"
    )


class UnknownGain(OsmosisWarning):
    """No data links the region at `place` to the one that is kept."""

    text = (
        "The gain at {place} is unknown, as the pixels along its edge are black, "
        "clipped or missing. Only a boundary with data on both sides can tell it."
    )
