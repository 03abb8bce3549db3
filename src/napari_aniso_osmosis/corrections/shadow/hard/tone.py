"""Make a relit part of a photograph look like the lit part around it.

A consumer camera's response is no power law, so a gain that is right on average leaves
too much contrast. And a real shadow goes on deepening past its penumbra, and towards
the object that casts it. So each relit region r becomes

    mean + contrast * (r - mean) + mean * lift,

where the contrast makes the fine detail equally strong on both sides of the edge, and
the lift is a smooth field that makes the two sides equally bright.
"""

import numpy as np
from scipy import ndimage

from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.numerics.cells import cell_side, enlarged
from napari_aniso_osmosis.numerics.filters import blur, grow

from ..osmosis.regions import Regions

_CELLS = 160**2  # of a plane: the lengths below are in such cells
_SMALLEST, _MOST_REGIONS = (
    60,
    16,
)  # the cells of a region that is fitted, and such regions
_LIT_FROM, _LIT_TO = 3, 13  # from the band: where the light is compared
_DEEPENING = 3, 12  # depths over which a shadow may go on getting darker
_DETAIL = 0.7, 2.0  # pixels: the blurs whose difference is the fine detail
_CONTRASTS = 0.4, 1.15  # the least and the greatest factor
_USUAL_LIFT = 0.04  # the prior's spread for each term
_ALIKE = 200  # cells that count as one sample
_ROUNDS = 5  # of reweighting


def fit_tone(light: np.ndarray, regions: Regions, reference: np.ndarray) -> np.ndarray:
    """Return what to add to (channel, row, column) `light`, which is already relit.

    That is 0 in the regions whose labels are marked as the `reference`.
    """
    side, change = max(cell_side(regions.shape, _CELLS), 2), np.zeros_like(light)
    lit = reference[regions.labels]
    lit_cells = cell_means(lit, side, side) == 1
    known = np.nan_to_num(light)
    detail = abs(blur(known, _DETAIL[0], 2) - blur(known, _DETAIL[1], 2))
    detail[:, :6] = detail[:, -6:] = detail[..., :6] = detail[..., -6:] = np.nan
    levels, detail = (cell_means(values, side, side) for values in (light, detail))
    nearest = regions.labels.take(regions.nearest)
    for label in 1 + np.argsort(-regions.sizes[1:] * ~reference[1:])[:_MOST_REGIONS]:
        pixels = regions.labels == label
        own = cell_means(pixels, side, side) == 1
        if reference[label] or own.sum() < _SMALLEST or not lit_cells.any():
            continue
        pairs = _Pairs(own, lit_cells)
        contrast = pairs.contrast(detail)[:, None, None]
        share = pixels.astype(np.float32)
        # On the band, the change fades towards the light.
        across = 0.5 * (regions.depth / regions.half_width).clip(0, 1)
        beside = grow(pixels, 2 * int(regions.half_width) + 1).take(regions.pixels)
        share.put(
            regions.pixels,
            np.where(
                nearest == label, 1 - across, across * reference[nearest] * beside
            ),
        )
        for channel, cells, factor, out in zip(
            known, levels, contrast, change, strict=True
        ):
            if not (mean := np.nanmedian(cells[own])) > 0:
                continue
            lift = pairs.lift(1 + factor * (cells / mean - 1), cells / mean)
            out += share * (
                (factor - 1) * (channel - mean)
                + mean * enlarged(lift, side, regions.shape)
            )
    return change


class _Pairs:
    """Each cell of a region, with its mirror image in the light."""

    def __init__(self, own: np.ndarray, lit: np.ndarray) -> None:
        self._own, self._lit = own, lit
        self._depth, nearest = ndimage.distance_transform_edt(~lit, return_indices=True)
        outwards = (nearest - np.indices(own.shape)) / self._depth.clip(1)
        mirrored = nearest + outwards * self._depth.clip(_LIT_FROM, _LIT_TO)
        self._mirrors = mirrored[:, own]

    def _in_the_light(self, cells: np.ndarray) -> np.ndarray:
        """Return the mean of the lit cells around each mirror image."""
        known = self._lit & np.isfinite(cells)
        total, count = (
            ndimage.map_coordinates(
                blur(values, 1.5), self._mirrors, order=0, mode="nearest"
            )
            for values in (np.where(known, cells, 0), known)
        )
        return total / np.where(count > 0.1, count, np.nan)

    def contrast(self, detail: np.ndarray) -> np.ndarray:
        """Return each channel's factor: the mean ratio of the detail near the edge."""
        depth, logs = self._depth[self._own], []
        near = (depth > depth.min() + 0.5) & (depth < depth.min() + _LIT_TO)
        for channel in np.log(detail + 1e-30):
            own = np.where(self._own & np.isfinite(channel), channel, np.nan)[self._own]
            ratios = (self._in_the_light(channel) - own)[near]
            ratios = ratios[np.isfinite(ratios)]
            logs.append(ratios.mean() if ratios.size else 0)
        # The channels share much of one curve.
        return np.exp((logs + np.mean(logs)) / 2).clip(*_CONTRASTS)

    def lift(self, toned: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return the smooth field that brings `toned` cells to their mirrors' `levels`.

        It is a plane plus two curves of the depth. It minimises Cauchy's loss, so that
        other materials have no weight, plus a ridge that keeps it small without
        evidence.
        """
        places = (
            np.indices(toned.shape) - np.argwhere(self._own).mean(axis=0)[:, None, None]
        )
        depth = (self._depth - self._depth[self._own].min()).clip(0)
        terms = np.array(
            [
                np.ones(toned.shape),
                *(places / np.sqrt(self._own.sum() / 4)),
                *(1 - np.exp(-depth / length) for length in _DEEPENING),
            ]
        )
        gaps = self._in_the_light(levels) - toned[self._own]
        known = np.isfinite(gaps)
        design, gaps, misfits = terms[:, self._own][:, known], gaps[known], gaps[known]
        coefficients = np.zeros(len(terms))
        for _ in range(_ROUNDS * bool(gaps.size)):
            scale = 1.5 * np.median(abs(misfits)) + 1e-3
            weighted = design / (scale**2 + misfits**2 / 2) / _ALIKE
            ridge = np.eye(len(terms)) / _USUAL_LIFT**2
            coefficients = np.linalg.solve(weighted @ design.T + ridge, weighted @ gaps)
            misfits = gaps - coefficients @ design
        return np.tensordot(coefficients, terms, 1)
