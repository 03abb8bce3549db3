"""Apply an estimate to an image. Who listens decides which frames are made."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from math import prod

import numpy as np

from napari_aniso_osmosis.core.errors import InputError, Message
from napari_aniso_osmosis.core.image.canvas import Canvas
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import Block, Piece, Planes, Window
from napari_aniso_osmosis.core.light import Estimate, Relighting
from napari_aniso_osmosis.core.report import FoundOffset, Report
from napari_aniso_osmosis.core.settings import TimeSteps
from napari_aniso_osmosis.core.timeline import Steps
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, as_lazy, is_lazy
from napari_aniso_osmosis.numerics.solvers import ConvergenceError
from napari_aniso_osmosis.numerics.threads import all_cores, core_count, each

from . import stream
from .summary import once_for_planes

Apply = Callable[[Block], Relighting]

# A smaller image is copied for each picture. A larger one is updated in place.
_COPIED_BYTES = 2**26
_STREAM_BYTES = 40  # for each value
_PIECES_PER_CORE = 4  # in a batch: more keep the cores busier, and progress coarser


class Run:
    """One correction of one image. `follow` or `watch` may come before `finish`."""

    def __init__(self, planes: Planes, estimate: Estimate) -> None:
        self.planes, self.estimate = planes, estimate
        self._colours, self._time = planes.layout.colours, planes.settings.time
        windows = [piece.window for piece in estimate.pieces]
        self._largest = max(
            windows, key=lambda window: window.pixels, default=Window((), (), ())
        )
        estimate.footprint.require(self._largest, self._colours)
        self._late: dict[Piece, Report] = {}  # of deferred pieces that were read
        self._waiting = self._measuring = False
        self.binning = 1
        """The pixels along a cell of the copy whose time steps `watch` shows."""
        self._reports: dict[Piece, Report] = {}

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas.over(self.planes)

    def measure(self) -> dict[str, np.ndarray]:
        """Return the table of all gains, keeping no image, and warn of the findings."""
        self._measuring = True
        deque(self.finish(), maxlen=0)
        self.report().announce()
        return self.table()

    def result(self) -> Array:
        """Return the final image, lazy for a lazy one, and warn of the findings."""
        if self.estimate.stepless and not self._reports:
            values = _pixels(self.estimate.pieces) * self._colours
            self._canvas = Canvas.over(
                self.planes, blank=values == self.planes.image.size
            )
        deque(self.finish(lazily=True), maxlen=0)
        self.report().announce()
        return self._canvas.image()

    def later(self) -> Array:
        """Return the result of a lazy image, and leave the findings to another run."""
        self._defer(self.estimate.pieces, announce=False)
        return self._canvas.image()

    def picture(self, *, lasting: bool = False) -> Array:
        """Return the image so far. A large one changes later, unless `lasting`."""
        image = self._canvas.image()
        return image.copy() if lasting or image.nbytes <= _COPIED_BYTES else image

    def report(self) -> Report:
        """Return the findings and the gains so far."""
        reports = self._reports | self._late
        report = Report.joined([self.estimate.report, *reports.values()])
        if prod(self.planes.layout.stack) > 1:
            found = [(piece.plane, own.findings) for piece, own in reports.items()]
            report.findings = [*self.estimate.report.findings, *once_for_planes(found)]
        auto = self.planes.settings.camera.dark_level == "auto"
        if auto and self.estimate.pieces and self.estimate.found_offset:
            levels = ", ".join(f"{offset.level:.5g}" for offset in self.planes.offsets)
            report.findings.append(FoundOffset(levels=levels))
        if (
            len(self._reports) + len(self._late) < len(self.estimate.pieces)
            and self._waiting
        ):
            report.findings.append(Message("The rest is corrected as it is read."))
        return report

    def changed_nothing(self) -> bool:
        """Whether a finished run is known to have left every pixel as it was."""
        image, pieces = self.planes.image, self.estimate.pieces
        if not pieces or is_lazy(image):
            return not pieces
        boxes = (piece.box(image) for piece in pieces)
        result = self._canvas.base
        return not is_lazy(result) and all(
            np.array_equal(result[box], image[box], equal_nan=True) for box in boxes
        )

    def planes_corrected(self) -> str:
        """Say how many planes have work, if some have and others have not."""
        count = len({piece.plane for piece in self.estimate.pieces})
        total = prod(self.planes.layout.stack)
        return f"{count} of {total} planes corrected" if 0 < count < total else ""

    @property
    def share_done(self) -> float:
        """The share of the pieces that are relit, as a lazy result is being read."""
        return (len(self._reports) + len(self._late)) / max(
            len(self.estimate.pieces), 1
        )

    def table(self) -> dict[str, np.ndarray]:
        """Return the gains so far, as columns."""
        layout = self.planes.layout
        return self.report().table(len(layout.stack), len(layout.space))

    def follow(
        self, pieces: list[Piece], times: Iterable[float] | None
    ) -> Iterator[float]:
        """Step pieces through `times`, or through the settings' own, and yield each."""
        footprint = self.estimate.footprint
        memory.require(
            self._to_evolve(pieces),
            "Following the time steps",
            f"Evolve one plane at a time, or ask for the end alone. {footprint.remedy}",
        )
        return self._frames(pieces, times)

    def watch(self, plane: Plane, *, every_step: bool) -> Iterator[float]:
        """Step one plane to its end, or else the first that has work, and yield times.

        With `every_step` they start at 0 and have no gaps. Otherwise they are a few,
        for display, and a kind with no time steps yields none.
        """
        estimate, pieces = self.estimate, self.estimate.pieces
        if not pieces or estimate.stepless:
            return
        plane = (
            plane if any(piece.plane == plane for piece in pieces) else pieces[0].plane
        )
        pieces = [piece for piece in pieces if piece.plane == plane]
        if every_step:
            if self._canvas.base.nbytes > _COPIED_BYTES:  # Steps then share the rest.
                self._canvas.base = as_lazy(self._canvas.base)
            yield 0
        if every_step or not self._time.ends_at_steady_state:
            yield from self.follow(pieces, None)
        elif not memory.is_plentiful(_STREAM_BYTES * _pixels(pieces) * self._colours):
            return
        elif estimate.shown_iterations:
            yield from self._frames(pieces, [*estimate.shown_iterations, np.inf])
        else:
            yield from self._stream(pieces)

    def finish(self, *, lazily: bool = False) -> Iterator[float]:
        """Relight the pieces that are left, and yield the share of all that is done.

        Those of a lazy image wait until they are read, if asked or if they are large.
        """
        estimate, total = self.estimate, len(self.estimate.pieces)
        left = [piece for piece in estimate.pieces if piece not in self._reports]
        canvas = None if self._measuring else self._canvas
        large = not memory.is_plentiful(8 * _pixels(left) * self._colours)
        if (
            canvas
            and is_lazy(self.planes.image)
            and (lazily or large or estimate.stepless)
        ):
            self._defer(left, announce=lazily)
            return
        together = estimate.footprint.to_solve(self._largest.pixels, self._colours)
        threaded = len(left) > core_count() and memory.is_plentiful(
            together * core_count()
        )
        size = _PIECES_PER_CORE * core_count() if threaded else 1
        for start in range(0, len(left), size):
            yield len(self._reports) / total
            self._solve(left[start : start + size], canvas)

    def _defer(self, pieces: list[Piece], *, announce: bool) -> None:
        late = None if announce else self._late
        solve = partial(_solve_later, self.estimate.apply, self._time, late)
        for piece in pieces:
            deferred = self.planes.deferred(piece, self.estimate.companions, solve)
            self._canvas.put(piece, deferred)
        self._waiting = not announce

    def _solve(self, pieces: list[Piece], canvas: Canvas | None) -> None:
        def solve(piece: Piece) -> Report:
            steps = self._start([piece])
            frame = steps.last()
            if canvas:
                canvas.put(piece, frame)
            return steps.relightings[0].report

        with all_cores():
            self._reports.update(zip(pieces, each(solve, pieces), strict=True))

    def _stream(self, pieces: list[Piece]) -> Iterator[float]:
        """Yield the times of the steps on display, and then that of the result."""
        estimate, times = self.estimate, stream.shown_times(pieces, self._colours)
        side, binned = stream.binning(pieces, self._colours), estimate.binned
        if side == 1 or binned is None:
            apply = estimate.for_display or estimate.apply
            # A step that fails need not cost the result.
            with suppress(ConvergenceError):
                yield from self._frames(pieces, [*times, np.inf], apply)
                return
        else:
            self.binning = side
            # The copy may lack a narrow region. If that matters, the solve says so.
            with suppress(InputError, ConvergenceError):
                yield from self._frames(
                    pieces, times, lambda block: binned(block, side)
                )
        for piece in pieces:
            self._solve([piece], self._canvas)
        yield np.inf

    def _frames(
        self,
        pieces: list[Piece],
        times: Iterable[float] | None,
        apply: Apply | None = None,
    ) -> Iterator[float]:
        steps = self._start(pieces, apply)
        for piece, relighting in zip(pieces, steps.relightings, strict=True):
            self._reports[piece] = relighting.report
        for time, frames in steps.frames(times):
            for piece, frame in zip(pieces, frames, strict=True):
                self._canvas.put(piece, frame)
            yield time

    def _start(self, pieces: list[Piece], apply: Apply | None = None) -> Steps:
        blocks = [self.planes.read(piece, self.estimate.companions) for piece in pieces]
        time = self._time
        if apply:  # Only the last of its frames counts, so none may end them early.
            time = replace(time, stop_tolerance=None)
        return Steps(blocks, apply or self.estimate.apply, time)

    def _to_evolve(self, pieces: list[Piece]) -> int:
        each_value = self.estimate.footprint.per_evolving_value
        return _pixels(pieces) * self._colours * each_value


def _pixels(pieces: list[Piece]) -> int:
    return sum(piece.window.pixels for piece in pieces)


def _solve_later(
    apply: Apply,
    time: TimeSteps,
    reports: dict[Piece, Report] | None,
    block: Block,
) -> np.ndarray:
    steps = Steps([block], apply, time)
    result, report = steps.last(), steps.relightings[0].report
    if reports is None:
        report.announce()
    else:
        reports[block.piece] = report
    return result
