"""Measure the step of the log across short lines, and say if it is a shadow's.

A shadow is no level set: the specimen's contrast may well exceed it. What marks its
edge is that the log steps by the same amount all along, on bright and dim specimen
alike, and is calm on both sides. The specimen's structures run through it, so both
sides have the same texture. At an object's edge they stop.

The image is reduced to cells, and every second cell along each axis is a node. Each
node has a line in each of 12 directions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.numerics.filters import blur, grow
from napari_aniso_osmosis.numerics.jit import reduction
from napari_aniso_osmosis.numerics.threads import split

DIRECTIONS = 12
_TURNS = np.arange(2 * DIRECTIONS) * np.pi / DIRECTIONS
NORMALS = np.array([np.sin(_TURNS), np.cos(_TURNS)], np.float32).T  # down and across
# Where a line is sampled, in cells. The outer two across tell how calm its sides are.
_ALONG, _ACROSS = np.linspace(-7, 7, 8), np.array([-6, -2, 2, 6])
_MARGIN = 12  # cells that those samples reach, and the blur with them
_BLUR = 0.6  # in cells: as wide as the rounding of the samples' places
_DARK = 0.01  # of the mean light, added so that noise in the dark stays quiet
_CALMEST = 0.01  # in the log: no side counts as calmer
_SMOOTHEST = 0.005  # in the log, from one sample to the next along a line
_NOISIER = 0.75  # steps: shot noise gives 0.5, and read noise 1
_INDEPENDENT = 3.3  # samples that a line's eight count as
# The freedom of Student's t, for a shadow's step and for the specimen's own edges.
_SHADOW_FREEDOM, _SPECIMEN_FREEDOM = 6, 1
_AGREES = 0.25  # the share by which a step may differ, and still count as the same
_ROUNDS = 4  # of reweighting
# Log odds for each unit of likeness above the usual, and against another texture.
_CROSSING_ODDS, _USUAL_LIKENESS, _TEXTURE_ODDS = 0.35, 0.5, 2
_TEXTURE_SCATTER = 0.6  # of one line's log ratio of roughness


def log_cells(light: np.ndarray, side: int) -> np.ndarray:
    """Reduce (channel, row, column) light to the logs of cells, NaN without data.

    The first component is the channels' mean. Three channels have two more, for hue.
    """
    cells = cell_means(light, side, side).clip(0)
    known = np.isfinite(cells)
    means = np.where(known, cells, 0).sum(axis=(1, 2), keepdims=True) / known[0].size
    logs = np.log(cells + _DARK * means + np.float32(1e-30))
    logs = logs[means.ravel() > 0] if means.any() else logs
    if len(logs) != 3:
        return logs.mean(axis=0, keepdims=True)
    red, green, blue = logs
    return np.array([logs.mean(axis=0), (red - blue) / 2, (2 * green - red - blue) / 4])


@dataclass(frozen=True)
class EdgeSteps:
    """What the lines through some `nodes` show.

    Attributes
    ----------
    nodes : (row, column) array of bool
    levels : (row, column) array
        The log of the brightness at all nodes.
    sizes, variances : (component, direction, node) arrays
        The step of the log along each direction's normal, and its variance.
    likeness : (direction, node) array
        The log of how much more both sides vary along the line than their difference
        does. It is high where the specimen's structures run across.
    textures : (direction, node) array
        The log of how much rougher the specimen is ahead of the line than behind it.
    """

    nodes: np.ndarray
    levels: np.ndarray
    sizes: np.ndarray
    variances: np.ndarray
    likeness: np.ndarray
    textures: np.ndarray

    @classmethod
    def of(cls, logs: np.ndarray, nodes: np.ndarray | None = None) -> "EdgeSteps":
        """Measure the steps in `log_cells`, by default at all nodes."""
        nodes = np.ones(logs[0, ::2, ::2].shape, bool) if nodes is None else nodes
        padded = blur(
            np.pad(logs, [(0, 0), *[(_MARGIN, _MARGIN)] * 2], "edge"), _BLUR, 2
        )
        normals = NORMALS[:DIRECTIONS, None, None]
        places = normals[..., ::-1] * [1, -1] * _ALONG[:, None, None]
        places = np.rint(places + normals * _ACROSS[:, None] + 0.5).astype(int)
        strides = [padded.shape[2], 1]
        starts = (2 * np.argwhere(nodes) + _MARGIN) @ strides
        out = np.empty((4, len(logs), DIRECTIONS, len(starts)), np.float32)
        arguments = padded.reshape(len(logs), -1), starts, places @ strides, out
        split(_measure, 0, len(starts), *arguments, cost=places.size)
        return cls(
            nodes,
            logs[0, ::2, ::2],
            out[0],
            out[1],
            np.log(out[2, 0]),
            np.log(out[3, 0]),
        )

    def reversed(self) -> "EdgeSteps":
        """Return the steps of the negative, in which a lit hole is a shadow."""
        return EdgeSteps(
            self.nodes,
            -self.levels,
            -self.sizes,
            self.variances,
            self.likeness,
            self.textures,
        )

    def evidence(self, step: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """Return the log odds that each line is the edge of a shadow with this `step`.

        They are (normal, node), for all `NORMALS`, each of which points to the light.
        The step may vary along the edge by its `tolerance`.
        """
        step, tolerance = np.array([step, tolerance], np.float32)[..., None, None]
        variances = self.variances + tolerance**2
        misfits = np.array([self.sizes - step, self.sizes + step])
        odds = self._surprise_of_specimen - _surprise(
            misfits, variances, _SHADOW_FREEDOM
        )
        odds += _CROSSING_ODDS * (self.likeness.clip(-1, 3) - _USUAL_LIKENESS)
        textures = _mismatch(np.array([self.textures, -self.textures]), step[0])
        odds -= _TEXTURE_ODDS * np.log1p((textures / _TEXTURE_SCATTER) ** 2)
        return odds.reshape(len(NORMALS), -1)

    @cached_property
    def _surprise_of_specimen(self) -> np.ndarray:
        return _surprise(self.sizes, self.variances, _SPECIMEN_FREEDOM)

    def along(self, region: np.ndarray) -> "Edge":
        """Return the steps out of a region, on the nodes beside its edge."""
        smooth = blur(np.pad(region, 6, "edge"), 1.5)
        down, across = (slope[6:-6, 6:-6] for slope in np.gradient(smooth))
        beside = grow(region) & grow(~region) & self.nodes
        turns = np.arctan2(-down[beside], -across[beside]) / np.pi * DIRECTIONS
        is_opposite, direction = np.divmod(np.rint(turns).astype(int), DIRECTIONS)
        index = direction, np.flatnonzero(beside[self.nodes])
        sign = np.where(is_opposite % 2, -1, 1)
        return Edge(
            beside,
            self.sizes[:, *index] * sign,
            self.variances[:, *index],
            self.likeness[index],
            self.textures[index] * sign,
        )


@dataclass(frozen=True)
class Edge:
    """The (component, node) steps from a region into the light, at some `nodes`."""

    nodes: np.ndarray
    sizes: np.ndarray
    variances: np.ndarray
    likeness: np.ndarray
    textures: np.ndarray

    @property
    def crossing(self) -> float:
        """The mean `likeness`. It is about 0 if both sides vary on their own."""
        return float(self.likeness.clip(-1, 3).mean()) if self.likeness.size else 0

    def other_texture(self, step: np.ndarray) -> float:
        """Return how much the two sides differ in texture, as a mean log ratio."""
        if not self.textures.size:
            return 0
        return float(abs(_mismatch(np.median(self.textures), step[0])))

    def common_step(self, guess: np.ndarray) -> np.ndarray:
        """Return the step near a `guess` that most of the edge has.

        It minimises the sum of ``log(1 + misfit² / 3)``, over the steps that rise.
        """
        step = np.array(guess, float)
        for _ in range(_ROUNDS * bool(self.sizes.size)):
            variances = self.variances + (_AGREES / 2 * step[0]) ** 2
            misfits = ((self.sizes - step[:, None]) ** 2 / variances).sum(axis=0)
            weights = (self.sizes[0] > 0) / variances / (1 + misfits / 3) + 1e-9
            step = np.average(self.sizes, axis=1, weights=weights)
        return step

    def misfit(self, step: np.ndarray) -> float:
        """Return the standard errors within which most of the edge has a step."""
        errors = np.sqrt(self.variances[0] + (_AGREES / 3 * step[0]) ** 2)
        return float(np.quantile(abs(self.sizes[0] - step[0]) / errors, 0.8))

    def agreement(self, step: np.ndarray) -> float:
        """Return the share of the edge that has a step, weighted by its precision."""
        if not self.sizes.size:
            return 0
        spread = _AGREES * abs(step[0])
        weights = 1 / np.sqrt(self.variances[0] + spread**2)
        return float(np.average(abs(self.sizes[0] - step[0]) < spread, weights=weights))


def _mismatch(textures: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return how far the log of the roughness outside over that inside is no shadow's.

    A shadow leaves the specimen's contrast as it is. It only makes the noise larger.
    """
    return textures - np.clip(textures, -_NOISIER * step, 0)


def _surprise(misfits: np.ndarray, variances: np.ndarray, freedom: int) -> np.ndarray:
    """Return -log of Student's t over the components, but for a constant."""
    squares = (misfits**2 / variances).sum(axis=-3)
    spread = np.log(variances.prod(axis=0)) / 2
    return (freedom + len(variances)) / 2 * np.log(1 + squares / freedom) + spread


@reduction
def _measure(
    first: int,
    last: int,
    logs: np.ndarray,
    starts: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    """Average each line's samples, weighted by how calm their sides are."""
    zero, calmest = np.float32(0), np.float32(_CALMEST**2)
    for component in range(len(logs)):
        cells = logs[component]
        for direction in range(len(places)):
            for node in range(first, last):
                total = steps = squares = sides = levels = level_squares = zero
                rough_behind = rough_ahead = np.float32(_SMOOTHEST * len(_ALONG))
                last_behind = last_ahead = np.float32(np.inf)
                for at in places[direction]:
                    start = starts[node]
                    inner, outer = (
                        cells[np.uint64(start + at[1])],
                        cells[np.uint64(start + at[2])],
                    )
                    behind = inner - cells[np.uint64(start + at[0])]
                    beyond = cells[np.uint64(start + at[3])] - outer
                    side = (
                        np.float32(0.5) * (behind * behind + beyond * beyond) + calmest
                    )
                    if not side < np.inf:
                        continue
                    if last_behind < np.inf:
                        rough_behind += abs(inner - behind - last_behind)
                        rough_ahead += abs(outer + beyond - last_ahead)
                    last_behind, last_ahead = inner - behind, outer + beyond
                    weight, step, level = (
                        np.float32(1) / np.sqrt(side),
                        outer - inner,
                        outer + inner,
                    )
                    total += weight
                    steps += weight * step
                    squares += weight * step * step
                    sides += weight * side
                    levels += weight * level
                    level_squares += weight * level * level
                out[3, component, direction, node] = rough_ahead / rough_behind
                if total == 0:  # With no data, any step fits.
                    out[0, component, direction, node] = 0
                    out[1, component, direction, node] = 100
                    out[2, component, direction, node] = 1
                    continue
                mean = steps / total
                scatter = max(squares / total - mean * mean, zero)
                shared = max(level_squares / total - (levels / total) ** 2, zero)
                out[0, component, direction, node] = mean
                out[1, component, direction, node] = (
                    scatter + sides / total
                ) / _INDEPENDENT
                out[2, component, direction, node] = (shared + calmest) / (
                    scatter + calmest
                )
