"""The public calls for the tiles and the stripes of a picture."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.image.planes import Planes
from napari_aniso_osmosis.core.report import Report
from napari_aniso_osmosis.core.settings import Settings, Striping, Tiling
from napari_aniso_osmosis.corrections.mosaic.estimate import Mosaic
from napari_aniso_osmosis.corrections.mosaic.maps import tile_labels
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.corrections.stripes.estimate import estimate_stripes
from napari_aniso_osmosis.numerics.arrays import Array
from napari_aniso_osmosis.pipeline.advice import with_advice
from napari_aniso_osmosis.pipeline.run import Run

from .keywords import keywords
from .options import ImageOptions, PlaneOptions, StripeOptions


@keywords(dark_level="auto")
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
    planes = Planes(image, chosen, labels, "label image")
    return Run(planes, with_advice(planes, Mosaic(planes, field).estimate())).result()


@keywords()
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


@keywords(dark_level="auto")
def remove_stripes(
    image: ArrayLike,
    angle: float | Sequence[float] | None = None,
    *,
    strength: float = 1.0,
    mask: ArrayLike | None = None,
    polarity: str = "auto",
    model: str = "auto",
    lines: ArrayLike | None = None,
    **settings: Unpack[StripeOptions],
) -> Array:
    """Remove the thin shadows of a light sheet, an ion beam or the vessels in a scan.

    Parameters
    ----------
    image : array
        NumPy, Dask or Zarr. The planes of a stack share the direction and the strength,
        and each channel has its own. Of a lazy image, the call reads a few planes.
    angle : float or list of floats, optional
        Along the stripes, in degrees: 0 is horizontal, and it turns anticlockwise as
        napari shows the image. It is found, or else refined by up to 4 degrees, and
        logged to ``napari_aniso_osmosis`` at the level INFO. Give several for several
        sets of stripes, as of three light sheets.
    strength : float
        0 is off, and 1 is what the image calls for. More also takes shorter and
        fainter stripes, and more of the specimen with them.
    mask : array, optional
        Only its non-zero pixels change. It is broadcast over the stack.
    polarity : {"auto", "dark", "both"}
        Shadows only darken, so no pixel is dimmed. Curtains are bright as well.
    model : {"auto", "multiplicative", "additive"}
        Shadows scale the light, and a camera's line noise is added to it.
    lines : (N, 2, 2) array, optional
        The (row, column) start and end of lines along stripes that bend. They steer
        the field of directions.
    {settings}

    Returns
    -------
    array
        The image times a gain after the offset, or less the stripes that were added,
        in the form that `remove_shadow` has.

    Warns
    -----
    OsmosisWarning
        If there are no stripes. The image is then unchanged.

    Examples
    --------
    >>> image = np.full((128, 128), 100.0)
    >>> image[:, 10::16] = 70
    >>> bool(remove_stripes(image).min() > 98)
    True
    """
    own: dict[str, Any] = {
        "angle": angle,
        "strength": strength,
        "polarity": polarity,
        "model": model,
    }
    if lines is not None:
        if (ends := np.array(lines, float)).shape[1:] != (2, 2):
            raise ValueError(
                f"lines has shape {ends.shape}. Give each line a start and an end, as "
                "(row, column)."
            )
        own["strokes"] = np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=1)
    planes = Planes(image, Settings.of(Striping, **own, **settings), mask, "mask")
    return Run(planes, with_advice(planes, estimate_stripes(planes))).result()
