"""Bring what frames know of their light to a mosaic's tiles: known fields, and dust."""

from collections.abc import Sequence

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.evidence.slopes import Frames

from ..shading.detail import fit_detail, without_bright_spots
from ..shading.field import resized
from ..shading.views import Views, judge_views
from .cells import cells_of
from .levelling import TileTrial
from .nodes import Fields
from .tiles import Tiles
from .unknowns import broad_part

_MOST_NODES = 385  # along a side of a known field: detail against time
_LARGEST_FRAME = 1.4  # of the pitch: a raw tile overlaps its neighbours, but less
_DUST_CELLS, _DUST_TILES = 128, 12  # cells along a tile, and tiles that dust needs
_FAINT_DUST = 0.04  # in the log: less is what the smooth field has left
_ROUNDING = 0.002  # of the usual light: the least noise of a cell
_FAINTEST = 0.02  # of the usual light, below which a cell has little weight
_SMALLEST_FRAME = 0.98  # of the pitch, which is itself uncertain
_COARSE_CELLS = 32  # along a tile, in which the tiles are compared


def at_nodes(
    flat: np.ndarray, dark: np.ndarray, tiles: Tiles, offsets: Sequence[Offset] | None
) -> list[Fields]:
    """Return known (channel, row, column) fields at the nodes of a tile.

    With `offsets`, they are those of a raw frame. The stitcher is taken to have kept
    its middle.
    """
    if offsets is None:
        if flat.shape[1] != flat.shape[2]:
            raise ValueError("The fields have been resized. Save them again.")
        return [*map(Fields, np.log(flat), dark)]
    frame, pitch = np.array(flat.shape[1:]), np.rint(tiles.pitch).astype(int)
    if not (
        (frame >= _SMALLEST_FRAME * pitch) & (frame <= _LARGEST_FRAME * pitch)
    ).all():
        raise ValueError(
            f"The flat field is {frame[0]} x {frame[1]} pixels, and the tiles are "
            f"{pitch[0]} x {pitch[1]}. Use a field of the raw tiles, at this binning."
        )
    margins = np.maximum(frame - pitch, 0) // 2
    middle = np.s_[:, *map(slice, margins, frame - margins)]
    if dark.any():
        dark = dark - np.array([offset.level for offset in offsets])[:, None, None]
    side = min(int(pitch.max()), _MOST_NODES - 1)
    flat, dark = (
        resized(field[middle], (side, side), nodes=False) for field in (flat, dark)
    )
    return [
        Fields(*map(_at_corners, pair)) for pair in zip(np.log(flat), dark, strict=True)
    ]


def dust_on(trial: TileTrial, smooth: Fields) -> np.ndarray | None:
    """Return the log of the dust that the tiles share, at their nodes, if any."""
    if len(trial.tiles) < _DUST_TILES or trial.tiles.lane_axis is not None:
        return None
    cells = cells_of(trial.planes[0], trial.tiles, _DUST_CELLS)
    image = (
        np.mean([plane.image for plane in trial.planes], axis=0) - trial.offset.level
    )
    # Polynomials of a high degree have followed a part of the dust, and ring.
    flat, dark = Fields(broad_part(smooth.flat), smooth.dark).at(cells.points)
    specimen = (cells.mean(image) - dark) / np.exp(flat)
    usual = float(abs(np.nan_to_num(specimen)).mean()) or 1
    noise = np.full(len(specimen), _ROUNDING, np.float32)
    frames = Frames((specimen / usual).astype(np.float32), noise, _FAINTEST)
    if judge_views(frames.binned(max(cells.side // _COARSE_CELLS, 1))) is Views.ONE:
        return None  # The specimen repeats with the tiles.
    even = np.ones(cells.shape[1:], np.float32)
    dust = without_bright_spots(fit_detail(frames, even, 0 * even), 0 * even)
    return _at_corners(dust) if dust.min() < -_FAINT_DUST else None


def _at_corners(cells: np.ndarray) -> np.ndarray:
    """Interpolate the values of cells at the nodes between them."""
    padded = np.pad(cells, 1, "reflect", reflect_type="odd")
    return (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4
