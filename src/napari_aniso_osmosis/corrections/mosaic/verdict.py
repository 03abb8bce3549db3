"""Judge a fit of tiles on the evidence that it has held back."""

from dataclasses import dataclass

import numpy as np
from skimage.measure import block_reduce

from napari_aniso_osmosis.core.evidence.checking import BEYOND_CHANCE, Check, check
from napari_aniso_osmosis.core.evidence.reducing import cell_means

from .crossings import steps_in
from .equations import TileView
from .levelling import TileTrial, view
from .light import MosaicLight
from .likeness import Likeness, likeness
from .reduced import Reduced
from .remains import step_near_seams

_BACK = 10  # pixels across a seam: a thin line's flank is a step too, but none so far
_COARSE = 8  # cells along a tile, whose slopes stand out from the noise
_LAGS = 3, 6, 11, 20  # in those cells: from within a tile to well beyond the next
# Straight edges of a specimen last along a line too, so levels always explain a part of
# their steps. Of a mosaic's, they leave less than this share.
_LEFT = 0.55
_REMAINING, _VISIBLE = 0.3, 0.05  # a step that is left: of the old one, and in the log
_SOME_COST = 0.02  # that matters, in the differences from tile to tile
_FAR_BETTER = 1.3  # times the cost that other tiles save
_LIKELY = 2  # standard errors: harm needs less proof than help does
_SEAM_WORTH = 0.1  # of the inside's cost, for a seam as long as the image's side
_ALIKE_ROWS = 4  # of cells, which count as one


@dataclass(frozen=True)
class Verdict:
    """What a trial's light does to the evidence that it has not seen."""

    seams: Check  # the steps on parts of the seams
    axes: list[Check]  # the same, along each axis that has seams
    back: Check  # those well back from the seams
    inside: Check  # the slopes in quarters of the tiles
    across: list[Check]  # the differences from tile to tile, along each axis
    looks: Likeness
    saved_along_seams: float  # `back.saved` times their length, in sides of the image
    by_levels: Check  # the steps at the seams, if no flat field is applied
    sharp: Check  # those steps, against the differences just beside them
    near: tuple[float, float]  # the steps anywhere near the seams, before and after

    @property
    def leaves_steps(self) -> bool:
        """Whether the picture keeps steps that the check on the seams does not see."""
        before, after = self.near
        return after > max(_REMAINING * before, _VISIBLE, 2 * self.seams.after)

    @property
    def rank(self) -> tuple[bool, float]:
        """What to compare tiles by: the cost saved well back from seams, and inside."""
        return self.is_mosaic, _SEAM_WORTH * self.saved_along_seams + self.inside.saved

    def is_far_better_than(self, other: "Verdict") -> bool:
        """Whether these tiles are a mosaic, and worth giving up others for."""
        return self.is_mosaic and self.rank > (
            other.is_mosaic,
            _FAR_BETTER * other.rank[1],
        )

    @property
    def does_harm(self) -> bool:
        """Whether the light is worse than none."""
        less_even = (
            along_axis.saved < -_SOME_COST and along_axis.sureness < -_LIKELY
            for along_axis in self.across
        )
        return (
            self.seams.harms or self.back.harms or any(less_even) or self.looks.drifts
        )

    @property
    def is_sure(self) -> bool:
        """Whether it is a mosaic, and the whole picture has become more even."""
        return (
            self.is_mosaic
            and sum(along_axis.sureness for along_axis in self.across) > BEYOND_CHANCE
        )

    @property
    def is_useful(self) -> bool:
        """Whether any of the light holds up."""
        return (self.seams.helps or self.inside.helps) and not self.does_harm

    @property
    def is_worth_closing(self) -> bool:
        """Whether tiles that the user gave are useful, or at least meet in steps."""
        return self.is_useful or (_is_explained(self.sharp) and not self.seams.harms)

    @property
    def has_seams_on_all_axes(self) -> bool:
        """Whether the seams lie where the tiles say."""
        return all(map(_is_explained, self.axes))

    @property
    def is_mosaic(self) -> bool:
        """Whether the seams' steps or a vignette are explained, and look like light."""
        stepped = _is_explained(self.seams)
        stepped &= self.back.saved > 0 and not self.inside.harms
        vignetted = self.inside.helps and len(self.axes) == 2 and self.looks.like_a_lens
        return (
            self.is_useful and (stepped or vignetted) and not self.looks.like_a_specimen
        )


def judge(trial: TileTrial) -> Verdict:
    """Check a trial on its richest plane."""
    richest = int(np.argmax([plane.contrast() for plane in trial.planes]))
    near, plane = trial.views[richest], trial.planes[richest]
    far = view(plane, trial.tiles, max(trial.blend, _BACK), trial.offset.level)
    steps, axis, _ = _held_steps(near, trial)
    far_steps, _, lines = _held_steps(far, trial)
    length = len(near.seams.axis) * plane.band / plane.step / plane.image.size**0.5
    flat, dark = trial.fit.fields.at(trial.cells.points)
    raw, undarkened = _log(near.cells), _log(near.cells - dark)
    held = np.where(trial.cells.held_back(), [raw, undarkened - flat], np.nan)
    before, after = map(_coarse_slopes, held)
    return Verdict(
        check(*steps),
        [check(*steps[:, axis == number]) for number in np.unique(axis)],
        check(*far_steps),
        check(before, after, groups=np.arange(len(trial.tiles))[:, None]),
        _across_tiles(plane, trial),
        likeness(trial.fit, undarkened, near.seams, trial.tiles),
        length * check(*far_steps.repeat(lines, axis=1)).saved,
        check(*_held_steps(near, trial, flatten=False)[0]),
        _sharpness(near),
        _steps_near(plane, trial),
    )


def _is_explained(steps: Check) -> bool:
    return steps.helps and steps.after < _LEFT * steps.before


def _sharpness(seen: TileView) -> Check:
    """Compare the mean step on each part of a seam with the one beside it."""
    beside, across, _ = np.nan_to_num(np.diff(_log(seen.ends), axis=0))
    parts = seen.seams.part
    counts = np.bincount(parts)
    means = (
        np.bincount(parts, own)[counts > 0] / counts[counts > 0]
        for own in (across, beside)
    )
    return check(*means)


def _steps_near(plane: Reduced, trial: TileTrial) -> tuple[float, float]:
    image = plane.image - trial.offset.level
    places = [plane.middles(axis, plane.step) for axis in (0, 1)]
    before, after = (
        step_near_seams(_log(own), plane, trial.tiles)
        for own in (image, _light_of(trial).removed(image, 0, *places))
    )
    return before, after


def _light_of(trial: TileTrial) -> MosaicLight:
    flat, dark = (field * trial.flatten for field in trial.fit.fields)
    return MosaicLight(trial.tiles, trial.blend, flat, dark, trial.fit.levels)


def _held_steps(
    seen: TileView, trial: TileTrial, *, flatten: bool = True
) -> tuple[np.ndarray, ...]:
    """Return the held-back (before or after, part) steps, their axes and lines."""
    seams, fit = seen.seams, trial.fit
    flat, dark = (field * flatten for field in fit.fields.at(seams.points))
    levels = fit.levels[seams.tiles].repeat(2, axis=0)
    after, weights, shares = steps_in(
        _log(seen.ends - dark) - flat - levels, lasting=True
    )
    before = np.nan_to_num(shares @ _log(seen.ends))
    weights = (
        weights * seams.held_back() * ~trial.tiles.slivers[seams.tiles].any(axis=0)
    )
    total = np.bincount(seams.part, weights)
    sums = [
        np.bincount(seams.part, weights * values)
        for values in (before, after, seams.axis)
    ]
    *steps, axis = np.array(sums)[:, total > 0] / total[total > 0]
    return np.array(steps), np.rint(axis), np.bincount(seams.part)[total > 0]


def _across_tiles(plane: Reduced, trial: TileTrial) -> list[Check]:
    """Compare places that are about a tile apart, which the fit never does."""
    size = max(round(trial.tiles.pitch.min() / _COARSE / plane.step), 1)
    means = cell_means(plane.image, size, size) - trial.offset.level
    places = [plane.middles(axis, size * plane.step) for axis in (0, 1)]
    logs = _log(np.array([means, _light_of(trial).removed(means, 0, *places)]))
    checks = []
    for lines in (logs.swapaxes(1, 2), logs):
        lags = [lag for lag in _LAGS if lag < lines.shape[2]]
        pairs = [lines[..., lag:] - lines[..., :-lag] for lag in lags or [1]]
        before, after = np.concatenate(pairs, axis=2)
        checks.append(
            check(before, after, groups=np.arange(len(before))[:, None] // _ALIKE_ROWS)
        )
    return checks


def _coarse_slopes(logs: np.ndarray) -> np.ndarray:
    """Return each tile's slopes down and across, as one row."""
    size = max(logs.shape[1] // _COARSE, 1)
    means = block_reduce(logs, (1, size, size), np.mean, np.nan)
    return np.hstack(
        [np.diff(means, axis=axis).reshape(len(logs), -1) for axis in (1, 2)]
    )


def _log(values: np.ndarray) -> np.ndarray:
    return np.log(np.where(values > 0, values, np.nan))
