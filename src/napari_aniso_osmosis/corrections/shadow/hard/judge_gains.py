"""List a block's gains with their intervals, and judge whether to trust them."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from napari_aniso_osmosis.core.camera.findings import NoLight, OffsetIgnored
from napari_aniso_osmosis.core.camera.offset import Offset, find_offset
from napari_aniso_osmosis.core.errors import Message, coordinates
from napari_aniso_osmosis.core.evidence.judging import (
    OFFSET_MATTERS,
    SOME_CHANGE,
    is_uncertain,
    listed,
)
from napari_aniso_osmosis.core.report import Gain

from . import findings
from .boundary.snap import Stroke
from .judge_band import judge_band, judge_tiles
from .osmosis import Osmosis

_SAMPLE = 50_000  # pixels that give the regions' mean gains: accuracy against time
# Each of these trades missed faults against needless warnings.
_SPECK = 16  # pixels below which a brush's accident is no region to a user
# A region worth a warning has these pixels, or is needed for this share of all relit.
_MAJOR = 1000, 0.7
_TOLERATED = 0.13  # half the width of an interval, in the log
_DIMMED = 0.8  # a lower gain darkens a region
# Its share of the image to be no bright spot: inside, at a border.
_LIT_SIDE = 0.1, 0.01


def prepare_judgement(osmosis: Osmosis) -> None:
    """Work out what `judge_gains` needs of the edges, which takes no solve."""
    for channel, edge in zip(osmosis.channels, osmosis.edges, strict=True):
        if not channel.blank:
            _ = edge.best, osmosis.assumes_no_offset and edge.hints_at_offset


def judge_gains(osmosis: Osmosis, gains: Sequence[np.ndarray]) -> None:
    """Add the regions' gains and any warnings to the block's report."""
    regions, report, sizes = osmosis.regions, osmosis.report, osmosis.sizes
    lit = [at for at, channel in enumerate(osmosis.channels) if not channel.blank]
    if not lit or not sizes.any():
        report.findings.append(NoLight())
        return
    applied = _applied(osmosis, gains)
    order = np.argsort(-sizes, kind="stable")
    labels = order[sizes[order] >= min(_SPECK, sizes.max())]
    relit = labels[~osmosis.reference[labels]]
    before = np.cumsum(sizes[relit]) - sizes[relit]
    major = relit[
        (sizes[relit] >= _MAJOR[0]) | (before < _MAJOR[1] * sizes[relit].sum())
    ]
    offsets = list(osmosis.block.offsets)
    ignored = _ignored_offset(osmosis, lit, major, offsets)
    rows = {at: _rows(osmosis, at, labels, applied[at], offsets[at]) for at in lit}
    report.gains += [row for channel in rows.values() for row in channel.values()]

    mean = applied[lit].mean(axis=0)
    causes = judge_tiles(osmosis, mean) + ignored or judge_band(osmosis, mean, major)
    if (
        not causes
        and len(relit)
        and abs(np.log(applied[:, labels])).max() < SOME_CHANGE
    ):
        causes = [findings.NothingChanged()]
    wide_intervals = _wide_intervals(osmosis, rows, major)
    unknown = [
        warning
        for warning in wide_intervals
        if isinstance(warning, findings.UnknownGain)
    ]
    report.findings += (
        unknown
        or _missed_edge(osmosis, causes or wide_intervals)
        or causes
        or wide_intervals
    )
    report.findings += _dimmed(osmosis, relit, mean)
    empty = np.flatnonzero((sizes == 0) & (regions.sizes >= _SPECK))[1:]
    if len(empty) and not len(relit):
        report.findings.append(findings.UnknownGain(place=osmosis.point(empty[0])))


def _missed_edge(osmosis: Osmosis, symptoms: list[Message]) -> list[Message]:
    """Return where the stroke misses the edge, if that may be the symptoms' cause."""
    blamed = (
        findings.UncertainGain
        | findings.ThinBoundary
        | findings.SoftEdge
        | OffsetIgnored
    )
    if osmosis.settings.snap or not any(
        isinstance(symptom, blamed) for symptom in symptoms
    ):
        return []
    images = [channel.positive for channel in osmosis.channels]
    return Stroke(osmosis.regions, images, osmosis.window).missed()


def _applied(osmosis: Osmosis, gains: Sequence[np.ndarray]) -> np.ndarray:
    """Return (channel, label) gains: the light after over the light before."""
    regions = osmosis.regions
    spread = np.arange(0, regions.labels.size, regions.labels.size // _SAMPLE | 1)
    pixels = np.concatenate([spread, regions.nearest[regions.rim]])
    labels, found = regions.labels.take(pixels), []
    for channel, gain in zip(osmosis.channels, gains, strict=True):
        light = channel.positive.take(pixels) * np.isfinite(
            channel.measured.take(pixels)
        )
        # The rim counts only for a region that the sample has missed.
        light[len(spread) :] *= 1e-3
        after, before = (
            np.bincount(labels, weights, len(regions.sizes)) + 1e-30
            for weights in (light * gain.take(pixels), light)
        )
        found.append(after / before)
    return np.array(found)


def _ignored_offset(
    osmosis: Osmosis, lit: list[int], major: np.ndarray, offsets: list[Offset]
) -> list[Message]:
    """Look for an offset where none was taken. One that matters widens `offsets`."""
    if not osmosis.assumes_no_offset or not len(major):
        return []
    levels, worst = [0.0] * len(offsets), (OFFSET_MATTERS, 0, 0.0, 0.0)
    for at in lit:
        edge = osmosis.edges[at]
        if not edge.hints_at_offset:
            continue
        found = find_offset(osmosis.channels[at].noise, [edge.likelihood])
        if found.low > 0 or found.high < 0:
            now, (better, variance) = (
                edge.best[0][major],
                np.array(edge.at(found.level))[:, major],
            )
            change = abs(better - now) * (abs(better - now) > np.sqrt(variance) / 2)
            levels[at], offsets[at] = found.level, Offset(0, found.low, found.high)
            worst = max(worst, *zip(change, major, now, better, strict=True))
    if not worst[1]:
        return []
    gain, better = np.exp(worst[2:])
    place = osmosis.point(worst[1])
    return [OffsetIgnored(found=listed(levels), place=place, gain=gain, better=better)]


def _rows(
    osmosis: Osmosis, at: int, labels: np.ndarray, applied: np.ndarray, offset: Offset
) -> dict[int, Gain]:
    """Return a channel's row for each label. Its interval holds the applied gain."""
    window, edge, reference = osmosis.window, osmosis.edges[at], osmosis.reference
    if pooled := osmosis.pooled:
        ends, unmeasured = pooled.interval(at) * ~reference, ~pooled.is_measured[at]
    else:
        ends, unmeasured = (
            edge.interval(offset),
            ~np.isin(edge.group, edge.group[reference]),
        )
    low, high = np.exp(ends) * applied[reference].mean()
    low[unmeasured], high[unmeasured] = 0, np.inf
    kept = reference & (osmosis.settings.reference != "mean")
    rows = {
        int(label): Gain(
            osmosis.block.piece.plane,
            at,
            osmosis.point(label),
            int(osmosis.sizes[label]),
            bool(kept[label]),
            float(applied[label]),
            float(min(low[label], applied[label])),
            float(max(high[label], applied[label])),
            offset.level,
        )
        for label in labels
    }
    # The kept regions of a window are parts of one, which goes on outside it.
    parts, whole = [row for row in rows if kept[row]], prod(window.space)
    if parts and osmosis.ends_in_the_light:
        pixels = (
            whole - window.pixels + sum(rows.pop(part).pixels for part in parts[1:])
        )
        first = rows[parts[0]]
        rows[parts[0]] = first._replace(
            pixels=first.pixels + pixels, plane_pixels=whole
        )
    return rows


def _wide_intervals(
    osmosis: Osmosis, rows: dict[int, dict[int, Gain]], major: np.ndarray
) -> list[Message]:
    """Warn of the largest region whose interval is wide."""
    wide = [
        (label, row)
        for label in major
        for row in (channel[label] for channel in rows.values())
        if is_uncertain(row, _TOLERATED)
    ]
    if not wide:
        return []
    (label, row), more = wide[0], len({label for label, _ in wide}) - 1
    if row.gain_high == np.inf:
        return [findings.UnknownGain(place=row.point)]
    facts: dict[str, Any] = {
        "place": row.point,
        "gain": str(row),
        "others": f" So are {more} more." * bool(more),
    }
    offset, edge = osmosis.block.offsets[row.channel], osmosis.edges[row.channel]
    certain = edge.interval(Offset(*[offset.level] * 3))[:, label]
    if (
        2 * np.ptp(certain) ** 2 < np.log(row.gain_high / row.gain_low) ** 2
        and offset.low < offset.high
    ):
        return [findings.UncertainOffset(**facts, low=offset.low, high=offset.high)]
    return [findings.UncertainGain(**facts)]


def _dimmed(
    osmosis: Osmosis, relit: np.ndarray, gains: np.ndarray
) -> Iterator[Message]:
    """Warn if the lit side of a large shadow went dark. A bright spot is meant to."""
    at_border = osmosis.regions.on_border()
    for label in relit if osmosis.settings.reference == "largest" else ():
        share = osmosis.sizes[label] / prod(osmosis.window.space)
        if gains[label] < _DIMMED and share > _LIT_SIDE[int(at_border[label].any())]:
            kept = coordinates(
                osmosis.point(np.argmax(osmosis.sizes * osmosis.reference))
            )
            yield findings.LitRegionDimmed(
                place=osmosis.point(label), kept=kept, gain=gains[label]
            )
            return
