"""Turn a mask file, however it was drawn, into labels with 0 as the background."""

from pathlib import Path

import numpy as np

from ..compute.arrays import is_lazy
from .formats import read
from .stored import Stored


def read_mask(path: Path, most_paint: float = 0.5) -> Stored:
    """Read a mask. With more white than `most_paint`, it is black on white.

    Its notes say what was assumed.
    """
    stored = read(path)
    if is_lazy(stored.data) and stored.data.size > 2**28 and "S" not in stored.axes:
        return stored
    colours = np.asarray(stored.data)
    if "S" in stored.axes:
        colours = np.moveaxis(colours, stored.axes.index("S"), -1)
        stored.axes = stored.axes.replace("S", "")
    else:
        colours = colours[..., None]
    if stored.alpha:
        colours, alpha = colours[..., :-1], colours[..., -1]
        if alpha.min() < alpha.max() / 4:
            # Drawn on a clear layer, where any colour is paint, and black too.
            stored.data = (_numbered(colours) + 1.0) * (alpha > alpha.max() / 4)
            return stored

    low, high = colours.min(), colours.max()
    if stored.flavour == "lossy":  # JPEG rings around each edge.
        shares = (colours - float(low)) / max(float(high) - float(low), 1)
        if (abs(shares - 0.5) < 0.3).any(axis=-1).mean() > 0.1:
            raise ValueError(f"{path} is a JPEG with many shades. Save labels as PNG.")
        colours, low, high = shares > 0.5, False, True
    white = high in (1, 65535) or 200 <= high <= 255
    if low < high and white and (colours == high).all(axis=-1).mean() > most_paint:
        stored.notes.append("The mask is black on white, so it was inverted.")
        colours = ~colours if colours.dtype == bool else high - colours
    elif low > 0 and white and (colours == low).all(axis=-1).mean() > 0.5:
        colours = colours - low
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
