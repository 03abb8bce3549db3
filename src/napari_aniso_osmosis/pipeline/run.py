"""Take a light out of an image. Who listens decides which frames are made."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from math import prod
from operator import setitem
from typing import NamedTuple

import numpy as np

from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.judging import listed
from napari_aniso_osmosis.core.image.canvas import Canvas
from napari_aniso_osmosis.core.image.layout import Plane
from napari_aniso_osmosis.core.image.planes import (
    Piece,
    Planes,
    Window,
    unmasked,
)
from napari_aniso_osmosis.core.light import Apply, Light, Removal
from napari_aniso_osmosis.core.report import FoundOffset, Report
from napari_aniso_osmosis.core.timeline import Steps
from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, as_lazy, is_lazy
from napari_aniso_osmosis.numerics.solvers import ConvergenceError
from napari_aniso_osmosis.numerics.threads import all_cores, core_count, each

from . import stream
from .summary import once_for_planes

# A smaller image is copied for each picture. A larger one is updated in place.
_COPIED_BYTES = 2**26
_STREAM_BYTES = 40  # for each value
_PIECES_PER_CORE = 4  # in a batch: more keep the cores busier, and progress coarser


class Earlier(NamedTuple):
    """A lazy image as a chain was given it, and the lights of the steps so far."""

    image: Array
    removal: Removal | None


class Run:
    """One correction of one image. `follow` or `watch` may come before `finish`.

    After `earlier` steps on a lazy image, the result takes all lights out in one pass.
    """

    def __init__(
        self, planes: Planes, light: Light, earlier: Earlier | None = None
    ) -> None:
        self.earlier = earlier
        self.removal: Removal | None = None
        """What is left to the readers of a lazy result."""
        self.planes, self.light = planes, light
        self._colours, self._time = planes.layout.colours, planes.settings.time
        windows = [piece.window for piece in light.pieces]
        self._largest = max(
            windows, key=lambda window: window.pixels, default=Window((), (), ())
        )
        light.footprint.require(self._largest, self._colours)
        self._late: dict[Piece, Report] = {}  # of deferred pieces that were read
        self._waiting = self._measuring = False
        self.binning = 1
        """The pixels along a cell of the copy whose time steps `watch` shows."""
        self._reports: dict[Piece, Report] = {}

    @cached_property
    def _canvas(self) -> Canvas:
        return Canvas.over(self.planes.layout, self.planes.image)

    def measure(self) -> dict[str, np.ndarray]:
        """Return the table of all gains, keeping no image, and warn of the findings."""
        self._measuring = True
        deque(self.finish(), maxlen=0)
        self.report().announce()
        return self.table()

    def result(self) -> Array:
        """Return the final image, lazy for a lazy one, and warn of the findings."""
        self.complete(lazily=True)
        self.report().announce()
        return self._canvas.image()

    def complete(self, *, lazily: bool = False) -> None:
        """Do all of `finish`, with nobody watching."""
        if self.light.stepless and not self._reports:
            layout, image = self.planes.layout, self.planes.image
            values = _pixels(self.light.pieces) * self._colours
            self._canvas = Canvas.over(layout, image, blank=values == image.size)
        deque(self.finish(lazily=lazily), maxlen=0)

    def later(self) -> Array:
        """Return the result of a lazy image, and leave the findings to another run."""
        self._defer(self.light.pieces, announce=False)
        return self._canvas.image()

    def picture(self, *, lasting: bool = False) -> Array:
        """Return the image so far. A large one changes later, unless `lasting`."""
        image = self._canvas.image()
        return image.copy() if lasting or image.nbytes <= _COPIED_BYTES else image

    def report(self) -> Report:
        """Return the findings and the gains so far."""
        reports = self._reports | self._late
        report = Report.joined([self.light.report, *reports.values()])
        if prod(self.planes.layout.stack) > 1:
            found = [(piece.plane, own.findings) for piece, own in reports.items()]
            report.findings = [*self.light.report.findings, *once_for_planes(found)]
        auto = self.planes.settings.camera.dark_level == "auto"
        if auto and self.light.pieces and self.light.found_offset:
            levels = listed(offset.level for offset in self.planes.offsets)
            report.findings.append(FoundOffset(levels=levels))
        if (
            len(self._reports) + len(self._late) < len(self.light.pieces)
            and self._waiting
        ):
            report.findings.append(Message("The rest is corrected as it is read."))
        return report

    def changed_nothing(self) -> bool:
        """Whether a finished run is known to have left every pixel as it was."""
        image, pieces = self.planes.image, self.light.pieces
        if not pieces or is_lazy(image):
            return not pieces
        boxes = (piece.box(image) for piece in pieces)
        result = self._canvas.base
        return not is_lazy(result) and all(
            np.array_equal(result[box], image[box], equal_nan=True) for box in boxes
        )

    def planes_corrected(self) -> str:
        """Say how many planes have work, if some have and others have not."""
        count = len({piece.plane for piece in self.light.pieces})
        total = prod(self.planes.layout.stack)
        return f"{count} of {total} planes corrected" if 0 < count < total else ""

    @property
    def share_done(self) -> float:
        """The share of the pieces that are relit, as a lazy result is being read."""
        return (len(self._reports) + len(self._late)) / max(len(self.light.pieces), 1)

    def table(self) -> dict[str, np.ndarray]:
        """Return the gains so far, as columns."""
        layout = self.planes.layout
        return self.report().table(len(layout.stack), len(layout.space))

    def follow(
        self, pieces: list[Piece], times: Iterable[float] | None
    ) -> Iterator[float]:
        """Step pieces through `times`, or through the settings' own, and yield each."""
        footprint = self.light.footprint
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
        light, pieces = self.light, self.light.pieces
        if not pieces or light.stepless:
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
        elif light.shown_iterations:
            yield from self._frames(pieces, [*light.shown_iterations, np.inf])
        else:
            yield from self._stream(pieces)

    def finish(self, *, lazily: bool = False) -> Iterator[float]:
        """Relight the pieces that are left, and yield the share of all that is done.

        Those of a lazy image wait until they are read, if asked or if they are large.
        """
        light, total = self.light, len(self.light.pieces)
        left = [piece for piece in light.pieces if piece not in self._reports]
        canvas = None if self._measuring else self._canvas
        large = not memory.is_plentiful(8 * _pixels(left) * self._colours)
        if (
            canvas
            and is_lazy(self.planes.image)
            and (lazily or large or light.stepless or self.earlier)
        ):
            self._defer(left, announce=lazily)
            return
        together = light.footprint.to_solve(self._largest.pixels, self._colours)
        threaded = len(left) > core_count() and memory.is_plentiful(
            together * core_count()
        )
        size = _PIECES_PER_CORE * core_count() if threaded else 1
        for start in range(0, len(left), size):
            yield len(self._reports) / total
            self._solve(left[start : start + size], canvas)

    def _defer(self, pieces: list[Piece], *, announce: bool) -> None:
        on_solved = _announce if announce else partial(setitem, self._late)
        image, layout = self.planes.image, self.planes.layout
        self.removal = replace(self.light, pieces=pieces).on(self.planes, on_solved)
        if self.earlier:
            image = layout.arrange(unmasked(self.earlier.image))
            self._canvas = Canvas.over(layout, image)
            if self.earlier.removal:
                self.removal = self.earlier.removal.then(self.removal)
        self.removal.put(image, self._canvas)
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
        light, times = self.light, stream.shown_times(pieces, self._colours)
        side, binned = stream.binning(pieces, self._colours), light.binned
        apply = light.for_display or light.apply
        if side > 1 and binned:
            self.binning = side
            apply = lambda block: binned(block, side)  # noqa: E731
        with suppress(ConvergenceError):  # A step that fails need not cost the result.
            yield from self._frames(pieces, [*times, np.inf], apply)
            return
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
        blocks = [self.planes.read(piece, self.light.companions) for piece in pieces]
        time = self._time
        if apply:  # Only the last of its frames counts, so none may end them early.
            time = replace(time, stop_tolerance=None)
        return Steps(blocks, apply or self.light.apply, time)

    def _to_evolve(self, pieces: list[Piece]) -> int:
        each_value = self.light.footprint.per_evolving_value
        return _pixels(pieces) * self._colours * each_value


def _pixels(pieces: list[Piece]) -> int:
    return sum(piece.window.pixels for piece in pieces)


def _announce(piece: Piece, report: Report) -> None:
    report.announce()
