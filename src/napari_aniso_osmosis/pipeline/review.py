"""Look over a window's gains: list them, and warn of what seems amiss."""

from collections.abc import Sequence
from math import prod

import numpy as np

from ..boundary.coverage import gain_error, uncovered_share
from .report import RegionGain, place
from .scene import Scene

_LISTED = 8
_UNCOVERED = 0.15
_DIMMED = 0.8
_UNCERTAIN = 0.12


def review(scene: Scene, gains: Sequence[np.ndarray]) -> None:
    """Add the regions' gains and any warnings to the scene's report."""
    regions, report, window = scene.regions, scene.report, scene.window
    rim = regions.nearest[regions.rim]
    labels, count = regions.labels.take(rim), len(regions.sizes)
    mean = np.mean([gain.take(rim) for gain in gains], axis=0)
    by_label = (np.bincount(labels, mean, count) + 1e-9) / (
        np.bincount(labels, minlength=count) + 1e-9
    )
    kept = scene.reference & (scene.settings.reference != "mean")

    order = 1 + np.argsort(-regions.sizes[1:], kind="stable")
    # Specks that a brush stroke happens to enclose are no regions to a user.
    relit = order[
        ~kept[order] & (regions.sizes[order] >= min(16, regions.sizes[1:].max()))
    ]
    report.relit_count = len(relit)
    kept_first = order[kept[order]][:1]
    for label in [*kept_first, *relit[:_LISTED]]:
        point = tuple((window.corner + regions.inner_point(label)).tolist())
        size = int(regions.sizes[label])
        report.regions.append(
            RegionGain(point, size, float(by_label[label]), bool(kept[label]))
        )

    if all(channel.blank for channel in scene.channels):
        report.warnings.append(
            "No pixel near the boundary is above the dark level, so nothing changed "
            "there. Check dark_level, or make it negative for negative data."
        )
    elif len(relit):
        listed = dict(zip(relit, report.regions[len(kept_first) :], strict=False))
        report.warnings += _doubts_about_gain(scene, gains, listed)
        _check_reference(scene, listed)
    share = uncovered_share(regions, [c.positive for c in scene.channels], by_label)
    if share > _UNCOVERED:
        report.needs_paint = True
        report.warnings.append(
            f"The boundary is too thin for the penumbra: about {share:.0%} of the step "
            "in brightness lies outside it, and stays. Use a wider brush or width."
        )


def _doubts_about_gain(
    scene: Scene, gains: Sequence[np.ndarray], relit: dict[int, RegionGain]
) -> list[str]:
    regions, channels = scene.regions, scene.channels
    rim = regions.nearest[regions.rim]
    has_light = np.any([c.positive.take(rim) > c.floor for c in channels], axis=0)
    for label, region in relit.items():
        if (
            region.gain > 10
            and has_light[regions.labels.take(rim) == label].mean() < 0.02
        ):
            return [
                f"The region at {place(region.point)} is black along its edge, so its "
                "gain is unknown. Check the dark level: what was clipped is lost."
            ]
    label, largest = next(iter(relit.items()))
    error = gain_error(regions, label, [c.positive for c in channels], gains)
    if error < _UNCERTAIN or largest.pixels < 1000:
        return []
    return [
        f"The gain at {place(largest.point)} is uncertain, by about {error:.0%}: too "
        "little of the image continues across the boundary. Check it before measuring."
    ]


def _check_reference(scene: Scene, relit: dict[int, RegionGain]) -> None:
    """Warn if the lit side of a large shadow went dark. A bright spot is meant to."""
    if scene.settings.reference != "largest":
        return
    at_border, report = scene.regions.on_border(), scene.report
    for label, region in relit.items():
        share = region.pixels / prod(scene.window.space)
        if region.gain < _DIMMED and share > (0.01 if at_border[label].any() else 0.1):
            report.better_reference = region.point
            report.warnings.append(
                f"The largest region, at {place(report.regions[0].point)}, was kept, "
                f"so a brighter one went darker (gain {region.gain:.2f}). If the kept "
                f"region is the shadow, make {place(region.point)} the reference."
            )
            return
