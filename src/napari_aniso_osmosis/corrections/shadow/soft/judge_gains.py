"""List the areas' mean gains with their intervals, and judge whether to trust them."""

from collections.abc import Sequence
from math import prod

import numpy as np

from napari_aniso_osmosis.core.camera.findings import NoLight, OffsetIgnored
from napari_aniso_osmosis.core.camera.noise import Noise, patches
from napari_aniso_osmosis.core.camera.offset import Offset, find_offset
from napari_aniso_osmosis.core.errors import Message
from napari_aniso_osmosis.core.evidence.judging import (
    OFFSET_MATTERS,
    SOME_CHANGE,
    is_uncertain,
    listed,
)
from napari_aniso_osmosis.core.image.planes import Block
from napari_aniso_osmosis.core.report import Gain, Report
from napari_aniso_osmosis.core.settings import Camera

from .area import Area
from .contours import Shade
from .findings import NoSignal, NothingSoft, UncertainShade

# Errors of the fit in half of a 95% interval, as the specimen's slopes are not
# independent, and the least half width.
_ERRORS, _LEAST = 7.0, 0.02
_TOLERATED = 0.085  # half the width of an interval, in the log
_BOTH_WAYS = 0.1  # in the log: a light that goes so far up and down


def judge_gains(
    block: Block,
    result: np.ndarray,
    parts: Sequence[tuple[Area, list[Shade], np.ndarray]],
    camera: Camera,
    report: Report,
) -> None:
    """Add to the report, for each area with its channels' light and its dead core."""
    plane, window = block.piece
    rows, changed, two_sided = [], 0.0, []
    for area, shades, core in parts:
        depth = np.where(
            area.sums(area.pixels) > 0,
            abs(np.sum([shade.logs for shade in shades], axis=0)),
            -1,
        )
        point = window.place(area.point(np.unravel_index(depth.argmax(), depth.shape)))
        for at, (shade, offset) in enumerate(zip(shades, block.offsets, strict=True)):
            where = area.pixels & np.isfinite(block.values[at][area.box])
            sums = [
                values[at][area.box].mean(where=where, dtype=float)
                if where.any()
                else -np.inf
                for values in (block.values, result)
            ]
            if sums[0] > offset.level:
                row = Gain(
                    plane,
                    at,
                    point,
                    int(where.sum()),
                    False,
                    *_interval(sums, shade, offset),
                    offset.level,
                )
                rows.append((row, sums))
                # A shadow only darkens, and a glare only brightens. A light that does
                # both has followed the specimen.
                if min(shade.logs.max(), -shade.logs.min()) > _BOTH_WAYS:
                    two_sided.append(row)
                changed = max(
                    changed, np.sqrt(np.sum(shade.logs**2) / max(area.inside.sum(), 1))
                )
        if core.any():
            middle = area.point((0,) * core.ndim) + np.median(
                np.argwhere(core), axis=0
            ).astype(int)
            report.findings.append(
                NoSignal(place=window.place(middle), pixels=int(core.sum()))
            )
    if not rows:
        report.findings.append(NoLight())
        return
    report.gains += [row for row, _ in rows] + _kept(
        block, parts, {row.channel for row, _ in rows}
    )
    wide = [row for row, _ in rows if is_uncertain(row, _TOLERATED)]
    wide += two_sided
    if ignored := _ignored_offset(block, rows) if camera.assumes_no_offset else []:
        report.findings += ignored
    elif changed < SOME_CHANGE:
        report.findings.append(NothingSoft(place=rows[0][0].point))
    elif wide:
        report.findings.append(UncertainShade(place=wide[0].point, gain=str(wide[0])))


def _gain(means: Sequence[float], used: float, level: float) -> float:
    """Return about the gain that another offset would give."""
    return (means[1] - level) / max(means[0] - level, 1e-3 * (means[0] - used))


def _interval(
    means: Sequence[float], shade: Shade, offset: Offset
) -> tuple[float, float, float]:
    gain, *others = (max(_gain(means, offset.level, level), 1e-6) for level in offset)
    moved = np.log([gain, *others]) - np.log(gain)
    down, up = np.hypot(
        np.hypot(_ERRORS * shade.error, _LEAST), [moved.min(), moved.max()]
    )
    return gain, gain / float(np.exp(min(down, 20))), gain * float(np.exp(min(up, 20)))


def _ignored_offset(
    block: Block, rows: Sequence[tuple[Gain, list[float]]]
) -> list[Message]:
    found = [find_offset(Noise.of(patches(channel))) for channel in block.values]
    for row, means in rows:
        offset = found[row.channel]
        better = _gain(means, 0, offset.level)
        if offset.low > 0 and abs(better / row.gain - 1) > OFFSET_MATTERS:
            levels = listed(offset.level for offset in found)
            return [
                OffsetIgnored(
                    found=levels, place=row.point, gain=row.gain, better=better
                )
            ]
    return []


def _kept(
    block: Block,
    parts: Sequence[tuple[Area, list[Shade], np.ndarray]],
    channels: set[int],
) -> list[Gain]:
    """Return the rows of all that lies outside the areas."""
    (plane, window), outside = block.piece, np.ones(block.values.shape[1:], bool)
    for area, *_ in parts:
        outside[area.box] &= ~area.pixels
    point, whole = (
        window.place(np.unravel_index(outside.argmax(), outside.shape)),
        prod(window.space),
    )
    pixels = (
        whole
        - window.pixels
        + np.count_nonzero(outside & np.isfinite(block.values).any(axis=0))
    )
    return [
        Gain(
            plane, at, point, int(pixels), True, 1, 1, 1, block.offsets[at].level, whole
        )
        for at in channels
    ]
