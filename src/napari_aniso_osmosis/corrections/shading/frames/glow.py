"""Tell when what looks like a vignette is a glow under the objects."""

import numpy as np

from napari_aniso_osmosis.core.errors import OsmosisWarning
from napari_aniso_osmosis.core.evidence.added import is_added
from napari_aniso_osmosis.core.evidence.choosing import evenly_spread
from napari_aniso_osmosis.core.evidence.reducing import cell_means

from ..estimate import FittedFields, cell_side
from .sample import ChannelSample

_FRAMES, _CELLS = 8, 2**19  # that are looked at: evidence against time


class AddedGlow(OsmosisWarning):
    """The background is uneven, and the light is not."""

    text = (
        "The background{where} is uneven, but the objects on it are evenly lit. So it "
        "is a glow that was added, and it was not divided out. To remove it, use "
        "{subtract_haze}."
    )


def is_glow(channel: ChannelSample, fit: FittedFields) -> bool:
    """Whether dividing by a flat field would make the frames' objects less alike."""
    if fit.is_even:
        return False
    side = cell_side(fit.flat.shape)
    flat, dark = (cell_means(field, side, side) for field in (fit.flat, fit.dark))
    count = int(np.clip(_CELLS // flat.size, 1, _FRAMES))
    chosen = evenly_spread(range(len(channel.frames)), count)
    frames = np.array([channel.frames[at].cells for at in chosen]) - dark
    # A glow moves with the specimen, so what many views share is seldom one.
    return is_added(frames, flat, surely=fit.view_count >= _FRAMES)
