"""What can be amiss with a soft shadow."""

from napari_aniso_osmosis.core.errors import OsmosisWarning


class NoSignal(OsmosisWarning):
    """A shadow's core holds nothing but noise."""

    text = (
        "The shadow's core at {place}, of about {pixels:,} pixels, holds no signal, "
        "only noise. It was left dark. Do not measure there."
    )


class NothingSoft(OsmosisWarning):
    """The areas have even light."""

    text = (
        "Next to nothing changed, because the area at {place} is as bright as its "
        "surroundings. Paint past the shadow on all sides, so that the edge of your "
        "paint lies in normal light."
    )


class UncertainShade(OsmosisWarning):
    """The specimen's own shading may have been taken for the shadow's."""

    setting, value = "same_in", "planes"
    text = (
        "The mean gain of the area at {place} is uncertain, {gain}, as the specimen's "
        "own large structures look like shading. Check the gain before measuring. In a "
        "stack where the specimen moves, set {setting} to {value}."
    )
