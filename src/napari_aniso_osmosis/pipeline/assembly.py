"""Put corrected windows back into a copy of the image, in memory or lazily."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from ..compute.threads import all_cores, core_count, each
from ..model.channel import result_dtype
from ..settings import Settings
from . import memory, timeline
from .arrays import Array, as_lazy, is_lazy
from .correction import Correction
from .job import SMALLER_SOLVE, Job, Piece
from .report import Report
from .scene import Cutout
from .windows import Window

Patches = Iterable[tuple[Piece, Array]]


def paste(job: Job, patches: Patches, base: Array = None) -> Array:
    """Return `base`, by default the image as floats, with the patches in place.

    `base` is arranged. In memory it is written to, and a lazy one stays lazy.
    """
    if base is None:
        base = float_copy(job)
    if not is_lazy(base):
        for piece, values in patches:
            base[job.index(piece)] = values
        return job.layout.restore(base)

    import dask.array as da

    by_plane = defaultdict(list)
    for piece, values in patches:
        by_plane[piece.plane].append((job.index(piece)[len(piece.plane) :], values))
    planes = []
    for plane in job.layout.planes():
        planes.append(base[plane].copy())
        for index, values in by_plane[plane]:
            planes[-1][index] = as_lazy(values)
    for length in reversed(job.layout.stack):
        planes = [
            da.stack(planes[at : at + length]) for at in range(0, len(planes), length)
        ]
    return job.layout.restore(planes[0])


def float_copy(job: Job) -> Array:
    """Return the arranged image in the result's type."""
    dtype = result_dtype(job.image.dtype)
    if is_lazy(job.image):
        return job.image.astype(dtype)
    memory.require(
        job.image.size * dtype.itemsize,
        "The result",
        "Pass the image as a Dask or Zarr array, and the result will be lazy.",
    )
    return job.layout.arrange(job.layout.restore(job.image).astype(dtype, order="C"))


def gain_map(job: Job, result: Array) -> Array:
    """Return result over input, above the dark level, and 1 where there is no light.

    The colours along a last axis are summed.
    """
    layout, dark = job.layout, np.ravel(job.settings.dark_level).astype(np.float32)
    dark = dark[: layout.colours].reshape(-1, *[1] * len(layout.space))
    axis = len(layout.stack)
    after, before = layout.arrange(result), job.image
    summed = job.settings.channel_axis == -1
    colours = (slice(None),) * axis + (slice(layout.colours),)
    after, before = after[colours] - dark, before[colours].astype(after.dtype) - dark
    if summed:
        after, before = (part.sum(axis, keepdims=True) for part in (after, before))
    lit = np.isfinite(before) & (before > 0)
    gain = layout.restore(np.where(lit, after, 1) / np.where(lit, before, 1))
    return gain[..., 0] if summed else gain


def corrected(job: Job) -> Array:
    """Return the final image, and warn of what the user should know."""
    pieces = job.pieces
    if is_lazy(job.image):
        return paste(job, [(piece, deferred(job, piece)) for piece in pieces])
    result = float_copy(job)

    def solve(piece: Piece) -> Report:
        correction = Correction(job.load(piece), job.settings)
        result[job.index(piece)] = timeline.last_frame(correction, job.settings)
        return correction.report

    largest = max(piece.pixels for piece in pieces)
    side_by_side = memory.to_solve(largest * core_count(), job.layout.colours)
    with all_cores():
        if len(pieces) > core_count() and memory.is_plentiful(side_by_side):
            reports = each(solve, pieces)
        else:
            reports = [solve(piece) for piece in pieces]
    Report.joined(reports).announce()
    return job.layout.restore(result)


def require_memory_to_evolve(job: Job, pieces: Iterable[Piece]) -> None:
    """Refuse pieces that cannot all evolve at once."""
    memory.require(
        memory.to_evolve(sum(piece.pixels for piece in pieces), job.layout.colours),
        "Following the time steps",
        f"Evolve one plane at a time, or ask for the end alone. {SMALLER_SOLVE}",
    )


def evolving(job: Job, times: Iterable[float] | None) -> Iterator[tuple[float, Array]]:
    """Check that all windows can evolve at once, and return their frames."""
    require_memory_to_evolve(job, job.pieces)

    def generate() -> Iterator[tuple[float, Array]]:
        corrections = [
            Correction(job.load(piece), job.settings) for piece in job.pieces
        ]
        told: set[str] = set()
        for time, patches in timeline.frames(corrections, job.settings, times):
            report = Report.joined(correction.report for correction in corrections)
            fresh = [
                [t for t in texts if t not in told]
                for texts in (report.notes, report.warnings)
            ]
            Report(fresh[0], fresh[1]).announce()
            told.update(*fresh)
            yield time, paste(job, zip(job.pieces, patches, strict=True))

    return generate()


def deferred(job: Job, piece: Piece) -> Array:
    """Return a piece's final values as a Dask array."""
    import dask.array as da
    from dask.delayed import delayed

    task = delayed(_solve, pure=False)(
        delayed(piece.window, traverse=False),
        delayed(job.settings, traverse=False),
        # Copied, since the caller may paint on before this is computed.
        **{name: array.copy() for name, array in job.arrays(piece).items()},
    )
    shape = (job.layout.colours, *piece.window.shape)
    return da.from_delayed(task, shape, result_dtype(job.image.dtype))


def _solve(window: Window, settings: Settings, **arrays: np.ndarray) -> np.ndarray:
    correction = Correction(Cutout(window, **arrays), settings)
    result = timeline.last_frame(correction, settings)
    correction.report.announce()
    return result
