"""Estimate one channel's flat and dark field from a sample of frames.

The stated uncertainty has three parts: what the specimens leave, what the offset's
range leaves, and what all frames may share that is no light. The smooth field is shrunk
towards no correction by the share of its variance that chance would give (James and
Stein 1961). A field that makes held-out frames less even is not applied.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.evidence.checking import BEYOND_CHANCE, Check
from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.core.evidence.slopes import Frames
from napari_aniso_osmosis.numerics.cells import enlarged

from . import terms
from .checking import check_field
from .detail import FEWEST_FRAMES, fit_detail, peaks, without_bright_spots
from .equations import SmoothProblem
from .smooth import FLAT_DEGREE, SmoothFields
from .support import Support
from .surround import unlit_surround
from .views import Views, judge_views, same_views

_COARSE_CELLS = 36  # along a side, for the smooth fit: accuracy against time
_FEWEST_CELLS = 16  # to which they grow, until their light is so far above their noise:
_ABOVE_NOISE = 5
_BEFORE_DETAIL = 4  # the degree that is fitted first: a higher one would follow dust
_TALLEST = 0.6  # in the log: a higher narrow peak is a cell that rules the view
_FAINTEST = 1.5  # times a pixel's noise
_DOUBTED = 3  # times the errors of a coarse cell's light: a fainter one has little say
_LEAST_OFFSET_ERROR = (
    0.1  # of the dimmest noise: cameras drift, and numbers are rounded
)
# Of the flat field's own unevenness: specimens may be brighter in the middle, and the
# light may have terms that were too faint to take in.
_SHARED = 0.07
_MUCH_CLIPPED = 0.01  # of the coarse cells
_FEW_VIEWS = 12  # frames that amount to less than half as many are counted as views
_SLIGHT = 0.25  # of the light: a smaller change of the offset needs no new fit
_STEPS_TO_COMPARE = 3  # of such a fit
_SURROUND = 0.2  # of the usual light
_VISIBLE = 0.02  # in the log: fainter detail is not worth a word


@dataclass(frozen=True)
class FittedFields:
    """The fields of one channel, and how they were come by.

    Attributes
    ----------
    flat, dark : (row, column) arrays
        The flat field has a mean of 1. The dark field includes the camera's offset.
    uncertainty : float
        The RMS standard error of the flat field's log.
    by_offset : float
        The part of that which comes from the offset's range.
    view_count : int
        The frames, less those that repeat the view of another.
    shaded : float
        The share of the frame that dust or a sharp shadow darkens.
    check : Check
        What the fields do to differences that their fit has not seen.
    """

    flat: np.ndarray
    dark: np.ndarray
    uncertainty: float
    by_offset: float
    views: Views
    view_count: int
    shaded: float
    has_dark_field: bool
    is_even: bool
    check: Check

    @classmethod
    def even(cls, shape: tuple[int, ...], offset: float) -> "FittedFields":
        """Return the fields of frames that show no light."""
        flat = np.ones(shape, np.float32)
        return cls(flat, offset * flat, 0, 0, Views.ONE, 0, 0, False, True, Check())


def cell_side(shape: tuple[int, ...]) -> int:
    """Return the pixels along a cell. Dust covers more pixels of a larger sensor."""
    return int(np.ceil((shape[0] * shape[1]) ** 0.25 / 128**0.5 - 0.05))


def coarse_side(shape: tuple[int, ...]) -> int:
    """Return how many of these cells lie along a cell of the smooth fit."""
    return max(min(round(np.sqrt(np.prod(shape)) / _COARSE_CELLS), min(shape) // 8), 1)


def fit_fields(
    frames: Frames,
    shape: tuple[int, ...],
    offset: Offset,
    dimmest_noise: float,
    *,
    free_offset: bool,
    dust: str = "auto",
) -> FittedFields:
    """Fit the fields of frames of some `shape`.

    Parameters
    ----------
    frames : Frames
        In counts, and in squares of `cell_side`. Their cells are overwritten.
    dimmest_noise : float
        The standard deviation of the darkest pixels.
    free_offset : bool
        Whether a dark field may change the camera's offset.
    dust : {"auto", "always", "never"}
        Whether to follow fine detail. By default, only where the specimen changes.
    """
    side = cell_side(shape)
    frames, unit = _in_own_units(frames, side, offset.level)
    least = _LEAST_OFFSET_ERROR * dimmest_noise
    ends = np.hypot(np.subtract(offset[1:], offset.level), 2 * least) * [-1, 1]
    # A background that the offset's range can explain away says nothing of the light.
    is_black = _background(frames) <= 0.5 * ends[1] / unit
    binning = _binning(frames, 0 if is_black else dimmest_noise / side / unit)
    coarse_noise = dimmest_noise / side / binning / unit
    doubt = _DOUBTED * np.hypot(ends[1] / 2 / unit, coarse_noise)
    faintest = frames.faintest if is_black else min(doubt, frames.faintest)
    unlit = unlit_surround(frames.cells, faintest)
    frames.cells[:, unlit] = np.nan
    fit = _Fit(frames, shape, binning, faintest, coarse_noise)
    views = judge_views(fit.coarse)
    trusted = dust == "always" and len(frames) > 1
    lingers = views is Views.RELATED and not trusted
    if trusted or views is not Views.ONE:
        fit.count_each_view_once()
        fit.many_views(views, detailed=dust != "never")
        if not trusted:
            views = fit.leave_out_specimen(views)
    if views is Views.ONE and not trusted:
        fit.one_view()
    judged = fit.support.judge(fit.smooth)
    size = fit.unevenness(fit.smooth, SmoothFields.even())
    kept = _beyond_chance(size, judged.error) * judged.shows
    # A specimen that lingers passes for light, so the fields must far outweigh it.
    whole = math.hypot(size, fit.detail.std())
    if lingers and views is not Views.ONE and whole <= BEYOND_CHANCE * judged.error:
        kept, fit.detail = 0, np.zeros_like(fit.detail)
    smooth, pixels = (
        fit.smooth if kept else SmoothFields.even(),
        terms.cell_middles(shape),
    )
    logs = np.float32(kept) * smooth.log_flat(pixels).astype(np.float32)
    logs += enlarged(fit.detail, side, shape)
    flat = np.exp(np.clip(logs - np.median(logs[::4, ::4]), -5, 5))
    if unlit.any():  # What recorded nothing stays as it is.
        outside = enlarged(unlit.astype(np.float32), side, shape) > 0.5
        flat[outside] = flat[~outside].mean()
    flat /= np.float32(flat.mean(dtype=float))
    dark = kept * unit * smooth.dark(pixels)
    if smooth.has_dark_field and free_offset:
        dark = _flattest(dark, flat, unit * max(frames.dimmest() - frames.faintest, 0))
    is_even = not (kept or fit.detail.any())
    check = (
        Check() if is_even else fit.check(flat, dark / unit, kept * judged.without_own)
    )
    by_offset = fit.change_on_offsets(ends / unit) / 2
    # In a time-lapse, detail that is everywhere may be specimen that stands still.
    still = np.quantile(abs(fit.detail), 0.68) * (
        views is Views.RELATED and not trusted
    )
    error = math.hypot(judged.error * judged.caution, by_offset, _SHARED * size, still)
    if is_even or check.saved < 0:
        even = FittedFields.even(shape, offset.level)
        error = max(error, size)
        return replace(even, uncertainty=error, by_offset=by_offset, check=check)
    return FittedFields(
        flat,
        offset.level + dark,
        error,
        by_offset,
        views,
        round(judged.views)
        if judged.views < min(len(fit), _FEW_VIEWS) / 2
        else len(fit),
        float(np.mean(fit.detail < -_VISIBLE)),
        smooth.has_dark_field,
        False,
        check,
    )


class _Fit:
    """The smooth fields and the detail, each fitted with the other taken out."""

    support: Support
    _problem: SmoothProblem

    def __init__(
        self,
        frames: Frames,
        shape: tuple[int, ...],
        binning: int,
        faintest: float,
        noise: float,
    ) -> None:
        rows, columns = frames.cells.shape[1:]
        self._frames, self._binning = frames, binning
        self._places = terms.cell_middles(shape, cell_side(shape))
        self._coarse_places = terms.cell_middles(
            shape, cell_side(shape) * self._binning
        )
        self.coarse = frames.binned(self._binning)
        self._faintest, self._noise = faintest, np.float32(noise)
        # Over a black background a few objects rule each place. Their shapes would pass
        # for dust, and their brightness for a dark field.
        cells = self.coarse.cells
        self._is_lit = np.sum(cells > frames.faintest) > np.sum(
            cells <= frames.faintest
        )
        self.smooth = SmoothFields.even()
        self.detail = np.zeros((rows, columns), np.float32)

    def __len__(self) -> int:
        return len(self._frames)

    def count_each_view_once(self) -> None:
        """Average the frames that show the same view."""
        if len(groups := same_views(self.coarse)) > 1:
            self._frames = self._frames.averaged(groups)
            self.coarse = self.coarse.averaged(groups)

    def one_view(self) -> None:
        """Fit only what stands out from a single specimen."""
        # A black surround, as of a well, is calm and says nothing about the light.
        faintest = _SURROUND * np.nanmedian(self.coarse.cells)
        frames = replace(self.coarse, faintest=max(self.coarse.faintest, faintest))
        self._problem = SmoothProblem(frames, self._coarse_places)
        self.support = Support(self._problem, one_view=True)
        self.smooth = self.support.flat_field(SmoothFields.even())
        self.detail = np.zeros_like(self.detail)

    def many_views(self, views: Views, *, detailed: bool) -> None:
        """Fit all that frames of changing specimens support."""
        # Let a dark background count. The roughness holds the noise of the rest.
        noise = np.minimum(self.coarse.noise, self._noise)
        frames = replace(self.coarse, noise=noise, faintest=self._faintest)
        self._problem = SmoothProblem(frames, self._coarse_places)
        self.support = Support(self._problem, one_view=False)
        if detailed and self._is_lit and len(self._frames) >= FEWEST_FRAMES:
            self._fit_smooth(views, _BEFORE_DETAIL)
            self._fit_detail()
        before = self.smooth
        self._fit_smooth(views, FLAT_DEGREE)
        if self.detail.any() and (self.smooth.fitted != before.fitted).any():
            self._fit_detail()

    def leave_out_specimen(self, views: Views) -> Views:
        """Light has no narrow peak, so one is a cell that stands still.

        Such cells are left out of the detail. Return what that says of the views.
        """
        smooth = self.smooth.log_flat(self._places).astype(np.float32)
        shadows = without_bright_spots(self.detail, smooth)
        if shadows is not self.detail:
            self.detail, views = shadows, Views.RELATED
        undusted = smooth + np.maximum(shadows, 0)
        return Views.ONE if peaks(undusted).max() > _TALLEST else views

    def unevenness(self, fields: SmoothFields, other: SmoothFields) -> float:
        """Return the RMS difference of two flat fields' logs, where there is data."""
        logs = fields.log_flat(self._coarse_places) - other.log_flat(
            self._coarse_places
        )
        seen = np.isfinite(self.coarse.cells).any(axis=0)
        return float(logs[seen].std()) if seen.any() else 0

    def change_on_offsets(self, offsets: np.ndarray) -> float:
        """Return the RMS change of the flat's log on a lower and a higher offset."""
        if self.smooth.has_dark_field:  # That has taken the offset's place.
            return 0
        light = _usual_light(self._frames)
        if (
            abs(offsets).max() < _SLIGHT * light
        ):  # The log is then scaled by their share.
            size = self.unevenness(self.smooth, SmoothFields.even())
            return float(size * np.sqrt(np.mean(offsets**2)) / light)
        starts = map(self.smooth.on_offset, offsets)
        others = (
            self._problem.solved(it, most_steps=_STEPS_TO_COMPARE) for it in starts
        )
        changes = [self.unevenness(other, self.smooth) for other in others]
        # A range that reaches the background is cut off there, and has no thin tail.
        if light > 0:
            changes[1] *= 1 + 1.5 * min(offsets[1] / light, 1) ** 2
        return float(np.sqrt(np.mean(np.square(changes))))

    def check(self, flat: np.ndarray, dark: np.ndarray, changes: np.ndarray) -> Check:
        """Check fields of pixels, with each frame's `changes` to the coarse log."""
        side = cell_side(flat.shape) * self._binning
        flat, dark = (cell_means(field, side, side) for field in (flat, dark))
        flats = flat * np.exp(np.clip(changes, -5, 5)).reshape(-1, *flat.shape)
        faintest = self._problem.frames.faintest
        return check_field(replace(self.coarse, faintest=faintest), flats, dark)

    def _fit_smooth(self, views: Views, degree: int) -> None:
        self.smooth = self.support.flat_field(self.smooth.without_dark(), degree)
        # Clipping makes bright frames differ from dim ones, as a dark field does.
        clipped = np.mean(self.coarse.cells >= self.coarse.ceilings[:, None, None])
        if views is Views.DIFFERENT and self._is_lit and clipped < _MUCH_CLIPPED:
            self.smooth = self.support.dark_field(self.smooth)

    def _fit_detail(self) -> None:
        flat = np.exp(self.smooth.log_flat(self._places))
        dark = self.smooth.dark(self._places).astype(np.float32)
        self.detail = fit_detail(self._frames, flat, dark, self.detail)
        if self.detail.any():
            cells, ceilings = self._frames.cells, self._frames.ceilings[:, None, None]
            cleaned = (cells - dark) * np.exp(-self.detail) + dark
            if np.isfinite(ceilings).any():  # What was clipped stays so.
                cleaned = np.where(cells < ceilings, cleaned, cells)
            coarse = replace(self._frames, cells=cleaned).binned(self._binning)
            self._problem.frames = replace(self._problem.frames, cells=coarse.cells)


def _binning(frames: Frames, noise: float) -> int:
    """Return the `coarse_side`, or more where noise would bias the slopes."""
    light, shape = _usual_light(frames), frames.cells.shape[1:]
    needed = math.ceil(_ABOVE_NOISE * noise / light) if light > 0 else 0
    return max(coarse_side(shape), min(needed, min(shape) // _FEWEST_CELLS))


def _background(frames: Frames) -> float:
    """Return the lower quartile of some frames' coarse cells."""
    side = coarse_side(frames.cells.shape[1:])
    some = cell_means(frames.cells[:: max(len(frames) // 8, 1)], side, side)
    some = some[np.isfinite(some)]
    return float(np.quantile(some, 0.25)) if some.size else 0


def _usual_light(frames: Frames) -> float:
    some = frames.cells[:, ::8, ::8]
    some = some[np.isfinite(some)]
    return float(np.median(some)) if some.size else 0


def _beyond_chance(size: float, error: float) -> float:
    """Return the share of a pattern's variance that its error does not explain."""
    return float(1 - (error / size) ** 2) if size > error else 0


def _in_own_units(frames: Frames, side: int, offset: float) -> tuple[Frames, float]:
    """Take the offset out, and return frames whose usual light is 1, and that unit."""
    cells = frames.cells
    cells -= np.float32(offset)
    some = abs(cells[:, ::4, ::4])
    unit = float(some[np.isfinite(some)].mean(dtype=float)) or 1.0
    cells /= np.float32(unit)
    faintest = _FAINTEST * side * np.quantile(frames.noise, 0.25) / unit
    noise = frames.noise / np.float32(unit)
    ceilings = (frames.ceilings - np.float32(offset)) / np.float32(unit)
    return Frames(cells, noise, float(faintest), clipped_at=ceilings), unit


def _flattest(dark: np.ndarray, flat: np.ndarray, most: float) -> np.ndarray:
    """Add the multiple of the flat field that leaves a dark field flattest.

    The frames cannot tell the two apart, and the corrected frames are the same.
    """
    pattern = flat - 1
    multiple = -np.vdot(pattern, dark) / (np.vdot(pattern, pattern) + 1e-30)
    return dark + np.clip(multiple, 0, most) * flat
