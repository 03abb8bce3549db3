"""A rough result from a coarse copy of a block, to show before the real one."""

from dataclasses import replace

import numpy as np

from ..compute.cells import cell_side, enlarged, reduced
from ..errors import ConvergenceError, InputError
from ..image.planes import Block, Window
from ..settings import Settings, Shadow
from .osmosis import Osmosis

_CELLS = 40_000  # more keep narrow shadows apart, and delay the first frame


def sketch(block: Block, settings: Settings[Shadow]) -> np.ndarray | None:
    """Return the rough result, or None if the block is better solved at once."""
    window, shadow = block.piece.window, settings.kind
    side = cell_side(window.shape, _CELLS)
    if side < 3 or "guide" in block.companions:
        return None
    cut = (slice(None), *[slice(None, None, side)] * len(window.shape))
    values = np.ascontiguousarray(block.values[cut])
    corner = -(-np.array(window.corner) // side)
    space = corner + values.shape[1:] + window.inner_ends[1]
    small = Window(tuple(corner.tolist()), values.shape[1:], tuple(space.tolist()))
    mask = block.companions["mask"][0]
    mask = reduced(mask if shadow.mask_kind != "boundary" else mask != 0, side)
    piece = block.piece._replace(window=small)
    coarse = Block(piece, values, values, block.offsets, {"mask": mask[None].copy()})
    reference = shadow.reference
    if isinstance(reference, tuple):
        place = corner + np.subtract(reference, window.corner) // side
        reference = tuple(np.maximum(place, 0).tolist())
    plain = replace(shadow, epsilon=1, robust=False, width=2, reference=reference)
    try:
        osmosis = Osmosis(coarse, replace(settings, kind=plain))
        gains = [it.steady_gain() for it in osmosis.equations()]
    except (InputError, ConvergenceError):  # The real solve will say if it matters.
        return None
    band = enlarged(osmosis.regions.band, side, window.shape)
    result = block.values.copy()
    with np.errstate(invalid="ignore"):
        for out, channel, gain in zip(result, osmosis.channels, gains, strict=True):
            filled = channel.relight(gain, osmosis.regions.pixels)
            # The band's cells have no one gain, so they show the coarse image.
            more = np.where(osmosis.regions.band, 0, gain - 1)
            out += enlarged(more, side, window.shape) * (out - channel.dark)
            out += np.minimum(4 * band, 1) * (
                enlarged(filled, side, window.shape) - out
            )
    return result
