"""Choose each channel's tiles, and as much of their correction as holds up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_aniso_osmosis.core.camera.offset import Offset
from napari_aniso_osmosis.numerics.threads import each

from .grid import find_grids
from .levelling import Levelling, TileTrial
from .nodes import Fields
from .reduced import Reduced
from .shared_fields import dust_on
from .tiles import Tiles, agree
from .verdict import Verdict, judge

_SAME_PITCH = 0.03  # as a share


@dataclass(frozen=True)
class Judged:
    """A trial, with its verdict."""

    trial: TileTrial
    verdict: Verdict


@dataclass(frozen=True)
class MosaicChannel:
    """One channel's planes. `known` returns its known fields, for some tiles."""

    planes: Sequence[Reduced]
    offset: Offset
    known: Callable[[Tiles], Fields | None]

    def best(self, grids: Sequence[Tiles]) -> Judged | None:
        """Return the trial of the first grid, or of one that holds up far better."""
        trials = (
            TileTrial(self.planes, grid, self.offset, self.known(grid))
            for grid in grids
        )
        best = None
        for trial in map(TileTrial.best_anchored, trials):
            verdict = judge(trial)
            if best is None or verdict.is_far_better_than(best.verdict):
                best = Judged(trial, verdict)
            if (
                trial.tiles.has_clear_seams
                and verdict.is_mosaic
                and not verdict.leaves_steps
            ):
                break
        return best

    def with_own_grid(
        self, shared: Judged | None, pitch: Sequence[float] | None
    ) -> Judged | None:
        """Return the shared tiles, or better ones of its own, as a cycle may have."""
        # Seams that lie elsewhere may pass for a band beside the shared ones.
        if (
            shared
            and shared.verdict.has_seams_on_all_axes
            and not shared.trial.overlaps
        ):
            return shared
        grids = find_grids(self.planes, pitch)
        grids = [
            grid for grid in grids if not (shared and agree(grid, shared.trial.tiles))
        ]
        own = self.best(grids)
        if not (own and own.verdict.is_mosaic):
            return shared
        is_better = not shared or own.verdict.seams.saved > shared.verdict.seams.saved
        return own if is_better else shared

    def levelling(self, judged: Judged) -> Levelling:
        """Finish a trial, with its dust, and without fields that did harm."""
        trial = judged.trial
        if self.known(trial.tiles) is not None:  # The user has asked for them.
            return trial.finished()
        if judged.verdict.inside.harms:
            return trial.finished(flatten=False)
        smooth = trial.finished()
        dust = dust_on(trial, smooth.fit.fields)
        return smooth if dust is None else trial.beside(dust).finished()


def better_pitch(
    channels: Sequence[MosaicChannel], judged: Sequence[Judged | None]
) -> list[float] | None:
    """Return the pitch that the image shows, if that is far better than the given."""
    pairs = [
        (result, own) for own, result in zip(channels, judged, strict=True) if result
    ]
    if not pairs:
        return None
    given, channel = max(pairs, key=lambda pair: pair[0].verdict.rank)
    grids = [
        grid
        for grid in find_grids(channel.planes, None)
        if not np.allclose(grid.pitch, given.trial.tiles.pitch, rtol=_SAME_PITCH)
    ]
    found = channel.best(grids)
    if found and found.verdict.is_far_better_than(given.verdict):
        return found.trial.tiles.pitch.tolist()
    return None


def judge_channels(
    channels: Sequence[MosaicChannel],
    grids: Sequence[Tiles],
    pitch: Sequence[float] | None,
    *,
    may_differ: bool,
) -> list[Judged | None]:
    """Try the shared grids on each channel, and its own if they `may_differ`."""
    judged = each(lambda channel: channel.best(grids), channels)
    if len(channels) == 1:
        return judged
    if len(grids) > 1:  # A faint channel takes the grid of the clearest.
        clearest = max(
            filter(None, judged), key=lambda result: result.verdict.rank
        ).trial.tiles
        judged = [
            result
            if result and result.trial.tiles.table is clearest.table
            else own.best([clearest])
            for own, result in zip(channels, judged, strict=True)
        ]
    pairs = list(zip(channels, judged, strict=True))
    return (
        each(lambda pair: pair[0].with_own_grid(pair[1], pitch), pairs)
        if may_differ
        else judged
    )
