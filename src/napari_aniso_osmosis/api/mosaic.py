"""The public calls for the tiles of a stitched mosaic."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.mosaic.maps import tile_labels
from napari_aniso_osmosis.corrections.mosaic.settings import Tiling
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.numerics.arrays import Array
from napari_aniso_osmosis.pipeline.chain import Step, corrected

from .keywords import keywords
from .options import ImageOptions, PlaneOptions


@keywords(Tiling, dark_level="auto")
def level_mosaic(
    image: ArrayLike,
    tiles: ArrayLike | None = None,
    *,
    field: FlatField | None = None,
    **settings: Unpack[ImageOptions],
) -> Array:
    """Remove the flat field and the dark field of a stitched mosaic, and its seams.

    The image keeps its mean brightness, and any gradient of the specimen's own.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr. The planes of a stack share the tiles and the fields. Of a
        lazy image, the call reads a few planes, or each if they are very large.
    tiles : number, pair of numbers or array, optional
        The pitch in pixels, or a label image with 0 off the tiles. By default they are
        found.
    field : FlatField, optional
        Takes the place of the mosaic's own. It may be that of the raw tiles: where they
        are larger than the pitch, their middle is used.
    {settings}

    Returns
    -------
    array
        As `remove_shadow` does. The canvas and other pixels with no data are unchanged.

    Warns
    -----
    OsmosisWarning
        If there are no tiles, or too few for a flat field.

    Examples
    --------
    >>> gains = np.array([[1.0, 0.8, 1.1], [0.7, 1.2, 0.9], [1.3, 1.0, 0.75]])
    >>> result = level_mosaic(100 * gains.repeat(50, axis=0).repeat(50, axis=1))
    >>> bool(np.ptp(result) < 0.5)
    True
    """
    labels = tiles if tiles is not None and np.ndim(tiles) > 1 else None
    chosen = Settings.of(Tiling, pitch=tiles if labels is None else None, **settings)
    return corrected(image, Step.of(chosen, labels, field=field))


@keywords(Tiling)
def find_tiles(image: ArrayLike, **settings: Unpack[PlaneOptions]) -> Array:
    """Label the tiles of a stitched mosaic, as `level_mosaic` finds them.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr. The planes of a stack share the tiles.
    {settings}

    Returns
    -------
    (rows, columns) array of int32
        Labels from 1, row by row, and 0 on the canvas. It is lazy for lazy input. With
        no tiles it is all 0, and there is a warning.

    Examples
    --------
    >>> gains = np.array([[1.0, 0.8, 1.1], [0.7, 1.2, 0.9]])
    >>> find_tiles(gains.repeat(50, axis=0).repeat(50, axis=1))[::50, ::50].tolist()
    [[1, 2, 3], [4, 5, 6]]
    """
    mosaic = Mosaic(Planes(image, Settings.of(Tiling, dark_level="auto", **settings)))
    if not mosaic.tiles:
        Report(mosaic.findings).announce()
    return tile_labels(mosaic)
