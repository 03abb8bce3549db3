"""Find the seams of tiles that were registered, and then pasted or cut.

A camera is never square to its stage. So each seam runs along the pixels for the length
of one tile, and the next one lies a little aside: the seams climb a slanted line like
stairs. The slant is the one along which the steps add up best, as in a Radon transform.
Each seam then lies where its own step is likeliest, given its line and its row.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, log
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .regular import step_scores
from .slopes import FAINT, Slopes, scored
from .tiles import Tiles
from .tilted import Seam, with_tilts

_SLANT = np.tan(np.radians(3))  # the most that is tried
_WINDOWS, _SHORTEST = 12, 48  # across the image, and their pixels: each pools a step
_STAIR, _LEAST_STAIR = 1 / 200, 5  # of the image, and in pixels: off a slanted line
_LEAST_ENERGY = 0.05  # a mean score that differs less from the usual is no sign
# A line gains half of its squared score, less a cost. These trade seams that are missed
# against lines of the specimen that are taken for seams.
_LINE_COST, _STRONGEST, _SURE = 3.0, 6.0, 6.0
_UNEVEN = 0.03  # the share by which the lines' distances may differ
_MOST_TILES, _LARGEST_PITCH = 60, 0.7  # along an axis, and as a share of it
_SQUARE = 0.7  # of its own score, at which an axis takes the other's pitch
_SHIFT, _JITTER = 0.12, 0.005  # of the pitch: the most that a seam is off, and usually
_DOUBT = 4  # the energy that a seam must gain for each factor of e that it is further
_CLEAR, _LIKELY = 12, 5  # the energy of a step that is no chance, and that seldom is
_TRIM = 0.08  # of a seam, at each end, where its neighbours' places are in doubt
_BORDER = 0.35  # of the pitch: a line so near the data's end may be a tile's overlap
_FEWEST_CLEAR = 0.2  # of the seams
_PASTED, _ASIDE = 2.5, np.array([4, 6])  # a step over the slope so far aside
_ROUNDS = 3


class _Chain(NamedTuple):
    """Lines that follow each other at about one pitch, and what they gain."""

    score: float
    places: np.ndarray
    pitch: float


class _Lines(NamedTuple):
    """Along one axis: where the lines cross the image's middle, and their slant."""

    places: np.ndarray
    slant: float
    pitch: float


class _Seams(NamedTuple):
    """Those of one axis, each as a (line, row of tiles) array."""

    places: np.ndarray
    middles: np.ndarray
    halves: np.ndarray  # of their lengths
    energies: np.ndarray

    def above(self, energy: float, axis: int) -> list[Seam]:
        """Return those whose step has more than some energy."""
        rows = zip(*(own[self.energies > energy].tolist() for own in self), strict=True)
        return [Seam(axis, a, int(b), max(int(c), 1), d) for a, b, c, d in rows]

    def is_askew(self) -> bool:
        """Whether the clear seams of most lines lie in different places."""
        lines = zip(self.places, self.energies > _CLEAR, strict=True)
        spreads = [np.ptp(line[clear]) for line, clear in lines if clear.sum() > 1]
        return bool(np.median(spreads or [0]) > 1)


def find_ragged(
    slopes: Sequence[Slopes], pitch: Sequence[float] | None, straight: Sequence[Tiles]
) -> Tiles | None:
    """Return tiles that lie askew, with clear seams that the `straight` ones lack."""
    if not (lines := _find_lines(slopes, pitch)):
        return None
    found = [_seams(slopes[axis], lines[axis], lines[1 - axis]) for axis in (0, 1)]
    likely = [*found[0].above(_LIKELY, 0), *found[1].above(_LIKELY, 1)]
    clear = [seam for seam in likely if seam.energy > _CLEAR]
    if len(clear) <= max(_FEWEST_CLEAR * sum(own.places.size for own in found), 2):
        return None
    edges = [
        np.insert(own.places, [0, len(own.places)], [[0], [along.length]], axis=0)
        for own, along in zip(found, slopes, strict=True)
    ]
    is_ordered = all((np.diff(own, axis=0) > 0).all() for own in edges)
    if not is_ordered or any(_has_all(other, clear) for other in straight):
        return None
    if np.median([_sharpness(slopes[seam.axis], seam) for seam in clear]) < _PASTED:
        return None
    stairs = Tiles.of_seams(*edges)
    tiles = with_tilts(stairs, likely, slopes)
    is_askew = tiles is not stairs or any(map(_Seams.is_askew, found))
    return replace(tiles, has_clear_seams=True) if is_askew else None


def _sharpness(slopes: Slopes, seam: Seam) -> float:
    """Return the slope on a seam, over the largest one a few pixels aside."""
    places = seam.place + np.r_[0, _ASIDE, -_ASIDE]
    on, *aside = abs(slopes.along(places, seam.middle, seam.half, np.zeros(1))[0])
    return float(on / (max(aside) + FAINT))


def _has_all(tiles: Tiles, seams: Sequence[Seam]) -> bool:
    """Whether some tiles meet at these seams. One pixel off, a fit sees no step."""
    for axis, place, middle, *_ in seams:
        pixels = [np.array([place - 1, place]), np.array([middle])][:: 1 - 2 * axis]
        if not np.ptp(tiles.at(*pixels)):
            return False
    return True


def _find_lines(
    slopes: Sequence[Slopes], pitch: Sequence[float] | None
) -> list[_Lines]:
    """Return each axis's lines, or nothing if neither axis has any for sure."""
    profiles, slants = zip(*map(_slanted_profile, slopes), strict=True)
    chains = [
        _best_chain(slopes[axis], profiles[axis], pitch[axis] if pitch else None)
        for axis in (0, 1)
    ]
    weak, strong = np.argsort([chain.score for chain in chains]).tolist()
    if chains[strong].score < _SURE:
        return []
    if not pitch:  # Many tiles are square.
        square = _best_chain(slopes[weak], profiles[weak], chains[strong].pitch)
        if square.score > _SQUARE * chains[weak].score:
            chains[weak] = square
    lines = [
        _Lines(chain.places, slant, chain.pitch)
        for chain, slant in zip(chains, slants, strict=True)
    ]
    found = [_seams(slopes[axis], lines[axis], lines[1 - axis]) for axis in (0, 1)]
    for axis, seams in enumerate(found):
        places, _, step = lines[axis]
        room = np.minimum(places - slopes[axis].first, slopes[axis].last - places)
        kept = (room > _BORDER * step) | (np.median(seams.energies, axis=1) > _CLEAR)
        lines[axis] = lines[axis]._replace(places=places[kept])
    return lines


def _slanted_profile(slopes: Slopes) -> tuple[np.ndarray, float]:
    """Return the score of a line through each pixel, at the best slant, and that."""
    half = max(slopes.width / _WINDOWS, _SHORTEST) / 2
    middles = np.arange(half, max(slopes.width - half / 2, half + 1), half)
    rows = np.array([slopes.pooled(at - half, at + half) for at in middles])
    stair = max(round(_STAIR * slopes.width), _LEAST_STAIR)
    sizes = ndimage.maximum_filter1d(np.sqrt(step_scores(rows)), stair)
    known = np.isfinite(rows)
    sizes = (sizes - (np.median(sizes[known]) if known.any() else 0)) * known
    count = int(2 * _SLANT * slopes.width / stair)
    slants = _SLANT * np.arange(-count, count + 1) / max(count, 1)
    margin = int(_SLANT * slopes.width) + 1
    runs = np.lib.stride_tricks.sliding_window_view(
        np.pad(sizes, [(0, 0), (margin, margin)]), slopes.length, axis=1
    )
    starts = margin + np.rint(np.outer(slants, middles - slopes.width / 2)).astype(int)
    profiles = np.array([runs[range(len(runs)), own].mean(axis=0) for own in starts])
    best = int((profiles.clip(0) ** 3).sum(axis=1).argmax())
    return scored(profiles[best], _LEAST_ENERGY), slants[best]


def _best_chain(slopes: Slopes, profile: np.ndarray, pitch: float | None) -> _Chain:
    """Return the nearly evenly spaced lines that gain most, or none if they lose."""
    scores = ndimage.uniform_filter1d(profile, _LEAST_STAIR)[slopes.first : slopes.last]
    gains = scores.clip(0, _STRONGEST) ** 2 / 2 - _LINE_COST
    low, high = max(_SHORTEST, len(gains) / _MOST_TILES), _LARGEST_PITCH * len(gains)
    pitches = [pitch] if pitch else np.exp(np.arange(log(low), log(high + 1), _UNEVEN))
    none = _Chain(0, np.zeros(0, int), slopes.length)
    best = max(
        [none, *(_chain(gains, own) for own in pitches)], key=lambda it: it.score
    )
    return best._replace(places=best.places + slopes.first)


def _chain(gains: np.ndarray, pitch: float) -> _Chain:
    """Find the best lines of about one pitch, by dynamic programming."""
    slack, outer = ceil(_UNEVEN * pitch), round((1 + _BORDER) * pitch)
    near, far = round(pitch) - slack, round(pitch) + slack
    # The best total of the chains that end at each pixel, after `far` pixels of none.
    totals = np.full(far + len(gains) + near, -np.inf)
    for start in range(0, len(gains), near):
        own = gains[start : start + near]
        before = ndimage.maximum_filter1d(totals[start : start + far], 2 * slack + 1)
        before = before[slack : slack + len(own)]
        before[: max(outer - start, 0)] = before[: max(outer - start, 0)].clip(0)
        totals[far + start : far + start + len(own)] = own + before
    totals = totals[far : far + len(gains)]
    ends = max(len(gains) - outer, 0)
    places = [ends + int(totals[ends:].argmax())]
    while (place := places[-1]) >= near:
        start = max(place - far, 0)
        earlier = start + int(totals[start : place - near + 1].argmax())
        if place < outer and totals[earlier] <= 0:
            break
        places.append(earlier)
    usual = np.median(-np.diff(places)) if len(places) > 1 else pitch
    return _Chain(totals[places[0]], np.array(places[::-1]), float(usual))


def _seams(slopes: Slopes, lines: _Lines, across: _Lines) -> _Seams:
    """Place each line's seams, between the lines `across` it."""
    cuts = across.places + across.slant * (lines.places[:, None] - slopes.length / 2)
    cuts = np.pad(cuts, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, slopes.width)])
    cuts = cuts.clip(0, slopes.width - slopes.band)
    middles, halves = (cuts[:, 1:] + cuts[:, :-1]) / 2, np.diff(cuts) * (0.5 - _TRIM)
    if not len(lines.places):
        return _Seams(middles.astype(int), middles, halves, middles)
    expected = lines.places[:, None] + lines.slant * (middles - slopes.width / 2)
    reach = round(_SHIFT * lines.pitch)
    pixels = np.rint(expected).astype(int)[..., None] + np.arange(-reach, reach + 1)
    pixels = pixels.clip(1, slopes.length - 1)
    energies = np.zeros(pixels.shape)
    for row in range(middles.shape[1]):
        # Lines whose rows lie in about the same place share the work.
        spans = np.rint(middles[:, row] / (_TRIM * halves[:, row].max() + 1))
        for span in np.unique(spans):
            own = np.flatnonzero(spans == span)
            middle, half = middles[own, row].mean(), halves[own, row].min()
            pooled = slopes.pooled(middle - half, middle + half)
            energies[own, row] = step_scores(pooled[None])[0, pixels[own, row]]
    for _ in range(_ROUNDS):
        gains = energies - _cost(pixels - expected[..., None], lines.pitch)
        best = gains.argmax(axis=2)[..., None]
        seams = np.take_along_axis(pixels, best, 2)[..., 0]
        chosen = np.take_along_axis(energies, best, 2)[..., 0]
        for axis in (1, 0):  # A whole line, or a whole row, may lie aside.
            is_clear = chosen > _CLEAR
            off = np.ma.median(np.ma.array(seams - expected, mask=~is_clear), axis)
            is_shared = is_clear.sum(axis) > 1
            expected = expected + np.expand_dims(off.filled(0) * is_shared, axis)
    return _Seams(seams, middles, halves, chosen)


def _cost(offsets: np.ndarray, pitch: float) -> np.ndarray:
    """Return the energy that a seam must have, to be believed so far off."""
    return _DOUBT * np.log1p(abs(offsets) / max(_JITTER * pitch, 1))
