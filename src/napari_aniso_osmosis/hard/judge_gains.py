"""List a block's gains, and judge whether the band and the image bear them out."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..camera.brightness import log_brightness, saturated
from ..errors import coordinates
from ..model.regions import Regions
from ..report import LISTED, RegionGain
from .findings import BlackEdge, LitRegionDimmed, NoLight, ThinBoundary, UncertainGain
from .osmosis import Osmosis

# Each of these trades missed faults against needless warnings.
_SPECK = 16  # pixels below which a brush's accident is no region to a user
_UNCOVERED = 0.15  # the share of the step that may lie outside the band
_CLEAR_SLOPE = 3  # standard errors by which that share must stand out
_FEWEST_SAMPLES, _LEAST_STEP = 30, 0.02  # below these, the share is unclear
_BEYOND = 7  # pixels from the band at which the light should have settled
_ALIKE = 6  # neighbouring samples that texture makes alike
_UNCERTAIN, _WORTH_A_DOUBT = 0.12, 1000  # a gain's error, and its region's pixels
_WILD_GAIN, _LIT_SHARE = 10, 0.02  # a black edge has such a gain, and so few lit pixels
_DIMMED = 0.8  # a lower gain darkens a region
_LIT_SIDE = (
    0.1,
    0.01,
)  # its share of the image to be no bright spot: inside, at a border


def judge_gains(osmosis: Osmosis, gains: Sequence[np.ndarray]) -> None:
    """Add the regions' gains and any warnings to the block's report."""
    regions, report = osmosis.regions, osmosis.report
    rim = regions.nearest[regions.rim]
    labels, count = regions.labels.take(rim), len(regions.sizes)
    mean = np.mean([gain.take(rim) for gain in gains], axis=0)
    by_label = (np.bincount(labels, mean, count) + 1e-9) / (
        np.bincount(labels, minlength=count) + 1e-9
    )
    kept = osmosis.reference & (osmosis.settings.reference != "mean")

    order = 1 + np.argsort(-regions.sizes[1:], kind="stable")
    large = regions.sizes[order] >= min(_SPECK, regions.sizes[1:].max())
    relit, kept_first = order[~kept[order] & large], order[kept[order]][:1]
    report.relit_count = len(relit)
    for label in [*kept_first, *relit[:LISTED]]:
        point = osmosis.window.place(regions.inner_point(label))
        size, gain = int(regions.sizes[label]), float(by_label[label])
        report.regions.append(RegionGain(point, size, gain, bool(kept[label])))

    if all(channel.blank for channel in osmosis.channels):
        report.findings.append(NoLight())
    elif len(relit):
        listed = dict(zip(relit, report.regions[len(kept_first) :], strict=False))
        report.findings += _doubts(osmosis, gains, listed) + _dimmed(osmosis, listed)
    share = _uncovered_share(regions, [c.positive for c in osmosis.channels], by_label)
    if share > _UNCOVERED:
        report.findings.append(ThinBoundary(share=share))


def _doubts(
    osmosis: Osmosis, gains: Sequence[np.ndarray], relit: dict[int, RegionGain]
) -> list[UncertainGain]:
    regions, channels = osmosis.regions, osmosis.channels
    rim = regions.nearest[regions.rim]
    has_light = np.any([c.positive.take(rim) > c.floor for c in channels], axis=0)
    for label, region in relit.items():
        lit = has_light[regions.labels.take(rim) == label]
        if region.gain > _WILD_GAIN and lit.mean() < _LIT_SHARE:
            return [BlackEdge(place=region.point)]
    label, largest = next(iter(relit.items()))
    error = _gain_error(regions, label, [c.positive for c in channels], gains)
    if error < _UNCERTAIN or largest.pixels < _WORTH_A_DOUBT:
        return []
    return [UncertainGain(place=largest.point, error=error)]


def _dimmed(osmosis: Osmosis, relit: dict[int, RegionGain]) -> list[LitRegionDimmed]:
    """Warn if the lit side of a large shadow went dark. A bright spot is meant to."""
    at_border = osmosis.regions.on_border()
    for label, region in (
        relit.items() if osmosis.settings.reference == "largest" else ()
    ):
        share = region.pixels / prod(osmosis.window.space)
        if region.gain < _DIMMED and share > _LIT_SIDE[int(at_border[label].any())]:
            kept = coordinates(osmosis.report.regions[0].point)
            return [LitRegionDimmed(place=region.point, kept=kept, gain=region.gain)]
    return []


def _uncovered_share(
    regions: Regions, channels: Sequence[np.ndarray], gains: np.ndarray
) -> float:
    """Return how much more of the step lies outside the band, or 0 if unclear.

    A penumbra that spills over keeps darkening into regions with a high gain, and
    keeps brightening into those with a low one. `gains` has one for each label.
    """
    near, far = regions.nearest[regions.rim], regions.along_normal(regions.rim, _BEYOND)
    region = regions.labels.take(near)
    same = region == regions.labels.take(far)
    if same.sum() < _FEWEST_SAMPLES:
        return 0.0
    darkness = np.log(gains[region[same]])
    darkness -= darkness.mean()
    if darkness.std() < _LEAST_STEP:
        return 0.0
    fall = log_brightness(channels, near[same]) - log_brightness(channels, far[same])
    slope = (darkness * fall).sum() / (darkness**2).sum()
    error = (fall - slope * darkness).std() * np.sqrt(_ALIKE / (darkness**2).sum())
    return float(slope / (1 + slope)) if slope > _CLEAR_SLOPE * error else 0.0


def _gain_error(
    regions: Regions,
    region: int,
    channels: Sequence[np.ndarray],
    gains: Sequence[np.ndarray],
) -> float:
    """Estimate the error of a region's log gain, from the mismatch across the band."""
    middle = regions.middle
    sides = np.array([middle.one_side, middle.other_side])[:, ~middle.idle]
    sides = sides[:, (regions.labels.take(sides) == region).any(axis=0)]
    sides = sides[:, ~saturated(log_brightness(channels, sides)).any(axis=0)]
    relit = sum(
        c.take(sides) * g.take(sides) for c, g in zip(channels, gains, strict=True)
    )
    one, other = np.asarray(relit, float)
    light = np.minimum(one, other)
    # The clip keeps a hot pixel from counting for more than a plain mismatch.
    scatter = np.linalg.norm(light * np.log(one / other).clip(-2, 2))
    return float(np.sqrt(_ALIKE) * scatter / (light.sum() + 1e-30))
