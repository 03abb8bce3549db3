"""What was found of a flat field. `where` names the channel, if there are several."""

from napari_aniso_osmosis.core.errors import Message, NothingFound, OsmosisWarning


class EvenLight(NothingFound):
    """There is nothing to flatten."""

    text = "Found no uneven light{where}{within}, so {what} unchanged."


class HarmfulField(OsmosisWarning):
    """The estimate failed its check."""

    text = (
        "The estimated flat field{where} would have made the frames less even, so it "
        "was not applied. Give more frames, or a measured reference."
    )


class OneFrame(OsmosisWarning):
    """The specimen's own broad pattern may be in the flat field."""

    text = (
        "One frame cannot tell the light from the specimen, so only a smooth darkening "
        "towards the edges was removed{where}. It is uncertain by about {reach:.0%}. "
        "More frames from the same microscope would help."
    )


class OneView(OsmosisWarning):
    """Dust and specimen cannot be told apart."""

    setting, value = "dust", "always"
    text = (
        "All frames show the same view{where}, so dust cannot be told from cells that "
        "stand still. Only a smooth vignette was removed. It is uncertain by about "
        "{reach:.0%}. If the frames show no specimen, set {setting} to {value}."
    )


class UncertainField(OsmosisWarning):
    """The specimen has not averaged out."""

    text = (
        "With {count} {what}, the flat field{where} is uncertain by about {reach:.0%}. "
        "More frames from the same microscope would help."
    )


class SpotsMayBeCells(OsmosisWarning):
    """Some of the specimen stands still."""

    setting, value = "dust", "never"
    text = (
        "Dark spots that stay in place{where} were removed as dust, but they may be "
        "cells that stand still. Look at the flat field. If it shows cells, set "
        "{setting} to {value}."
    )


class FoundField(Message):
    """What was estimated."""

    text = (
        "The light{where} runs from {low:.0%} to {high:.0%} of its mean, give or take "
        "{reach:.1%}, in {frames}{dust}{dark}.{check}"
    )
