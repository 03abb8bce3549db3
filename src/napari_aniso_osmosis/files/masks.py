"""Turn a mask file, however it was drawn, into labels with 0 as the background."""

from pathlib import Path

import numpy as np

from ..pipeline.arrays import is_lazy
from .formats import read
from .stored import Stored

_WHITES = (1, 255, 65535)


def read_mask(path: Path) -> Stored:
    """Read a mask. Its notes say what was assumed."""
    stored = read(path)
    if is_lazy(stored.data) and stored.data.size > 2**28 and "S" not in stored.axes:
        return stored
    colours = np.asarray(stored.data)
    if stored.axes[-1] == "S":
        stored.axes = stored.axes[:-1]
    else:
        colours = colours[..., None]
    if colours.shape[-1] in (2, 4):
        colours, alpha = colours[..., :-1], colours[..., -1]
        if alpha.min() < alpha.max() / 4:
            # Drawn on a clear layer, where any colour is paint, and black too.
            stored.data = (_numbered(colours) + 1.0) * (alpha > alpha.max() / 4)
            return stored

    low, high = colours.min(), colours.max()
    if stored.flavour == "lossy":  # JPEG rings around each edge.
        colours, low, high = colours > (int(low) + int(high)) / 2, False, True
    if low < high and high in _WHITES and (colours == high).all(axis=-1).mean() > 0.5:
        stored.notes.append("The mask is black on white, so it was inverted.")
        colours = ~colours if colours.dtype == bool else high - colours
    labels = _numbered(colours)
    stored.data = labels != 0 if stored.flavour == "lossy" else labels
    return stored


def _numbered(colours: np.ndarray) -> np.ndarray:
    """Give each colour along the last axis a number of its own, and black 0."""
    if colours.shape[-1] == 1:
        return colours[..., 0]
    if colours.dtype.kind == "f":
        colours = np.rint(colours * (65535 / (colours.max() or 1)))
    return colours.astype(np.int64) @ 65536 ** np.arange(colours.shape[-1])
