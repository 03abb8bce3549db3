"""What was found of the haze. `where` names the channel, if there are several."""

from napari_aniso_osmosis.core.errors import Message, OsmosisWarning


class NoBackground(OsmosisWarning):
    """The haze has no empty places to be measured in."""

    text = (
        "Cannot tell the haze from the specimen{where}, because too little empty, dark "
        "background shows, as in confluent tissue or in bright field. Some of the "
        "specimen may have been subtracted, so look at what was removed."
    )


class FoundHaze(Message):
    """What was subtracted."""

    text = (
        "Subtracted a haze of {low:g} to {high:g}{where}, and kept objects up to "
        "{size:.0f} pixels wide."
    )
