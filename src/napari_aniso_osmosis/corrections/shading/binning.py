"""Bring fields to the binning of the frames."""

import numpy as np

from napari_aniso_osmosis.core.errors import OsmosisWarning

_BINNINGS = 2, 3, 4, 8  # that cameras offer


class OtherBinning(OsmosisWarning):
    """The sizes alone cannot tell binning from a crop, or from a mosaic."""

    text = (
        "The {what} has {theirs[0]} x {theirs[1]} pixels, and was resized to {ours[0]} "
        "x {ours[1]}. That is right if only the binning differs, and wrong if the "
        "frames are cropped or stitched."
    )


def binning_between(one: tuple[int, ...], other: tuple[int, ...]) -> int | None:
    """Return the factor by which either shape is the other, binned."""
    coarse, fine = sorted([one, other])
    fitting = (n for n in _BINNINGS if tuple(side // n for side in fine) == coarse)
    return next(fitting, None)


def rebinned(fields: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Average or repeat the last two axes to a shape at another binning.

    Levels are kept, because a camera adds its offset once to each pixel that it reads
    out, whatever the binning.
    """
    factor = binning_between(fields.shape[-2:], shape)
    assert factor is not None
    if fields.shape[-1] < shape[1]:
        for axis, length in zip((-2, -1), shape, strict=True):
            fields = fields.take(np.arange(length) // factor, axis, mode="clip")
        return fields
    rows, columns = shape
    whole = fields[..., : rows * factor, : columns * factor]
    return whole.reshape(*whole.shape[:-2], rows, factor, columns, factor).mean(
        (-3, -1)
    )
