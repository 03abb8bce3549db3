"""The public calls for a flat field."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.image.recording import Recording, axes_of_own_light
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.flat.estimate import (
    own_field,
)
from napari_aniso_osmosis.corrections.flat.settings import Flattening
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.corrections.shading.given import (
    Reference,
    References,
    axis_in_reference,
)
from napari_aniso_osmosis.numerics.arrays import Array, as_array
from napari_aniso_osmosis.pipeline.chain import Step, corrected

from .keywords import keywords
from .options import ImageOptions


class FlatOptions(ImageOptions, total=False):
    """For a flat field."""

    dust: Literal["auto", "always", "never"]


@keywords(Flattening, dark_level="auto")
def flatten_field(
    frames: ArrayLike,
    field: FlatField | None = None,
    *,
    dark: ArrayLike | None = None,
    **settings: Unpack[FlatOptions],
) -> Array:
    """Remove the vignette, the dust and the dark field that frames share.

    The frames are not evened out against each other: one that is twice as bright as
    another stays so.

    Parameters
    ----------
    frames : array, or list of arrays
        NumPy, Dask or Zarr. Each plane is a frame, and each channel has its own field.
    field : FlatField, optional
        By default it is estimated, as `estimate_flat_field` does.
    dark : array, optional
        A frame or a stack taken with no light, for a field that is to be estimated.
    {settings}

    Returns
    -------
    array
        ``mean(dark) + (frames - dark) / flat``, in the form that `remove_shadow` has.

    Warns
    -----
    OsmosisWarning
        As `estimate_flat_field` does.

    Examples
    --------
    >>> field = FlatField([[0.5, 1.5]], dark=100)
    >>> flatten_field([[[120, 160]], [[150, 250]]], field).tolist()
    [[[140.0, 140.0]], [[200.0, 200.0]]]
    """
    if not isinstance(field, FlatField | None):
        raise TypeError(
            f"field is a {type(field).__name__}. Pass FlatField(flat, dark), or "
            "FlatField.from_references(bright, dark) for measured images."
        )
    stack, chosen = _frames(frames, settings, field)
    if dark is None:
        return corrected(stack, Step.of(chosen, field=field))
    if field:
        raise ValueError("Put the dark into the field, as in FlatField(flat, dark).")
    axis = axis_in_reference(np.ndim(dark), stack.ndim, chosen.axes.channel_axis)
    known = References(darks=[Reference.of(dark, axis)])
    return corrected(stack, Step.of(chosen, field=known))


@keywords(Flattening, dark_level="auto")
def estimate_flat_field(
    frames: ArrayLike, **settings: Unpack[FlatOptions]
) -> FlatField:
    """Estimate the light that frames share, as far as they support it.

    Many frames give dust and sharp shadows too, and a dark field if they show one. One
    frame gives a smooth vignette. Of a long series, up to 256 frames are read.

    Parameters
    ----------
    frames : array, or list of arrays
        NumPy, Dask or Zarr. Each plane is a frame, and each channel has its own field.
    {settings}

    Returns
    -------
    FlatField
        To correct frames or a mosaic with, or for `save_flat_field`.

    Warns
    -----
    OsmosisWarning
        If the light is even, the frames are few, or dust cannot be told from cells
        that stand still.

    Examples
    --------
    >>> light = 1 / (1 + np.hypot(*np.mgrid[-1:1:64j, -1:1:64j]) ** 2 / 5) ** 2
    >>> rng = np.random.default_rng(0)
    >>> specimens = rng.uniform(500, 1500, (24, 16, 16)).repeat(4, 1).repeat(4, 2)
    >>> field = estimate_flat_field(specimens * light, dark_level=0)
    >>> bool(np.std(field.flat / light * light.mean()) < 0.02)
    True
    """
    if axes := axes_of_own_light(frames):
        raise ValueError(
            f"The frames along axis {axes[0]} are acquisitions or channels that may "
            "differ in their light. Take each alone, or let flatten_field do them all."
        )
    field, findings = own_field(Planes(*_frames(frames, settings, None)))
    Report(findings).announce()
    return field


def save_flat_field(path: str | PathLike[str], field: FlatField) -> None:
    """Write a field to a TIFF file, which the widgets and the command read too.

    Parameters
    ----------
    path : path
        Ends in ``.tif``. A file there is replaced.
    field : FlatField
        As `estimate_flat_field` returns it.
    """
    from napari_aniso_osmosis.files.fields import write_fields

    write_fields(Path(path), field)


def load_flat_field(
    path: str | PathLike[str], dark: str | PathLike[str] | None = None
) -> FlatField:
    """Read a field that this package has saved, or another program's profile.

    Parameters
    ----------
    path : path
        A file of fields. Or a profile from CellProfiler, BaSiC, Fractal or ASHLAR: an
        image with a page for each channel, a folder with a file for each channel, or
        the folder of a BaSiCPy model.
    dark : path, optional
        The dark field that goes with a profile, or images taken with no light.

    Returns
    -------
    FlatField
        To correct frames or a mosaic with.
    """
    from napari_aniso_osmosis.files.references import read_profiles

    return read_profiles(Path(path), None if dark is None else Path(dark))


def _frames(
    frames: Any, values: Mapping[str, Any], field: FlatField | None
) -> tuple[Array, Settings[Flattening]]:
    """Check the frames. A list of them is a stack."""
    if isinstance(frames, list | tuple) and frames and hasattr(frames[0], "shape"):
        if len(shapes := {frame.shape for frame in frames}) > 1:
            raise ValueError(
                f"The frames have different shapes: {sorted(shapes)}. Flatten each "
                "size on its own."
            )
        frames = np.stack([as_array(frame, "frame") for frame in frames])
    settings = Recording.of(frames).settled(Settings.of(Flattening, **values))
    if not hasattr(frames, "dims"):
        frames = as_array(frames, "image")
    unsaid = settings.axes.channel_axis is None and settings.axes.spatial_axes is None
    if field and unsaid and frames.shape[-field.flat.ndim :] == field.flat.shape:
        axis = None if field.channel_axis is None else field.channel_axis - 3
        space = [other for other in range(-field.flat.ndim, 0) if other != axis]
        settings = settings.updated(channel_axis=axis, spatial_axes=space)
    return frames, settings
