"""The public calls for the raw tiles of a scan."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from napari_aniso_osmosis.core.image.recording import Recording
from napari_aniso_osmosis.core.settings import Settings
from napari_aniso_osmosis.corrections import OF_RAW_TILES
from napari_aniso_osmosis.corrections.shading.field import FlatField
from napari_aniso_osmosis.numerics.arrays import Array, as_array, in_memory, is_lazy
from napari_aniso_osmosis.pipeline.chain import Step
from napari_aniso_osmosis.pipeline.scan import Scan

from .keywords import keywords
from .options import ImageOptions


@keywords(OF_RAW_TILES.settings, dark_level="auto")
def level_tiles(
    tiles: ArrayLike | Sequence[ArrayLike],
    positions: ArrayLike,
    *,
    field: FlatField | None = None,
    **settings: Unpack[ImageOptions],
) -> Array:
    """Even out the raw tiles of a scan, by the places that two of them show.

    The tiles are registered. Then their flat field and each one's gain are fitted
    together, from the frames and the overlaps. The result suits any stitcher.

    Parameters
    ----------
    tiles : array, or list of arrays
        NumPy, Dask or Zarr, with the tiles along the first axis. Axes are counted with
        that one. A tile's channels and planes share its position.
    positions : (tiles, 2) array
        The row and the column of each tile's corner, in pixels. The step from a tile to
        its neighbour may be off by 8% of a tile.
    field : FlatField, optional
        A known one. Only the gains are then fitted.
    {settings}

    Returns
    -------
    array
        The tiles, in the form that `remove_shadow` has.

    Warns
    -----
    OsmosisWarning
        If tiles cannot be registered, or still disagree. They are counted from 1.

    Examples
    --------
    >>> specimen = np.random.default_rng(0).uniform(100, 200, (64, 104))
    >>> tiles = [specimen[:, :64], 1.5 * specimen[:, 40:]]
    >>> left, right = level_tiles(tiles, [(0, 0), (2, 43)], dark_level=0)
    >>> bool(np.allclose(left[:, 40:], right[:, :24], rtol=0.01))
    True
    """
    scan = _scan(tiles, positions, field, dict(settings))
    return np.stack([scan.levelled(tile) for tile in range(len(scan.runs))])


@keywords(OF_RAW_TILES.settings, dark_level="auto")
def stitch_tiles(
    tiles: ArrayLike | Sequence[ArrayLike],
    positions: ArrayLike,
    *,
    field: FlatField | None = None,
    return_positions: bool = False,
    **settings: Unpack[ImageOptions],
) -> Any:
    """Make one even picture of the raw tiles of a scan.

    The tiles are registered and evened out as by `level_tiles`. They are laid down at
    whole pixels, and blended where they overlap.

    Parameters
    ----------
    tiles : array, or list of arrays
        As for `level_tiles`.
    positions : (tiles, 2) array
        The row and the column of each tile's corner, in pixels, roughly.
    field : FlatField, optional
        A known one. Only the gains are then fitted.
    return_positions : bool
        Whether to return the refined positions too.
    {settings}

    Returns
    -------
    picture : array
        With the axes of one tile, in floats, and 0 where no tile lies. It is lazy for
        lazy tiles.
    positions : (tiles, 2) array
        Each tile's corner in the picture, if asked for.

    Warns
    -----
    OsmosisWarning
        If tiles cannot be registered, or still disagree. They are counted from 1.

    Examples
    --------
    >>> specimen = np.random.default_rng(0).uniform(100, 200, (64, 104))
    >>> tiles = [specimen[:, :64], 1.5 * specimen[:, 40:]]
    >>> stitch_tiles(tiles, [(0, 0), (2, 43)], dark_level=0).shape
    (64, 104)
    """
    scan = _scan(tiles, positions, field, dict(settings))
    picture = scan.picture
    if not any(is_lazy(tile.image) for tile in scan.placed.tiles):
        picture = in_memory(picture)
    return (picture, scan.positions) if return_positions else picture


def _scan(
    tiles: Any, positions: ArrayLike, field: FlatField | None, settings: dict[str, Any]
) -> Scan:
    whole = Recording.of(tiles)  # An opened experiment names its axes.
    if not isinstance(tiles, list | tuple):
        tiles = as_array(tiles, "array of tiles")
        if tiles.ndim < 3:
            raise ValueError(
                f"The tiles have shape {tiles.shape}. Lay them along a first axis. For "
                "a picture that is stitched already, use level_mosaic."
            )
    each = [
        replace(whole, data=as_array(tile, "tile"), axes=whole.axes[1:])
        for tile in tiles
    ]
    chosen = Settings.of(OF_RAW_TILES.settings, **settings)
    axes, ndim = chosen.axes, each[0].data.ndim if each else 0
    if axes.channel_axis is not None:
        chosen = chosen.updated(channel_axis=_in_a_tile(axes.channel_axis, ndim))
    if axes.spatial_axes is not None:
        spatial = [_in_a_tile(axis, ndim) for axis in axes.spatial_axes]
        chosen = chosen.updated(spatial_axes=spatial)
    scan = Scan(each, positions, [Step.of(chosen, field=field)])
    scan.report().announce()
    return scan


def _in_a_tile(axis: int, ndim: int) -> int:
    """Return an axis of all tiles as one of a single tile, which has `ndim` axes."""
    if axis in (0, -ndim - 1):
        raise ValueError(
            f"The tiles lie along axis {axis}, so it cannot hold channels or pixels. "
            "Count the axes with that of the tiles."
        )
    return axis - (axis > 0)
