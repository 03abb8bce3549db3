"""The public call for a stack that fades."""

from typing import Unpack

from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.stack.settings import Fading
from napari_aniso_osmosis.numerics.arrays import Array, as_array
from napari_aniso_osmosis.pipeline.chain import Step, corrected

from .keywords import keywords
from .options import ImageOptions


class StackOptions(ImageOptions, total=False):
    """For a stack that fades."""

    spatial_ndim: int


class _Unsaid(int):
    """A default that gives way to the names of an experiment's axes."""


_FIRST, _PLANES = _Unsaid(0), _Unsaid(2)


@keywords(Fading, dark_level="auto", spatial_ndim=_PLANES)
def level_stack(
    image: ArrayLike,
    axis: int = _FIRST,
    *,
    mask: ArrayLike | None = None,
    **settings: Unpack[StackOptions],
) -> Array:
    """Level the planes of a stack that bleaches, darkens with depth, or flickers.

    Each plane gets the gain that makes most of it as bright as in the first plane. So a
    part that truly brightens keeps its rise. A true change of the whole specimen cannot
    be told from bleaching, and is levelled too.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr. All planes are read. Each channel has its own gains, and
        so has each place along any other axis, unless ``spatial_ndim=3``.
    axis : int
        Along which the light changes. For an opened experiment it is by default time,
        or else depth, and a volume over time gets one gain for each time point.
    mask : array, optional
        Non-zero on a part that is known to be steady, which alone sets the gains. A
        plane with none takes that of the other planes.
    {settings}

    Returns
    -------
    array
        ``offset + gain * (image - offset)``, in the form that `remove_shadow` has.

    Warns
    -----
    OsmosisWarning
        If the planes are level already, some are blank, or they have little in common.

    Examples
    --------
    >>> import numpy as np
    >>> fading = np.array([100.0, 80.0, 50.0])[:, None, None] * np.ones((3, 16, 16))
    >>> level_stack(fading)[:, 0, 0].round(1).tolist()
    [100.0, 100.0, 100.0]
    """
    recording = Recording.of(image)
    shape, axes = as_array(recording.data, "image").shape, recording.axes
    is_experiment = hasattr(image, "description") and hasattr(image, "labels")
    along: int | None = int(axis) if axis is _FIRST else axis
    if axis is _FIRST and (is_experiment or axes.startswith("C")):
        long_axes = [
            at for at, own in enumerate(axes) if shape[at] > 1 and own in "TZQ"
        ]
        along = min(long_axes, key=lambda at: "TZQ".index(axes[at]), default=None)
    chosen = Settings.of(Fading, axis=along, **settings)
    if is_experiment and settings["spatial_ndim"] is _PLANES:
        from napari_aniso_osmosis.files.fitting import is_volume_over_time

        chosen = chosen.updated(
            spatial_ndim=2 + is_volume_over_time(axes, shape, chosen)
        )
    chosen = recording.settled(chosen)
    taken = [
        named % len(shape)
        for named in (along, chosen.axes.channel_axis)
        if named is not None
    ]
    others = [candidate for candidate in range(len(shape)) if candidate not in taken]
    count = chosen.axes.spatial_ndim
    if chosen.axes.spatial_axes is None and len(others) >= count:
        chosen = chosen.updated(spatial_axes=others[-count:])
    return corrected(image, Step.of(chosen, mask))
