"""The public call for haze."""

from typing import Unpack

from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.haze.settings import Haze
from napari_aniso_osmosis.numerics.arrays import Array
from napari_aniso_osmosis.pipeline.chain import Step, corrected

from .keywords import keywords
from .options import ImageOptions


class HazeOptions(ImageOptions, total=False):
    """For haze."""

    size: float | None
    spatial_ndim: int


@keywords(Haze, dark_level="auto")
def subtract_haze(image: ArrayLike, **settings: Unpack[HazeOptions]) -> Array:
    """Subtract out-of-focus glow or autofluorescence from under bright objects.

    A smooth surface is fitted to the background between the objects, and continued
    under them. Divide out any uneven light first, as with `flatten_field`.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr. Each channel, each plane and each slice of a volume has
        its own haze.
    {settings}

    Returns
    -------
    array
        ``image - haze``, in the form that `remove_shadow` has. The background lies at
        the camera's offset, and its noise is not clipped.

    Warns
    -----
    OsmosisWarning
        If too little background shows to tell the haze from the specimen.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.linspace(100, 300, 64) * np.ones((64, 1))
    >>> image[20:30, 20:30] += 500
    >>> result = subtract_haze(image, dark_level=100)
    >>> round(result[25, 25]), round(result[50, 50])
    (600, 100)
    """
    return corrected(image, Step.of(Settings.of(Haze, **settings)))
