"""Refine the stage's positions, so that the overlaps show the same specimen.

Each overlap that matches is a link, which says how far its tiles lie apart. The
positions minimise a Cauchy cost of the links' misfits, so a false link loses against
the loops that it is part of. What no link settles stays where the stage has put it
(compare Preibisch, Saalfeld and Tomancak 2009, doi:10.1093/bioinformatics/btp184).

Files give the stage's own coordinates, and a camera may be mounted mirrored or turned.
Of the eight possible mountings, the true one has the most links.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from napari_aniso_osmosis.numerics.progress import tell_progress
from napari_aniso_osmosis.numerics.threads import all_cores, checkpoint, each

from .matching import best_shift
from .overlaps import Side, by_tile, overlaps

Read = Callable[[int], np.ndarray]
"""Gives one plane of a tile, with what all tiles share taken out."""

_REACH, _LEAST_REACH = 0.08, 16  # of a tile, and in pixels: more invites false links
_CORNER = 0.3  # of a tile: a shorter overlap shows too little to be matched
_MISFIT = 1.5  # pixels at which a link has half its weight; at twice that it is false
_ROUNDS = 12  # of reweighting
_STAGE = 1e-6  # the weight of the stage's word, against a link's
_ENOUGH = 0.8  # of the overlaps: if so many match, the mounting is right
_PATCH = 9  # tiles on which the other mountings are tried
_SLANTED = 0.7  # the share of the stage's errors that a slant must explain


class Registered(NamedTuple):
    """Where the tiles lie."""

    corners: np.ndarray  # (tile, 2), in pixels
    is_linked: np.ndarray  # (tile,): whether any of its overlaps has matched
    is_remounted: bool  # whether the stage's axes ran otherwise than the image's


class _Links(NamedTuple):
    tiles: np.ndarray  # (link, 2): the first and the second
    shifts: np.ndarray  # (link, 2): from the first's corner to the second's
    tried: int


def register(corners: np.ndarray, shape: tuple[int, ...], read: Read) -> Registered:
    """Refine (tile, 2) corners. Of each tile, only strips are kept for a while."""
    contrasts = np.zeros(len(corners))

    def measuring(tile: int) -> np.ndarray:
        plane = read(tile)
        contrasts[tile] = np.nan_to_num(np.diff(plane[::8, ::8])).std()
        return plane

    with all_cores():
        links, mounted = _links(corners, shape, measuring), corners
        if len(links.tiles) < _ENOUGH * links.tried:
            mounted = best_mounted(corners, shape, read, contrasts)
        if mounted is not corners:
            links = _links(mounted, shape, read)
    return Registered(*_solved(mounted, links), mounted is not corners)


def _links(corners: np.ndarray, shape: tuple[int, ...], read: Read) -> _Links:
    """Match each overlap, as soon as both of its tiles have been read."""
    reach = max(round(_REACH * min(shape)), _LEAST_REACH)
    sides = [
        _widened(side, reach, shape)
        for pair in overlaps(corners, shape)
        if _are_side_by_side(pair[0], shape)
        for side in pair
    ]
    strips: dict[int, np.ndarray] = {}

    def link(at: int) -> list[float] | None:
        first, second = sides[at : at + 2]
        starts = [[cut.start for cut in side.box] for side in (first, second)]
        between = np.subtract(starts[0], starts[1])
        expected = corners[second.tile] - corners[first.tile] - between
        shift = best_shift(strips.pop(at), strips.pop(at + 1), expected, reach)
        return None if shift is None else [first.tile, second.tile, *shift + between]

    found, of_tile = [], by_tile(sides)
    rows = np.rint(corners[:, 0] / shape[0])
    for done, tile in enumerate(sorted(of_tile, key=rows.__getitem__)):
        checkpoint()
        tell_progress("Registering the tiles", done / len(of_tile))
        plane = read(tile)
        strips |= {at: plane[sides[at].box].copy() for at in of_tile[tile]}
        found += each(link, [at - at % 2 for at in of_tile[tile] if at ^ 1 in strips])
    table = np.reshape([*filter(None, found)], (-1, 4))
    return _Links(table[:, :2].astype(int), table[:, 2:], len(found))


def _are_side_by_side(side: Side, shape: tuple[int, ...]) -> bool:
    shares = np.divide([cut.stop - cut.start for cut in side.box], shape)
    return bool(shares.max() > _CORNER)


def _widened(side: Side, reach: int, shape: tuple[int, ...]) -> Side:
    box = (
        slice(max(cut.start - reach, 0), min(cut.stop + reach, length))
        for cut, length in zip(side.box, shape, strict=True)
    )
    return Side(side.tile, tuple(box))


def best_mounted(
    corners: np.ndarray,
    shape: tuple[int, ...],
    read: Read,
    contrasts: np.ndarray | None = None,
) -> np.ndarray:
    """Return the corners under the best mounting, which may be those that are given.

    It is tried where the tiles have most contrast, or else in the scan's middle.
    """
    if contrasts is None:
        contrasts = -np.hypot(*(corners - corners.mean(axis=0)).T)
    read = cache(read)
    _, near = KDTree(corners).query(corners, min(_PATCH, len(corners)))
    patch = near[np.median(contrasts[near], axis=1).argmax()]
    mountings = [
        corners[:, ::order] * signs
        for order, signs in product((1, -1), product((1, -1), repeat=2))
    ]
    trials = []
    for mounted in mountings:
        trials.append(_links(mounted[patch], shape, lambda at: read(patch[at])))
        if len(trials[0].tiles) >= _ENOUGH * trials[0].tried > 0:
            return corners
    counts = [len(links.tiles) for links in trials]
    best = int(np.argmax(counts))
    # One more link may be chance, unless there is no other to be had.
    is_better = counts[best] >= counts[0] + min(2, trials[0].tried or 1)
    return mountings[best] if is_better else corners


def _solved(stage: np.ndarray, links: _Links) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners that the links agree on, and which tiles have a link."""
    tiles = sparse.eye_array(len(stage), format="csr")
    if not len(links.tiles):
        return stage, np.zeros(len(stage), bool)
    between = tiles[links.tiles[:, 1]] - tiles[links.tiles[:, 0]]
    start = stage + _slant(stage, between, links.shifts)
    wanted = links.shifts - between @ start
    # At first, a link is the more doubtful the further it is from the stage's word.
    misfits = np.hypot(*wanted.T)
    scales = np.geomspace(max(np.median(misfits), _MISFIT), _MISFIT, _ROUNDS)
    for done, scale in enumerate(scales, 1):
        weights = 1 / (1 + (misfits / scale) ** 2)
        if done == _ROUNDS:
            weights *= misfits < 2 * _MISFIT
        normal = (between.T * weights) @ between + _STAGE * tiles
        moves = splu(normal.tocsc()).solve((between.T * weights) @ wanted)
        misfits = np.hypot(*(wanted - between @ moves).T)
    is_linked = np.isin(np.arange(len(stage)), links.tiles[weights > 0])
    corners = start + moves
    # Tiles are laid down at whole pixels, so most of them should lie close to one.
    turns = np.exp(2j * np.pi * corners[is_linked]).sum(axis=0)
    corners[is_linked] -= np.angle(turns) / (2 * np.pi)
    return corners, is_linked


def _slant(
    stage: np.ndarray, between: sparse.csr_array, shifts: np.ndarray
) -> np.ndarray:
    """Return each tile's move by a camera that is askew, or a scale that is off.

    Tiles with no link then stay in line with their neighbours.
    """
    steps = between @ stage
    errors = shifts - steps
    matrix = np.linalg.lstsq(steps, errors, rcond=0.05)[0]
    left = np.sum((errors - steps @ matrix) ** 2)
    is_slanted = len(steps) > 3 and left < (1 - _SLANTED) * np.sum(errors**2)
    return (stage - stage.mean(axis=0)) @ matrix * is_slanted
