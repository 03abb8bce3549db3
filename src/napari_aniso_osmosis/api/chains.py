"""The public call that repeats recorded corrections."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.numerics.arrays import Array, as_array
from napari_aniso_osmosis.pipeline.advice import estimate_any
from napari_aniso_osmosis.pipeline.run import Run

if TYPE_CHECKING:
    from napari_aniso_osmosis.files.steps import Step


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
    and known fields are those that were saved beside the result.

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
    result = as_array(image, "image")
    for step in completed(steps, masks, field):
        settings, used = step.settings, _read(step, result)
        if channel_axis is not None:
            settings = settings.updated(channel_axis=channel_axis)
        planes = Planes(result, settings, used.pop("mask", None))
        result = Run(planes, estimate_any(planes, **used)).result()
    return result


def _read(step: "Step", image: Array) -> dict[str, Any]:
    """Return what a step uses, with each file read."""
    from napari_aniso_osmosis.files import fields, formats, masks, stored

    def mask(path: Path) -> Array:
        kind = step.settings.kind
        most = masks.most_paint(type(kind), getattr(kind, "mask_kind", None))
        like = stored.Stored(image, stored.guess_axes(image.shape))
        return masks.read_mask(path, most)(like).data

    readers: dict[str, Any] = {
        "mask": mask,
        "field": fields.read_fields,
        "guide": lambda path: formats.read(path).data,
    }
    return {
        name: readers[name](used) if isinstance(used, Path) else used
        for name, used in step.uses.items()
    }
