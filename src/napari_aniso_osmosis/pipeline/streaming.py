"""Run a job as a series of pictures to watch: one plane in time, and then the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import monotonic

import numpy as np

from . import assembly, memory, timeline
from .arrays import Array, as_lazy, is_lazy
from .correction import Correction
from .job import Job, Piece
from .layout import Plane
from .report import Report

# A smaller image is copied for each picture. A larger one is updated in place.
_COPIED_BYTES = 2**26
_SECONDS_BETWEEN_PLANES = 0.3


@dataclass(frozen=True)
class Picture:
    """The whole image at one moment. The last picture of a job has the report."""

    image: Array
    time: float
    planes_done: int
    plane_count: int
    report: Report | None = None


def stream(
    job: Job, shown: Plane | None = None, *, every_step: bool = False
) -> Iterator[Picture]:
    """Yield the time steps of the plane `shown`, and then correct the other planes.

    With `every_step`, the series starts at time 0 and has no gaps, and no picture
    is changed later. Otherwise steps are left out, so that they add little waiting.
    With no plane shown, there are none.
    """
    by_plane: dict[Plane, list[Piece]] = {}
    for piece in job.pieces:
        by_plane.setdefault(piece.plane, []).append(piece)
    count = len(by_plane)
    first = by_plane.pop(
        next((at for at in by_plane if at == shown), job.pieces[0].plane)
    )
    canvas = _Canvas(job, keep_pictures=every_step)

    started = monotonic()
    corrections = [Correction(job.load(piece), job.settings) for piece in first]
    pixels = sum(piece.pixels for piece in first)
    series = _affordable_times(corrections, pixels, started)
    if every_step or not job.settings.ends_at_steady_state:
        assembly.require_memory_to_evolve(job, first)
        series = timeline.geometric()
    elif shown is None or not memory.is_plentiful(
        memory.to_evolve(pixels, job.layout.colours)
    ):
        series = iter([])
    if every_step:
        yield Picture(canvas.picture(), 0, 0, count)
    for time, patches in timeline.frames(corrections, job.settings, series=series):
        for piece, values in zip(first, patches, strict=True):
            canvas.add(piece, values)
        if time < np.inf and shown is not None:
            yield Picture(canvas.picture(), time, 0, count)

    reports = [correction.report for correction in corrections]
    if job.has_guide:
        before, after = map(corrections[0].energy, (corrections[0].frame(0), *patches))
        reports[0].notes.append(f"The energy fell from {before:.4g} to {after:.4g}.")
    del corrections, series
    yield from _other_planes(job, canvas, list(by_plane.values()), time, reports)
    yield Picture(canvas.picture(), time, count, count, Report.joined(reports))


def _other_planes(
    job: Job,
    canvas: "_Canvas",
    planes: Sequence[Sequence[Piece]],
    time: float,
    reports: list[Report],
) -> Iterator[Picture]:
    """Correct `planes` on the canvas, and add to `reports`."""
    pixels = sum(piece.pixels for plane in planes for piece in plane)
    if is_lazy(job.image) and not memory.is_plentiful(8 * pixels * job.layout.colours):
        for piece in (piece for plane in planes for piece in plane):
            canvas.add(piece, assembly.deferred(job, piece))
        reports[0].notes.append("The other planes are corrected as they are read.")
        return
    shown_at = -np.inf
    for done, plane in enumerate(planes, 1):
        if monotonic() > shown_at + _SECONDS_BETWEEN_PLANES:
            yield Picture(canvas.picture(), time, done, len(planes) + 1)
            shown_at = monotonic()
        for piece in plane:
            correction = Correction(job.load(piece), job.settings)
            canvas.add(piece, timeline.last_frame(correction, job.settings))
            # The gains that are listed are those of the plane on show.
            report = correction.report
            reports.append(Report(report.notes, report.warnings))


def _affordable_times(
    corrections: Sequence[Correction], pixels: int, started: float
) -> Iterator[float]:
    """Yield the times that show the most, while they cost a few steady states."""
    for correction in corrections:
        correction.start()
    deadline = monotonic() + 2 * (monotonic() - started) + 0.6
    # The band fills in early. Light then needs a time of the order of the area.
    opening, earliest = (16, pixels / 32) if pixels < 1e6 else (0, pixels / 16)
    for time in timeline.geometric():
        if time == opening or time >= earliest:
            before = monotonic()
            yield time
            next_done = monotonic() + 0.6 * (monotonic() - before)
            if time >= earliest and next_done > deadline:
                return


class _Canvas:
    """The image with the latest patches on it."""

    def __init__(self, job: Job, *, keep_pictures: bool) -> None:
        self._job, self._base = job, assembly.float_copy(job)
        self._small = self._base.nbytes <= _COPIED_BYTES
        if keep_pictures and not self._small:
            self._base = as_lazy(self._base)
        self._patches: dict[tuple[int, ...], tuple[Piece, Array]] = {}

    def add(self, piece: Piece, values: Array) -> None:
        if is_lazy(self._base):
            self._patches[*piece.plane, *piece.window.corner] = piece, values
        else:
            self._base[self._job.index(piece)] = values

    def picture(self) -> Array:
        if is_lazy(self._base):
            return assembly.paste(self._job, self._patches.values(), self._base)
        image = self._job.layout.restore(self._base)
        return image.copy() if self._small else image
