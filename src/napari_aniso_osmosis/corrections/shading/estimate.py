"""Estimate one channel's flat and dark field from a sample of frames."""

from dataclasses import dataclass, replace

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.core.evidence.checking import Check
from napari_aniso_osmosis.core.evidence.reducing import cell_means
from napari_aniso_osmosis.core.evidence.slopes import Frames
from napari_aniso_osmosis.numerics.cells import enlarged

from . import terms
from .checking import check_field
from .detail import FEWEST_FRAMES, fit_detail, peaks, without_bright_spots
from .equations import SmoothProblem
from .smooth import FLAT_DEGREE, SmoothFields
from .support import Support
from .views import Views, judge_views, same_views

_COARSE_CELLS = 36  # along a side, for the smooth fit: accuracy against time
_BEFORE_DETAIL = 4  # the degree that is fitted first: a higher one would follow dust
_TALLEST = 0.6  # in the log: a higher narrow peak is a cell that rules the view
_FAINTEST = 1.5  # times a pixel's noise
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
        The RMS standard error of the flat field's smooth part, as a share.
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
        return cls(flat, offset * flat, 0, Views.ONE, 0, 0, False, True, Check())


def cell_side(shape: tuple[int, ...]) -> int:
    """Return the pixels along a cell. Dust covers more pixels of a larger sensor."""
    return int(np.ceil((shape[0] * shape[1]) ** 0.25 / 128**0.5 - 0.05))


def fit_fields(
    cells: np.ndarray,
    noise: np.ndarray,
    shape: tuple[int, ...],
    offset: Offset,
    *,
    free_offset: bool,
    dust: str = "auto",
) -> FittedFields:
    """Fit the fields of frames of some `shape`.

    Parameters
    ----------
    cells : (frame, row, column) array of float32
        The frames' means over squares of `cell_side`. They are overwritten.
    noise : (frame,) array
        The standard deviation of each frame's pixels.
    free_offset : bool
        Whether the frames may correct the camera's offset.
    dust : {"auto", "always", "never"}
        Whether to follow fine detail. By default, only where the specimen changes.
    """
    side = cell_side(shape)
    frames, unit = _in_own_units(cells, noise, side, offset)
    # The offset may move down to 0, and up to the dimmest light.
    offsets = min(-offset.level / unit, 0), max(frames.dimmest() - frames.faintest, 0)
    # If the noise has shown it for sure, it stays: bright objects bias the frames' say.
    fit = _Fit(frames, shape, offsets if free_offset and offset.low <= 0 else (0, 0))
    views = judge_views(fit.coarse)
    trusted = dust == "always" and len(frames) > 1
    if trusted or views is not Views.ONE:
        fit.count_each_view_once()
        fit.many_views(views, detailed=dust != "never")
        if not trusted:
            views = fit.leave_out_specimen(views)
    if views is Views.ONE and not trusted:
        fit.one_view()
    shows, uncertainty = fit.support.judge(fit.smooth)
    smooth, pixels = (
        fit.smooth if shows else SmoothFields.even(),
        terms.cell_middles(shape),
    )
    logs = smooth.log_flat(pixels).astype(np.float32)
    logs += enlarged(fit.detail, side, shape)
    flat = np.exp(np.clip(logs - np.median(logs[::4, ::4]), -5, 5))
    flat /= np.float32(flat.mean(dtype=float))
    dark = unit * smooth.dark(pixels)
    if smooth.has_dark_field and free_offset:
        dark = _flattest(dark, flat, unit * offsets[1])
    check = fit.check(flat, np.broadcast_to(dark / unit, shape))
    if check.harms:
        return replace(FittedFields.even(shape, offset.level), check=check)
    return FittedFields(
        flat,
        offset.level + dark,
        uncertainty,
        views,
        len(fit),
        float(np.mean(fit.detail < -_VISIBLE)),
        smooth.has_dark_field,
        not (shows or fit.detail.any()),
        check,
    )


class _Fit:
    """The smooth fields and the detail, each fitted with the other taken out."""

    support: Support

    def __init__(
        self, frames: Frames, shape: tuple[int, ...], offsets: tuple[float, float]
    ) -> None:
        rows, columns = frames.cells.shape[1:]
        binning = round(np.sqrt(rows * columns) / _COARSE_CELLS)
        self._binning = max(min(binning, min(rows, columns) // 8), 1)
        self._frames, self._offsets = frames, offsets
        self._places = terms.cell_middles(shape, cell_side(shape))
        self._coarse_places = terms.cell_middles(
            shape, cell_side(shape) * self._binning
        )
        self.coarse = frames.binned(self._binning)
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
        problem = SmoothProblem(frames, self._coarse_places)
        self.support = Support(problem, one_view=True)
        self.smooth = self.support.flat_field(SmoothFields.even())
        self.detail = np.zeros_like(self.detail)

    def many_views(self, views: Views, *, detailed: bool) -> None:
        """Fit all that frames of changing specimens support."""
        problem = SmoothProblem(self.coarse, self._coarse_places)
        self.support = Support(problem, one_view=False)
        if detailed and len(self._frames) >= FEWEST_FRAMES:
            self._fit_smooth(views, _BEFORE_DETAIL)
            self._fit_detail(problem)
        before = self.smooth
        self._fit_smooth(views, FLAT_DEGREE)
        if self.detail.any() and (self.smooth.fitted != before.fitted).any():
            self._fit_detail(problem)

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

    def check(self, flat: np.ndarray, dark: np.ndarray) -> Check:
        """Check the finished fields, which have a value for each pixel."""
        side = cell_side(flat.shape)
        fine = (cell_means(field, side, side) for field in (flat, dark))
        flat, dark = (
            cell_means(values, self._binning, self._binning) for values in fine
        )
        return check_field(self.coarse, flat, dark)

    def _fit_smooth(self, views: Views, degree: int) -> None:
        smooth = self.support.flat_field(self.smooth.without_dark(), degree)
        varying = views is Views.DIFFERENT
        self.smooth = self.support.dark_field(smooth, self._offsets, varying=varying)

    def _fit_detail(self, problem: SmoothProblem) -> None:
        flat = np.exp(self.smooth.log_flat(self._places))
        dark = self.smooth.dark(self._places).astype(np.float32)
        self.detail = fit_detail(self._frames, flat, dark, self.detail)
        if self.detail.any():
            cleaned = (self._frames.cells - dark) * np.exp(-self.detail) + dark
            problem.frames = replace(self._frames, cells=cleaned).binned(self._binning)


def _in_own_units(
    cells: np.ndarray, noise: np.ndarray, side: int, offset: Offset
) -> tuple[Frames, float]:
    """Take the offset out, and return frames whose usual light is 1, and that unit."""
    cells -= np.float32(offset.level)
    some = abs(cells[:, ::4, ::4])
    unit = float(some[np.isfinite(some)].mean(dtype=float)) or 1.0
    cells /= np.float32(unit)
    # An offset that the noise has shown is good to about a pixel's noise.
    faintest = _FAINTEST * np.quantile(noise, 0.25) / unit
    return Frames(
        cells, (noise / side / unit).astype(np.float32), float(faintest)
    ), unit


def _flattest(dark: np.ndarray, flat: np.ndarray, most: float) -> np.ndarray:
    """Add the multiple of the flat field that leaves a dark field flattest.

    The frames cannot tell the two apart, and the corrected frames are the same.
    """
    pattern = flat - 1
    multiple = -np.vdot(pattern, dark) / (np.vdot(pattern, pattern) + 1e-30)
    return dark + np.clip(multiple, 0, most) * flat
