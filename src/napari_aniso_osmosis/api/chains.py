"""The public call that repeats recorded corrections."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.numerics.arrays import Array, as_array
from napari_aniso_osmosis.pipeline.chain import Step, corrected

if TYPE_CHECKING:
    from napari_aniso_osmosis.files.steps import RecordedStep


def repeat_steps(
    image: ArrayLike,
    record: str | PathLike[str],
    *,
    masks: Sequence[ArrayLike] = (),
    field: FlatField | None = None,
    channel_axis: int | None = None,
) -> Array:
    """Run every correction that a result went through on another image.

    Each step estimates the light of this image, with the recorded settings. The masks
    and known fields are those that were saved beside the result. The steps share the
    camera's offset, and the result of a lazy image reads each plane once.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr, with its axes in the order of the result's.
    record : path or str
        A saved result or settings file, or the JSON in a result layer's metadata.
    masks : list of arrays, optional
        One for each step that used a mask, in their order, in place of the saved ones.
    field : FlatField, optional
        In place of the one that a step was given.
    channel_axis : int, optional
        In place of the recorded one.

    Returns
    -------
    array
        In the form that `remove_shadow` has.

    Examples
    --------
    >>> record = '''{"format": "napari-aniso-osmosis", "format_version": 3,
    ...     "correction": "stack", "settings": {}}'''
    >>> fading = [[[100.0] * 16] * 16, [[50.0] * 16] * 16]
    >>> repeat_steps(fading, record)[:, 0, 0].round(1).tolist()
    [100.0, 100.0]
    """
    from napari_aniso_osmosis.files.steps import completed, read_steps, steps_in

    if not isinstance(masks, list | tuple):
        raise TypeError(
            "masks must be a list, with one mask for each step that has one."
        )
    if isinstance(record, str) and record.lstrip().startswith("{"):
        steps = steps_in(record, None)
    else:
        steps = read_steps(Path(record))
    if any(step.stitched is not None for step in steps):
        raise ValueError(
            "That result was stitched from tiles. Use stitch_tiles, or the command "
            '"aniso-osmosis repeat" on a folder of tiles.'
        )
    pixels = as_array(image, "image")
    recorded = completed(steps, masks, field)
    return corrected(
        image if hasattr(image, "dims") else pixels,
        *(_step(step, pixels, channel_axis) for step in recorded),
    )


def _step(recorded: "RecordedStep", image: Array, channel_axis: int | None) -> Step:
    """Return a recorded step, with the files that it uses read."""
    from napari_aniso_osmosis.files import masks, steps, stored

    settings, mask = recorded.settings, recorded.uses.get("mask")
    if channel_axis is not None:
        settings = settings.updated(channel_axis=channel_axis)
    if isinstance(mask, Path):
        like = stored.Stored(image, stored.guess_axes(image.shape))
        mask = masks.read_mask(mask, settings.kind.most_paint)(like).data
    return Step.of(settings, mask, **steps.read_used(recorded.uses))
