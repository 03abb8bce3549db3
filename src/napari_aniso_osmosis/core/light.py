"""The light of one image: what a correction finds, and what a run takes out."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_aniso_osmosis.numerics import memory
from napari_aniso_osmosis.numerics.arrays import Array, result_dtype
from napari_aniso_osmosis.numerics.chunks import Deferred
from napari_aniso_osmosis.numerics.filters import Box

from .errors import Message
from .image.canvas import Canvas
from .image.layout import Layout, Plane
from .image.planes import Block, Piece, Planes, Window
from .relighting import Relighting, Scaling, Shading, Untouched
from .report import Report
from .settings import TimeSteps
from .timeline import Steps

Apply = Callable[[Block], Relighting]
OnSolved = Callable[[Piece, Report], None]


class Footprint(NamedTuple):
    """The peak bytes of relighting, and what to do if they are too many."""

    per_pixel: int
    per_value: int  # for each pixel and channel
    per_evolving_value: int
    remedy: str

    def to_solve(self, pixels: int, channels: int) -> int:
        """Return the bytes to get the result alone."""
        return pixels * (self.per_pixel + self.per_value * channels)

    def require(self, window: Window, channels: int) -> None:
        """Refuse a window that is too large to solve."""
        task = f"Solving {' x '.join(map(str, window.shape))} pixels at once"
        memory.require(self.to_solve(window.pixels, channels), task, self.remedy)


SCALING = Footprint(
    8, 24, 0, "Pass the image as a Dask or Zarr array, in smaller chunks."
)
"""The footprint of a light that is known before any block is read."""


@dataclass(frozen=True)
class Light:
    """A gain and an addition for each pixel, in a compact form. It holds no pixels.

    That form may be a field, a number for each plane, or the means to solve a block.
    A shadow with an edge also fills in its band.

    Attributes
    ----------
    pieces : list of Piece
        Where the light is uneven. All other pixels stay as they are.
    apply : callable
        Evaluates it for one of those. Dask pickles it.
    companions : dict of arrays
        Arranged like the image, and cut with each block.
    report : Report
        What is known before any block is read.
    stepless : bool
        Whether applying is one cheap step, best left to whoever reads the result.
    found_offset : bool
        Whether to tell the planes' offsets, if they were left open.
    shown_iterations : tuple
        Of a solver, which a viewer shows in the place of time steps.
    for_display, binned : callables, optional
        Quicker than `apply` to follow in time, with the same result. The second takes
        its steps on cells that are so many pixels across.
    coarser : callable, optional
        Gives the same light for a coarser level of a multiscale image.
    details : object
        What else the kind has found, for its widget to show.
    """

    pieces: list[Piece]
    apply: Apply
    footprint: Footprint
    companions: dict[str, Array] = field(default_factory=dict)
    report: Report = field(default_factory=Report)
    stepless: bool = False
    found_offset: bool = True
    shown_iterations: tuple[float, ...] = ()
    for_display: Apply | None = None
    binned: Callable[[Block, int], Relighting] | None = None
    coarser: "Callable[[Planes], Light] | None" = None
    details: Any = None

    @classmethod
    def even(cls, *findings: Message) -> "Light":
        """Return the light that changes nothing, with the reasons."""
        return cls([], Untouched, SCALING, report=Report([*findings]))

    @classmethod
    def scaling(
        cls, planes: Planes, shading: Callable[[Block], Shading], **more: Any
    ) -> "Light":
        """Return a light on all pixels, whose `shading` is known for any block."""
        apply = partial(Scaling, shading, planes.settings.camera.no_data)
        return cls(planes.pieces(), apply, SCALING, stepless=True, **more)

    def telling(self, findings: Sequence[Message]) -> "Light":
        """Return it with more findings, which come before its own."""
        report = Report([*findings, *self.report.findings], self.report.gains)
        return replace(self, report=report)

    def on(self, planes: Planes, on_solved: OnSolved) -> "Removal":
        """Return the work of taking it out of some planes, or of a copy of them."""
        solve = partial(_solved, self.apply, planes.settings.time, on_solved)
        calls = defaultdict(list)
        for piece in self.pieces:
            call = planes.deferred(piece, self.companions, solve)
            calls[piece.plane].append((piece.window, call._replace(cuts=call.cuts[1:])))
        return Removal(planes.layout, calls)


@dataclass(frozen=True)
class Removal:
    """One or several lights, ready to be taken out of a lazy image in one pass.

    Attributes
    ----------
    calls : dict
        For each plane, windows in their order. Each has the call that relights it,
        which lacks only its first argument: the pixels.
    """

    layout: Layout
    calls: dict[Plane, list[tuple[Window, Deferred]]]

    def then(self, later: "Removal") -> "Removal":
        """Compose two, whose layouts arrange the image alike."""
        calls = {
            plane: [*self.calls.get(plane, ()), *later.calls.get(plane, ())]
            for plane in self.calls | later.calls
        }
        return replace(self, calls=calls)

    def put(self, image: Array, canvas: Canvas) -> None:
        """Put the result for an arranged image on a canvas. No pixel is read twice."""
        for plane, calls in self.calls.items():
            for hull, members in _overlapping([window for window, _ in calls]):
                piece, own = Piece(plane, hull), [calls[at] for at in members]
                parts = [
                    (_within(window, hull), call.function, len(call.cuts))
                    for window, call in own
                ]
                cuts = [(image, piece.box(image, self.layout.colours))]
                cuts += [cut for _, call in own for cut in call.cuts]
                canvas.put(piece, Deferred(partial(_in_turn, parts), cuts))


def _solved(
    apply: Apply, time: TimeSteps, on_solved: OnSolved, block: Block
) -> np.ndarray:
    steps = Steps([block], apply, time)
    result = steps.last()
    on_solved(block.piece, steps.relightings[0].report)
    return result


def _in_turn(
    parts: Sequence[tuple[Box, Callable[..., np.ndarray], int]],
    pixels: np.ndarray,
    *companions: np.ndarray,
) -> np.ndarray:
    """Relight boxes of some pixels in turn. Each takes so many of the companions."""
    if len(parts) == 1:
        return parts[0][1](pixels, *companions)
    pixels = pixels.astype(result_dtype(pixels.dtype))
    for box, relight, count in parts:
        part = pixels[(slice(None),) * (pixels.ndim - len(box)) + box]
        part[...] = relight(part, *companions[:count])
        companions = companions[count:]
    return pixels


def _within(window: Window, hull: Window) -> Box:
    corner = tuple(np.subtract(window.corner, hull.corner).tolist())
    return replace(window, corner=corner).box


def _overlapping(windows: list[Window]) -> Iterator[tuple[Window, list[int]]]:
    """Yield boxes that do not overlap, each with the indices of the windows in it."""
    if len(windows) == 1:
        yield windows[0], [0]
        return
    lows = np.array([window.corner for window in windows])
    highs = lows + [window.shape for window in windows]
    groups = np.arange(len(windows))
    for at in range(len(windows)):
        while True:  # A box that has grown may reach further ones.
            meets = ((lows < highs[at]) & (highs > lows[at])).all(axis=1)
            if (groups[meets] == groups[at]).all():
                break
            groups[meets] = groups[at]
            lows[meets], highs[meets] = (
                lows[meets].min(axis=0),
                highs[meets].max(axis=0),
            )
    for at in np.unique(groups):
        corner, shape = lows[at].tolist(), (highs[at] - lows[at]).tolist()
        hull = Window(tuple(corner), tuple(shape), windows[0].space)
        yield hull, np.flatnonzero(groups == at).tolist()
