"""What can be amiss with a painted shadow."""

from napari_aniso_osmosis.core.errors import Message, OsmosisWarning


class FilledMask(OsmosisWarning):
    """Regions were taken for shadows, and not for the band."""

    setting, value = "mask_kind", "boundary"
    text = (
        "The mask holds filled regions, so they were outlined to get the boundary. "
        "If you painted only over the shadow's edge, set {setting} to {value}."
    )


class LitFlecks(Message):
    """A filled mask held some light."""

    text = "Filled in small flecks of light in the shadows. Do not measure there."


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
        "The boundary is too thin to cover the shadow's blurred edge. About "
        "{share:.0%} of the step in brightness lies outside it, and stays in the "
        "result. Use a wider brush, or a larger {width}."
    )


class SoftShadow(OsmosisWarning):
    """The mask holds a shadow with no edge. `value` is the mask's better meaning."""

    setting, value, once = "mask_kind", "soft", True
    text = (
        "The brightness hardly changes at the edge of the paint at {place}, so it "
        "seems to cover a soft shadow. Set {setting} to {value}."
    )


class SoftEdge(SoftShadow):
    """A penumbra goes on far beyond the band."""

    value = "soft_edge"
    text = (
        "The boundary is far too thin for this soft shadow. About {share:.0%} of the "
        "step in brightness lies outside it, and stays in the result. Set {setting} to "
        "{value}, or paint over the whole shadow and remove it as a soft one."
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
        "Next to nothing changed, because both sides of the boundary are equally "
        "bright. Paint on the shadow's edge. If it has no edge, paint over all of it, "
        "and set {setting} to {value}."
    )


class LitRegionDimmed(OsmosisWarning):
    """The region at `place` would be the better reference."""

    text = (
        "The largest region, at {kept}, was left unchanged, so a brighter one went "
        "darker (gain {gain:.2f}). If the largest region is the shadow, keep the "
        "region at {place} instead, with {reference}."
    )


class VignettedTiles(OsmosisWarning):
    """The regions are a mosaic's tiles, which share a flat field."""

    once = True
    text = (
        "These tiles seem to be vignetted, or darker at their edges{ramp}. One gain "
        "for each tile cannot correct that, so use {level_mosaic}."
    )


class UncertainGain(OsmosisWarning):
    """The interval of the gain at `place` is wide."""

    text = (
        "The gain at {place} is uncertain, {gain}, because the specimen differs too "
        "much between the two sides of the boundary. Try a thinner boundary, or paint "
        "more of the shadow's edge. Check the result before you measure.{others}"
    )


class UncertainOffset(UncertainGain):
    """That interval is wide because the offset's is."""

    text = (
        "The gain at {place} is uncertain, {gain}, as the camera's offset may be from "
        "{low:.6g} to {high:.6g}. Record an image with no light, and set {dark_level} "
        "to its mean.{others}"
    )


class UnknownGain(OsmosisWarning):
    """No data links the region at `place` to the one that is kept."""

    text = (
        "The gain at {place} is unknown, as the pixels along its edge are black, "
        "saturated or missing. Paint the boundary where both of its sides show the "
        "specimen."
    )
