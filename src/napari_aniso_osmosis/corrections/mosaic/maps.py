"""Pictures of what was found in a mosaic: its tiles, and its flat field."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from napari_aniso_osmosis.core.camera.no_data import off_canvas
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes
from napari_aniso_osmosis.numerics.arrays import Array, is_lazy
from napari_aniso_osmosis.numerics.chunks import evaluated, patched

from .estimate import Mosaic
from .light import MosaicLight
from .tiles import Tiles


def tile_labels(mosaic: Mosaic, level: Planes | None = None) -> Array:
    """Return the tiles' labels, 0 on the canvas, for the image or a `level` of it."""
    planes = level or mosaic.planes
    draw = partial(
        _labels,
        mosaic.tiles,
        mosaic.planes.layout.space,
        planes.settings.camera.no_data,
    )
    return _drawn(planes, draw, np.int32)


def flat_field(mosaic: Mosaic, channel: int, level: Planes | None = None) -> Array:
    """Return a channel's flat field on each tile, with a mean of 1."""
    levelling = mosaic.levellings[channel] or next(filter(None, mosaic.levellings))
    light = levelling.light()
    light = replace(light, flat=light.flat * bool(mosaic.levellings[channel]))
    even = np.full_like(light.levels, -np.log(np.exp(light.flat).mean()))
    draw = partial(
        _light, replace(light, levels=even, overlaps=None), mosaic.planes.layout.space
    )
    return _drawn(level or mosaic.planes, draw, np.float32)


def _labels(
    tiles: Tiles | None, full: tuple[int, ...], no_data: float | None, block: Block
) -> np.ndarray:
    window = block.piece.window
    if tiles is None:
        return np.zeros(window.shape, np.int32)
    return tiles.at(*window.positions(full)) * off_canvas(block.measured, no_data)


def _light(light: MosaicLight, full: tuple[int, ...], block: Block) -> np.ndarray:
    return light.at(*block.piece.window.positions(full))[0]


def _drawn(planes: Planes, draw: Callable[[Block], np.ndarray], dtype: type) -> Array:
    windows, space = planes.windows(), planes.layout.space
    calls = [
        planes.deferred(Piece(next(iter(planes)), window), {}, draw)
        for window in windows
    ]
    if is_lazy(planes.image):
        import dask.array as da

        base = da.zeros(space, dtype=dtype, chunks=windows[0].shape)
        return patched(
            base, zip((window.box for window in windows), calls, strict=True)
        )
    picture: np.ndarray = np.empty(space, dtype)
    for window, values in zip(windows, evaluated(calls), strict=True):
        picture[window.box] = values
    return picture
